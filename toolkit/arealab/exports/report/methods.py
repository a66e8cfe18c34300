"""The end of a report: how the estimates were made, how they were checked, and a paragraph to cite."""

from html import escape

from ... import __version__
from ...prepare.ledger import joined
from ...results.display import as_warnings
from ...results.fit import Fit
from ...results.record import COX, REWEIGHTED, SAMPLED
from .atlas import LEAST_SHOWN, POOR_FIT, Atlas
from .measure import HAZARD_RATIO
from .tables import plain_table

_SMOOTHERS = {
    "bym2": "a BYM2 effect (Riebler and others, 2016)",
    "bym": "a BYM effect (Besag, York and Mollié, 1991)",
    "besag": "an intrinsic autoregression (Besag, York and Mollié, 1991)",
    "leroux": "a Leroux effect (Leroux, Lei and Breslow, 2000)",
    "iid": "an independent random effect",
    "rw1": "a random walk",
    "rw2": "a second-order random walk",
}


def reading_guide(atlas: Atlas) -> list[tuple[str, str]]:
    """Return the report's terms, each with its meaning."""
    place, events = atlas.place[0], atlas.events
    guide = [
        (
            "Smoothing",
            f"Where there are few {events}, the plain figure swings widely by chance. So each estimate weighs the "
            f"{place}'s own count against what the others suggest. The fewer its {events}, the further it is moved.",
        ),
        ("95% interval", "Given the model, the true value has a 95% chance of lying in this range."),
        (
            "Clearly higher or lower",
            f"The chance that the {place} is on that side of all the {atlas.place[1]} together is over 97.5%. "
            "A clear difference may still be a small one, and the map does not say what causes it.",
        ),
        ("Rank", "The highest estimate is 1. The interval shows how far the true rank could be from that."),
        (
            "Reliable",
            "The estimate is larger than the width of its interval"
            + ", and rests on a population of at least 100" * bool(atlas.fit._fewest_people)
            + f". The file also shows at least {LEAST_SHOWN:.0%} of its {events}" * atlas.has_hidden_causes
            + ".",
        ),
    ]
    if atlas.measure.age is not None:
        meaning = f"The rate that each {place} would have if its people had the ages of {atlas.measure.standard_name}"
        guide.insert(0, ("Age-adjusted rate", f"{meaning}. The bands are {joined(atlas.measure.bands)}."))
    varying = [word for word, name in (("age", atlas.measure.age), ("time", atlas.time)) if name is not None]
    if varying and _is_additive(atlas.fit):
        meaning = f"The model takes each {place} to be the same multiple of the others at every {' and '.join(varying)}"
        guide.append(("An assumption", f"{meaning}. It cannot show where that is untrue."))
    if atlas.withhold:
        meaning = f"Counts under {atlas.withhold} are not shown, nor are the unsmoothed rates that would reveal them"
        guide.append(("Withheld", f"{meaning}. The smoothed estimates are shown."))
    return guide


def _is_additive(fit: Fit) -> bool:
    crossed = any(len(term.axes) > 1 or term.slope for term in fit._posterior.terms.values())
    return not (fit._record.model or crossed or any(len(term) > 1 for term in fit._record.fixed or ()))


def citation(atlas: Atlas) -> str:
    """Return a paragraph for the methods of a paper."""
    fit, measure = atlas.fit, atlas.measure
    family = "Cox" if fit.family == COX else fit.family.replace("poisson", "Poisson").replace("-binomial", " binomial")
    model = fit._record.model.upper().replace("POTTS", "Potts selection") or family
    terms = [
        f"{_SMOOTHERS[function]} for {term.levels.ids.name}"
        for name, term in fit._posterior.terms.items()
        if (function := name.partition("(")[0]) in _SMOOTHERS and "=" not in name
    ]
    chains, draws = fit._posterior.parameters.shape[:2]
    sentences = [
        f"We estimated the {measure.kind} in {atlas.counted(atlas.areas['mean'].count())}"
        + f" for {atlas.period}" * bool(atlas.period)
        + f" with a Bayesian {model} model"
        + (f" that included {joined(terms)}" if terms and len(terms) == len(fit.terms) else "")
        + f" (formula: {fit.formula}).",
        "Suppressed counts were treated as known only within their bounds." * bool(fit._observations.censored.any()),
        f"It was fitted by {_method(fit)} in arealab {__version__}.",
        f"In each posterior draw, rates for {measure.ages} were directly standardized to {measure.standard_name}."
        if measure.age is not None
        else "The estimates are not age-standardized."
        * (measure.kind != HAZARD_RATIO and "expected" not in measure.kind),
        f"We report posterior means and 95% credible intervals from {chains * draws:,} draws.",
    ]
    return " ".join(filter(None, sentences))


def _method(fit: Fit) -> str:
    """Name the method behind the draws. A Laplace fit may have fallen back on importance sampling or MCMC."""
    if fit.method == "mcmc" or any(SAMPLED in text for text in fit.warnings):
        return "Markov chain Monte Carlo"
    return "importance sampling" if any(REWEIGHTED in text for text in fit.warnings) else "a Laplace approximation"


def checks(atlas: Atlas) -> str:
    """Return the fit's warnings, its computational checks, and the posterior predictive check, as HTML."""
    fit = atlas.fit
    made = fit.diagnostics()
    rows = [
        (str(name), format(value, ",.0f" if value >= 100 else ".3g"), f"{limit:,g}", "passed" if passed else "failed")
        for name, value, limit, passed in made.itertuples()
    ]
    verdict = f"The computation passed {made['passed'].sum()} of its {len(made)} checks."
    return (
        as_warnings(fit.warnings)
        + f"<p>{escape(verdict)} {escape(_misfit(atlas.misfit, fit.family))}</p>"
        + f"<details><summary>Each check</summary>{plain_table(['Check', 'Value', 'Limit', 'Result'], rows)}</details>"
    )


def _misfit(chance: float, family: str) -> str:
    verdict = "about as much as the model expects"
    if chance < POOR_FIT:
        verdict = "more than the model expects, so the intervals may be too narrow"
    elif chance > 1 - POOR_FIT:
        verdict = "less than the model expects, so the intervals may be too wide"
    size = "< 0.01" if chance < 0.01 else f"= {chance:.2f}"
    remedy = " A negative binomial model allows for more variation." * bool(chance < POOR_FIT and family == "poisson")
    text = f"The counts stray from their estimates {verdict} (posterior predictive p {size}).{remedy}"
    return text * bool(chance >= 0)
