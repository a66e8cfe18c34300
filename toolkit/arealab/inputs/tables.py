"""Reading a table of counts."""

import io
import os
import re

import numpy as np
import pandas as pd

from ..errors import InputError, counted, warn
from . import wonder
from .text import existing_file, read_text

_MISSING = {"", "na", "n/a", "nan", "not applicable", "not available", "missing", "unreliable"}
_CODE_NAME = re.compile(r"(?i)(?:^|[\s_])(?:code|fips|geoid)$")


def read_table(path: str | os.PathLike[str], *, encoding: str | None = None) -> pd.DataFrame:
    """Read a CSV or tab-separated file, or a CDC WONDER export.

    Codes with leading zeros stay text. A count `y` that is `Suppressed`, `<10` or `1-9` is left
    empty and gets its bounds in `y_min` and `y_max`, which every fitter understands.

    Parameters
    ----------
    path : path-like
        The file. Its kind is judged by its content.
    encoding : str, optional
        Needed only if the file is not UTF-8, UTF-16 or Windows Latin.

    Returns
    -------
    DataFrame
        With a WONDER query's settings in `attrs["query"]`.
    """
    file = existing_file(path)
    whole = read_text(file, encoding)
    text, settings = wonder.split_footer(whole)
    header = text.partition("\n")[0]
    try:
        cells = pd.read_csv(io.StringIO(text), sep=max(",\t;|", key=header.count), dtype=str, na_filter=False)
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise InputError(f"{file.name} is not a table: {error}") from error
    if settings is not None:
        cells = wonder.drop_totals(cells)
        wonder.warn_of_hidden_rows(settings)
    table = {}
    for name, values in cells.reset_index(drop=True).items():
        values = values.str.strip()
        plain = values.str.removesuffix(" (Unreliable)").mask(values.str.lower().isin(_MISSING))
        suppressed = plain.str.lower().eq("suppressed")
        bounds = plain.str.extract(r"^(?:<(\d+)|(\d+)-(\d+))$").astype(float)
        low, high = bounds[1].mask(bounds[0].notna(), 0), bounds[2].fillna(bounds[0] - 1)
        rest = plain.mask(suppressed | low.notna())
        found = pd.to_numeric(rest, errors="coerce")
        is_code = _CODE_NAME.search(name) or plain.str.match(r"0\d", na=False).any()
        if is_code or (found.isna() & rest.notna()).any() or (low > 1).any():
            table[name] = values.mask(values == "")
            continue
        table[name] = found
        if (suppressed | low.notna()).any() and "rate" not in name.lower():
            floor, reason = wonder.suppression_floor(settings or {}, whole, bool((found == 0).any()))
            table[f"{name}_min"], table[f"{name}_max"] = low.mask(suppressed, floor), high.mask(suppressed, 9)
            if suppressed.any():
                warn(f"{name!r} has {counted(np.sum(suppressed), 'suppressed count')}, taken as {floor}-9 ({reason}).")
    result = pd.DataFrame(table)
    if settings is not None:
        result.attrs["query"] = settings
    return result
