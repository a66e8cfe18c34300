"""The account of what was done to a table."""

from typing import NamedTuple


class SetAside(NamedTuple):
    """Rows that were not fitted: why, how many, and the events in them (NaN if unknown)."""

    reason: str
    rows: int
    count: float
