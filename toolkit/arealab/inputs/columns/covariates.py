"""The design matrix of the fixed effects, built with formulaic, for the fitted rows and for new ones."""

from collections.abc import Collection, Sequence
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from ...errors import InputError, collected_warnings, counted, listed, warn
from . import safe_expressions
from .calendars import as_dates
from .dtypes import holds_dates, plain, widen_float32
from .expressions import Expression, as_array, columns_in, is_wrapped, parse
from .ids import distinct, match, spelling
from .validation import as_numbers, column, refuse_rows

# A list of terms, each a list of factors. A factor is (text, formulaic's method), such as ("age", "lookup").
FixedTerms = Sequence[Sequence[Sequence[str]]]
MAX_NUMERIC_LEVELS = 10  # numeric text with more levels than this was probably not meant as a factor


def _factors(terms: FixedTerms) -> dict[str, str]:
    return {text: method for term in terms for text, method in term if method != "literal"}


def variables(terms: FixedTerms, columns: Collection[Any] = ()) -> list[str]:
    """List the columns that the terms read. A name such as `exp` counts only if it is among `columns`."""
    found = []
    for text, method in _factors(terms).items():
        found += columns_in(parse(text, columns)) if method == "python" else [text]
    return list(dict.fromkeys(found))


def plain_terms(names: Sequence[str], data: pd.DataFrame) -> FixedTerms:
    """Return the terms for an intercept and these columns, untransformed."""
    for name in names:
        if not isinstance(column(data, name).name, str):
            raise InputError(f"A covariate's name must be text, but one is {name!r}. Rename the column.")
    return [[("1", "literal")], *([(name, "lookup")] for name in names)]


def require_harmless(terms: FixedTerms, columns: pd.Index) -> None:
    """Refuse terms from a file unless they are plain arithmetic on columns."""
    for text, method in _factors(terms).items():
        if method != "lookup":
            safe_expressions.require_harmless(text, columns)


def fixed_effects(terms: FixedTerms, data: pd.DataFrame) -> pd.DataFrame:
    """Return the design matrix of the fixed effects, checked for missing values."""
    table = _covariate_table(variables(terms, data.columns), data)
    for text, method in _factors(terms).items():
        if method == "lookup":
            _check_bare_column(table[text])
    return _matrix(terms, _fitted_values(terms, table)[0], data.index)[0]


def new_fixed_effects(
    terms: FixedTerms, fitted: pd.DataFrame, new: pd.DataFrame, saved: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Return the design matrix for new rows, centered, scaled and coded as the fitted rows were.

    For a fit loaded from a file, `saved` is its stored design matrix, which the terms must reproduce.
    """
    names = variables(terms, fitted.columns)
    old, fresh = _covariate_table(names, fitted), _covariate_table(names, new)
    for name in names:
        fresh[name] = _match_fitted_type(fresh[name].set_axis(new.index), old[name]).array
    before, expressions = _fitted_values(terms, old)
    with collected_warnings():  # these were already given during the fit
        matrix, specification = _matrix(terms, before, fitted.index)
    if saved is not None:
        _require_unchanged(matrix, saved)
    values = {text: expressions[text].on(fresh) if text in expressions else fresh[text] for text in before}
    for text in expressions:
        if _is_factor(before[text]):
            _require_known_levels(*(pd.Series(as_array(side[text]), name=text) for side in (values, before)))
    return _matrix(terms, values, new.index, specification)[0]


def _covariate_table(names: list[str], data: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame(index=range(len(data)))
    for name in names:
        values = column(data, name)
        refuse_rows(values, values.isna().to_numpy(), "is empty", "A covariate must be known in every row.")
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.cat.remove_unused_categories()
        table[name] = values.array
    return table


def _check_bare_column(values: pd.Series) -> None:
    """Refuse a column named like the intercept, and warn if dates or numeric text will be treated as a factor."""
    if values.name == "1" or (values.name == "Intercept" and not (values == 1).all()):
        raise InputError(f"A covariate cannot be named {values.name!r}, which means the intercept. Rename the column.")
    if holds_dates(values):
        meant = f"For a trend, write I(({values.name} - {values.name}.min()).dt.days)."
    elif values.dtype == object and (numerals := pd.to_numeric(values.unique(), errors="coerce")).size:
        if np.isnan(numerals).mean() > 0.2 or (len(numerals) <= MAX_NUMERIC_LEVELS and not (numerals % 1 > 0).any()):
            return
        meant = "It looks like numbers that are stored as text: convert it with pd.to_numeric."
    else:
        return
    warn(
        f"{values.name!r} is taken as a factor with {counted(values.nunique(), 'level')}. {meant} "
        f"If a factor is what you mean, write C({values.name})."
    )


def _match_fitted_type(values: pd.Series, fitted: pd.Series) -> pd.Series:
    """Give a new column the type and the spellings of the fitted one."""
    if holds_dates(fitted):
        dates = values if holds_dates(values) else as_dates(values)
        if not holds_dates(dates):
            raise InputError(f"Column {values.name!r} held dates in the fit, but now holds {listed(values.unique())}.")
        if fitted.dtype == object:
            return as_dates(dates).dt.date if pd.api.types.infer_dtype(fitted) == "date" else dates.astype(object)
        dates = pd.to_datetime(dates).dt.as_unit(fitted.dt.unit)
        zone = fitted.dt.tz
        return dates.dt.tz_convert(zone) if dates.dt.tz and zone else as_dates(dates).dt.tz_localize(zone)
    if (fitted.dtype.kind == "m") != (values.dtype.kind == "m"):
        raise InputError(
            f"Column {values.name!r} must hold durations both in the fit and in the new rows, or in neither."
        )
    if fitted.dtype.kind == "m":
        return values.dt.as_unit(fitted.dt.unit)
    if fitted.dtype.kind in "biuf":
        found = values if values.dtype.kind in "biuf" else pd.to_numeric(values.astype(object), errors="coerce")
        if found.hasnans:
            raise InputError(
                f"Column {values.name!r} held numbers in the fit, but now holds {listed(values.unique())}."
            )
        if fitted.dtype == np.float32:
            return found.astype(np.float32)
        with np.errstate(invalid="ignore"):
            cast = (found := widen_float32(found)).replace([np.inf, -np.inf], 0).astype(fitted.dtype)
        return cast if (cast == found).all() else found
    codes, labels = pd.factorize(values.astype(object))
    known = pd.Index(fitted.astype(object).unique(), object, tupleize_cols=False)
    places = known.get_indexer(labels)
    if (places < 0).any() and not known.map(spelling).has_duplicates:
        spellings, ids = distinct(labels, f"Column {values.name!r}")
        places = np.where(places < 0, match(ids, known).positions[spellings], places)
    refuse_rows(values, places[codes] < 0, "has a level that the fit never saw", f"The fit knows {listed(known, 12)}.")
    return pd.Series(known[places[codes]], values.index, object).astype(fitted.dtype)


def _fitted_values(terms: FixedTerms, table: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Expression]]:
    """Return the value of each factor, and the expressions among them."""
    factors = _factors(terms)
    expressions = {text: Expression(text, table) for text, method in factors.items() if method == "python"}
    return {text: expressions[text].value if text in expressions else table[text] for text in factors}, expressions


def _is_factor(value: Any) -> bool:
    if is_wrapped(value):
        return value.__formulaic_metadata__.kind is Factor.Kind.CATEGORICAL
    return as_array(value).ndim == 1 and getattr(value, "dtype", as_array(value).dtype).kind in "OUM"


def _require_known_levels(values: pd.Series, fitted: pd.Series) -> None:
    if len(unseen := values[~values.isin(fitted.unique())].unique()):
        raise InputError(
            f"The new rows have levels that the fit never saw, so it has no estimate of {values.name} at "
            f"{listed(unseen)}. To forecast, give time a trend or a term such as rw1 in place of a factor."
        )


def _require_unchanged(matrix: pd.DataFrame, saved: pd.DataFrame) -> None:
    for name, values in saved.items():
        if name not in matrix or not np.allclose(matrix[name], values, 1e-4, 1e-4 * values.std(ddof=0)):
            raise InputError(
                f"The saved fit has other values of {name} than its formula and table give. An earlier release "
                "misread that term, so its estimates are wrong too. Fit the model again."
            )


def _for_formulaic(text: str, value: Any, labels: pd.Index) -> Any:
    """Convert a factor's value to a type that formulaic encodes correctly: labels with none missing, or float64."""
    if is_wrapped(value) and not _is_factor(value):
        return value
    if as_array(value).ndim > 1:
        return value if isinstance(value, dict) else value.astype(float)
    values = plain(pd.Series(getattr(value, "__wrapped__", value), name=text)).set_axis(labels)
    if values.dtype.kind in "biufmc" and not is_wrapped(value):
        return pd.Series(as_numbers(values))
    refuse_rows(values, values.isna().to_numpy(), "is empty", "Every row must have a level.")
    if is_wrapped(value):
        return value
    return values.reset_index(drop=True).astype(object if values.dtype != "category" else values.dtype)


def _matrix(
    terms: FixedTerms, values: dict[str, Any], labels: pd.Index, specification: Any = None
) -> tuple[pd.DataFrame, Any]:
    rows = pd.DataFrame(index=range(len(labels)))
    if not terms:
        return rows, None
    # The expressions are already evaluated, so formulaic only looks up their values.
    ways = {"python": "lookup"}
    formula = formulaic.SimpleFormula(
        [Term([Factor(text, eval_method=ways.get(way, way)) for text, way in term]) for term in terms]
    )
    context = {text: _for_formulaic(text, value, labels) for text, value in values.items()}
    try:
        with np.errstate(all="ignore"):
            found = (specification or formula).get_model_matrix(rows, context=context, na_action="ignore")
            matrix = pd.DataFrame(found).astype(float)
    except (FormulaicError, TypeError, ValueError) as error:
        raise InputError(f"Cannot work out the fixed effects {formula}: {error}") from error
    for text, (_, state) in found.model_spec.encoder_state.items():
        if "categories" in state and text.startswith("C("):
            given = pd.Series(as_array(context[text]), labels, name=text)
            unlisted = ~given.isin(state["categories"]).to_numpy()
            refuse_rows(given, unlisted, "is not among its levels=", "List them all.")
    if len(found.model_spec.column_names) > matrix.shape[1] + ("Intercept" in values):
        names = pd.Index(found.model_spec.column_names)
        raise InputError(f"Two fixed effects would be named {listed(names[names.duplicated()])}. Rename a column.")
    for _, own in matrix.set_axis(labels).items():
        refuse_rows(own, ~np.isfinite(own.to_numpy()), "is not finite", "Check for the log of 0, or the like.")
    return matrix, found.model_spec
