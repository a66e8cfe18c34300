"""exp and log to 1e-15, written so that the compiler can vectorize the loops that call them (SIMD)."""

import math

import numpy as np

from .compiled import inlined


@inlined
def exp(value: float) -> float:
    """Return e^value, with the value held between ±700."""
    value = min(max(value, -700.0), 700.0)
    twos = np.floor(value * (1 / math.log(2)) + 0.5)
    rest = value - twos * 0.693147180369123816490 - twos * 1.90821492927058770002e-10  # log 2, in two parts
    total = 1 / 40320 + rest * (1 / 362880 + rest * (1 / 3628800 + rest * (1 / 39916800 + rest * (1 / 479001600))))
    total = 1 / 24 + rest * (1 / 120 + rest * (1 / 720 + rest * (1 / 5040 + rest * total)))
    total = 1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6 + rest * total)))
    return total * np.int64((np.int32(twos) + 1023) << 52).view(np.float64)


@inlined
def log(value: float) -> float:
    """Return the logarithm of a positive, finite number."""
    bits = np.float64(value).view(np.int64)
    twos = (bits - 0x3FE6A09E667F3BCD) >> 52  # which leaves a factor between √½ and √2
    factor = np.int64(bits - (twos << 52)).view(np.float64)
    ratio = (factor - 1) / (factor + 1)
    square = ratio * ratio
    total = 1 / 11 + square * (1 / 13 + square * (1 / 15 + square * (1 / 17 + square * (1 / 19))))
    total = 1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9 + square * total))))
    return 2 * ratio * total + np.int32(twos) * math.log(2)
