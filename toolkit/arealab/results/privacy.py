"""Keeping person-level data out of saved and exported files, except for the columns that the model uses."""

import dataclasses
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from ..errors import InputError, listed, warn
from ..inputs.columns import covariates
from ..inputs.columns.ids import match
from .record import COX, Areas

if TYPE_CHECKING:
    from .fit import Fit

SomeFit = TypeVar("SomeFit", bound="Fit")
MINIMAL = "minimal"  # the key in a record's options, once the rest has been dropped


def require_minimal(minimal: Any) -> None:
    """Raise an `InputError` unless this is a value of `minimal=`."""
    if not isinstance(minimal, bool | np.bool_ | None):
        raise InputError(f"minimal= takes True, False or None, but is {minimal!r}.")


def holds_people(fit: "Fit") -> bool:
    """Tell whether each row is a person, and the fit still holds all the table's columns."""
    record = fit._record
    if record.model or record.options.get(MINIMAL):  # MSTCAR and Potts fit only areas
        return False
    surveyed = any(record.options.get(role) is not None for role in ("weights", "strata", "clusters"))
    return record.family == COX or surveyed or (fit._family.bounded and not (fit._observations.size > 1).any())


def to_write(fit: SomeFit, minimal: bool | None) -> SomeFit:
    """Return the fit to write, reduced if `minimal`. If that is None and the rows are people, warn."""
    require_minimal(minimal)
    if minimal is None and holds_people(fit):
        spare = fit._table.columns.difference(used_columns(fit), sort=False)
        also = f", and the fit also holds {listed(spare)}, which the model does not use" * bool(len(spare))
        warn(
            f"Writing a row for each person. The table's index may identify them{also}. Pass minimal=True to write "
            "no index and only the model's columns, or minimal=False to write everything without this warning."
        )
    return _reduced(fit) if minimal else fit


def predictor_columns(fit: "Fit") -> list[Any]:
    """List the columns of the fit's table that the linear predictor depends on, with the fixed effects first."""
    options, terms, columns = fit._record.options, fit._posterior.row_terms.values(), fit._table.columns
    used = covariates.variables(fit._record.fixed or (), columns)
    used += [axis.ids.name for term in terms for axis in term.axes] + [term.slope.name for term in terms if term.slope]
    used += [*covariates.variables(options.get("varying", ()), columns), *options.get("covariates", ())]
    return [name for name in dict.fromkeys(used) if name in columns]


def used_columns(fit: "Fit") -> list[Any]:
    """List the columns of the fit's table that its model reads."""
    record = fit._record
    used = {record.count, f"{record.count}_min", f"{record.count}_max", record.size, fit.area, *predictor_columns(fit)}
    if not record.model:  # in Potts selection, the weights are edge weights and not a column
        used.add(record.options.get("weights"))
    return [name for name in fit._table if name in used]


def _reduced(fit: SomeFit) -> SomeFit:
    table = fit._table[used_columns(fit)].reset_index(drop=True)
    record = dataclasses.replace(fit._record, options={**fit._record.options, MINIMAL: True})
    return dataclasses.replace(fit, _record=record, _table=table, _areas=fit._areas and _named_by_map(fit._areas))


def _named_by_map(areas: Areas) -> Areas:
    """Forget the areas' names that came from the table, whose column `name` may be a person's."""
    names = np.full(len(areas.names), "", object)
    if areas.shapes is not None:
        on_map = areas.shapes["name"].mask(areas.shapes["name"] == areas.shapes.index.astype(str), "")
        names = np.append(on_map.to_numpy(object), "")[match(areas.levels.ids, areas.shapes.index).positions]
    return areas._replace(names=names)


def rejoined(fit: SomeFit, table: pd.DataFrame) -> SomeFit:
    """Give a minimal fit back its index and other columns, if this is the table that it was fitted to."""
    kept, options = fit._table, dict(fit._record.options)
    shared = kept.columns.intersection(table.columns)
    if not options.pop(MINIMAL, False) or not table[shared].reset_index(drop=True).equals(kept[shared]):
        return fit
    whole = pd.concat([table, kept.drop(columns=shared).set_axis(table.index)], axis=1)
    return dataclasses.replace(fit, _record=dataclasses.replace(fit._record, options=options), _table=whole)
