"""Size limits. Larger input is refused before it can exhaust the memory."""

from ..errors import InputError

LIMITS = {
    "bytes": 2_000_000_000,  # of a file, or of an archive once unpacked
    "members": 10_000,  # of an archive
    "rows": 50_000_000,  # of a table, where each is one cell of area × group × year
    "columns": 10_000,
    "values": 400_000_000,  # rows × columns
    "areas": 1_000_000,
}
# Real tables compress by 5 to 50 times. A far higher ratio suggests a zip bomb, unless the unpacked file is small.
MAX_COMPRESSION, SMALL_BYTES = 250, 50_000_000
_FIXES = {
    "bytes": "Export fewer years, groups or columns at a time.",
    "members": "Unpack it, and give the one file that you need.",
    "rows": "Split it by stratum, or use coarser groups.",
    "columns": "Put years or groups in rows, not columns.",
    "values": "Drop the columns that you do not need.",
    "areas": "Use larger areas, or one region at a time.",
}


def require_within(kind: str, amount: int, what: str) -> None:
    """Raise an `InputError` if `what` has more of `kind` than the limit."""
    if amount > LIMITS[kind]:
        raise InputError(f"{what} has {amount:,} {kind}, and the limit is {LIMITS[kind]:,}. {_FIXES[kind]}")


def require_unpackable(unpacked: int, packed: int, name: str) -> None:
    """Raise an `InputError` if an archive unpacks to too many bytes, or its compression ratio is too high."""
    require_within("bytes", unpacked, f"{name}, unpacked,")
    if unpacked > max(SMALL_BYTES, MAX_COMPRESSION * packed):
        raise InputError(
            f"{name} unpacks to {unpacked // max(packed, 1):,} times its size, and the limit is {MAX_COMPRESSION}. "
            "If you trust it, unpack it yourself."
        )
