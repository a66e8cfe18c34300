"""The sizes past which input is refused at once, before it can exhaust the memory."""

from ..errors import InputError

LIMITS = {
    "bytes": 2_000_000_000,  # of a file, or of an archive once unpacked
    "rows": 50_000_000,  # of a table, where each is one cell of area × group × year
    "columns": 10_000,
    "values": 400_000_000,  # rows × columns
    "areas": 1_000_000,
}
_FIXES = {
    "bytes": "Export fewer years, groups or columns at a time.",
    "rows": "Split it by stratum, or use coarser groups.",
    "columns": "Put years or groups in rows, not columns.",
    "values": "Drop the columns that you do not need.",
    "areas": "Use larger areas, or one region at a time.",
}


def require_within(kind: str, amount: int, what: str) -> None:
    """Raise an `InputError` if `what` has more of `kind` than the limit."""
    if amount > LIMITS[kind]:
        raise InputError(f"{what} has {amount:,} {kind}, and the limit is {LIMITS[kind]:,}. {_FIXES[kind]}")
