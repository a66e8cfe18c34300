"""What a report says in plain sentences, before any map."""

from contextlib import suppress

import numpy as np
import pandas as pd

from ...errors import InputError, counted
from ...prepare.ledger import joined
from ...results.record import REWEIGHTED, SAMPLED, SAYS_LITTLE
from .atlas import HIGHER, LOWER, POOR_FIT, Atlas, time_label
from .measure import BIRTHS_CAUTION, CRUDE, CRUDE_CAUTION, HAZARD_RATIO, PROPORTION, RATIO

NAMED = 3  # how many of the highest areas, and of the lowest, are named
HARMLESS = REWEIGHTED, SAMPLED, SAYS_LITTLE  # warnings that stay under Checks


def findings(atlas: Atlas) -> list[tuple[str, str]]:
    """Return each finding as a short claim and the sentences that back it."""
    if not np.nansum(atlas.fit._area_observations.upper):
        return [
            (f"There were no {atlas.events}.", "No areas can be compared, and the estimates below are mere guesses.")
        ]
    found = [_overall(atlas), _differences(atlas), _extreme(atlas, HIGHER), _extreme(atlas, LOWER), _trend(atlas)]
    return [each for each in (*found, *(_groups(atlas, name) for name in atlas.groups)) if each is not None]


def cautions(atlas: Atlas) -> list[str]:
    """Return what a reader must know before quoting the findings."""
    texts, areas, places = list(atlas.account.cautions), atlas.areas, atlas.place[1]
    if atlas.measure.kind in (CRUDE, PROPORTION) and CRUDE_CAUTION not in texts:
        texts.insert(0, CRUDE_CAUTION)
    if "births" in atlas.unit[1]:
        texts = [BIRTHS_CAUTION if text == CRUDE_CAUTION else text for text in texts]
    estimated = areas["mean"].notna()
    if weak := (estimated & ~areas["reliable"]).sum():
        texts.append(
            f"For {_share(weak, estimated.sum(), places)} the estimate is too uncertain to quote. It is hatched on "
            "the map, and marked in the table."
        )
    if unseen := (estimated & (areas["size"] == 0)).sum():
        texts.append(f"There are no data for {_share(unseen, len(areas), places)}. The estimate is the model's guess.")
    if lacking := (~estimated).sum():
        texts.append(f"There is no estimate for {_share(lacking, len(areas), places)}, for lack of data.")
    if atlas.misfit < POOR_FIT:
        texts.append("The counts vary more than the model allows for, so the intervals may be too narrow.")
    if not all(any(words in text for words in HARMLESS) for text in atlas.fit.warnings):
        texts.append("The model's checks gave a warning. Ask the analyst to read it, under Checks, before you publish.")
    return texts


def _share(some: int, of: int, places: str) -> str:
    return f"all {of:,} {places}" if some == of > 1 else f"{some:,} of the {of:,} {places}"


def _overall(atlas: Atlas) -> tuple[str, str]:
    kind, areas = atlas.measure.kind, atlas.areas
    if kind == HAZARD_RATIO:
        meaning = "It compares people who are alike in all that the model knows of them, and 1 is a typical area."
        return f"Each of {len(areas):,} {atlas.place[1]} has a hazard ratio.", meaning
    claim = f"The overall {kind} is {atlas.shown(atlas.overall['mean'])}{atlas.unit[1]}."
    texts = [f"Its 95% interval is {atlas.interval(atlas.overall)}.", _total(atlas)]
    if atlas.measure.age is not None:
        texts.append(f"It covers {atlas.measure.ages}, and is adjusted to {atlas.measure.standard_name}.")
    if kind == RATIO:
        texts.append(f"A ratio of 1 means as many {atlas.events} as were expected.")
    return claim, " ".join(filter(None, texts))


def _total(atlas: Atlas) -> str:
    observations, areas = atlas.fit._observations, atlas.areas
    total = areas["count_shown"].sum()
    if total == 0 or (areas["count_shown"] % 1 > 0).any():  # weighted answers are not whole
        return ""
    where = f"in {atlas.counted((areas['size'] > 0).sum())}"
    where += f" {'from' if atlas.trend is not None else 'in'} {atlas.period}" * bool(atlas.period)
    if areas["withheld"].any():  # from the whole total, a withheld count could follow by subtraction
        return f"It rests on at least {total:,.0f} {atlas.events} {where}."
    if atlas.has_hidden_causes and (share := 1 - total / (areas["crude"] * areas["size"]).sum()) > 0.01:
        guessed = f"About {share:.0%} of the figure comes from hidden ones, which had to be estimated."
        return f"The file shows {total:,.0f} {atlas.events} {where}. {guessed}"
    hidden = (observations.censored & observations.informative).sum()
    rest = f", and on {counted(hidden, 'more count')} known only as a range"
    return f"It rests on {total:,.0f} {atlas.events} {where}{rest * bool(hidden)}."


def _differences(atlas: Atlas) -> tuple[str, str] | None:
    areas, (place, places) = atlas.areas.dropna(subset="mean"), atlas.place
    if len(areas) < 2:
        return None
    higher, lower = ((areas["comparison"] == side).sum() for side in (HIGHER, LOWER))
    many = len(areas) >= 20
    quoted = areas if many else areas[areas["reliable"]]
    low, high = map(atlas.shown, quoted["mean"].quantile([0.1, 0.9] if many else [0, 1]))
    span = f"are all about {low}" if low == high else f"lie between {low} and {high}"
    which = f"estimates of eight in ten {places}" if many else "reliable " * (len(quoted) < len(areas)) + "estimates"
    spread = f"The {which} {span}{atlas.unit[1]}." * (len(quoted) > 1)
    if higher + lower == 0:
        return f"No {place} differs clearly from the whole.", f"{spread} Differences could still exist unseen.".strip()
    some = [f"{number:,}" if number else "none" for number in (higher, lower)]
    claim = f"Of the {len(areas):,} {places}, {some[0]} {'have' if higher > 1 else 'has'} a clearly higher"
    return f"{claim} {atlas.measure.kind}, and {some[1]} a clearly lower one.", spread


def _extreme(atlas: Atlas, side: str) -> tuple[str, str] | None:
    """Name only areas whose estimate is reliable and clearly off the overall one."""
    clear = atlas.areas[(atlas.areas["comparison"] == side) & atlas.areas["reliable"]]
    chosen = clear.sort_values("mean", ascending=side == LOWER, kind="stable")[:NAMED]
    if chosen.empty:
        return None
    labels = atlas.labels.mask(atlas.areas["name"] == "", f"{atlas.place[0]} " + atlas.labels)
    named = [f"{labels[id]} at {atlas.shown(row['mean'])}" for id, row in chosen.iterrows()]
    first, end = chosen.iloc[0], "highest" if side == HIGHER else "lowest"
    text = f"{joined(named)}{atlas.unit[1]}."
    if len(passed := atlas.areas[atlas.areas["mean"] * (sign := 1 if side == HIGHER else -1) > sign * first["mean"]]):
        text += f" That leaves out {len(passed):,} whose estimate is more extreme but too uncertain."
    if first["rank_lower"] < first["rank_upper"] and passed.empty:
        ranks = f"{first['rank_lower']:,} to {first['rank_upper']:,}"
        text += f" The order is uncertain: {labels[chosen.index[0]]} could rank anywhere from {ranks}."
    return f"{'Of those with a sure estimate, it' if len(passed) else 'It'} is {end} in", text


def _trend(atlas: Atlas) -> tuple[str, str] | None:
    if atlas.trend is None or (change := atlas.change) is None:
        return None
    ends = [f"{atlas.shown(row['mean'])} in {time_label(time)}" for time, row in atlas.trend.iloc[[0, -1]].iterrows()]
    low, high = (f"{change[end]:+.1f}%".replace("-", "−") for end in ("lower", "upper"))
    text = f"It was {ends[0]} and {ends[1]}. The 95% interval for the yearly change is {low} to {high}."
    text += _turning_point(atlas.trend)
    if change["lower"] < 0 < change["upper"] or change["upper"] - change["lower"] < 1e-9:
        return f"The overall {atlas.measure.kind} shows no clear trend.", text
    way = "rose" if change["mean"] > 0 else "fell"
    return f"The overall {atlas.measure.kind} {way} by {abs(change['mean']):.1f}% a year on average.", text


def _turning_point(trend: pd.DataFrame) -> str:
    """Describe a peak or a trough, which the average annual change would hide."""
    ends = trend.iloc[[0, -1]]
    if trend["lower"].max() > ends["upper"].max():
        return f" The change was not steady: there was a peak in {time_label(trend['mean'].idxmax())}."
    if trend["upper"].min() < ends["lower"].min():
        return f" The change was not steady: there was a low point in {time_label(trend['mean'].idxmin())}."
    return ""


def _groups(atlas: Atlas, name: str) -> tuple[str, str] | None:
    with suppress(InputError):  # as when the groups have different ages
        table = atlas.by(name).dropna().sort_values("mean", ascending=False)
        if len(table) > 1:
            top, bottom = table.index[[0, -1]]
            ratio = atlas.fit.contrast(name, bottom, top, **atlas.adjustment).iloc[0]
            values = joined([f"{atlas.shown(row['mean'])} for {group}" for group, row in table[:8].iterrows()])
            text = f"It is {values}. The ratio of {top} to {bottom} is {ratio['mean']:.2f}"
            verdict = "differs" if ratio["lower"] > 1 else "does not differ clearly"
            claim = f"The {atlas.measure.kind} {verdict} by {str(name).lower()}."
            return claim, f"{text} (95% interval {ratio['lower']:.2f} to {ratio['upper']:.2f})."
    return None
