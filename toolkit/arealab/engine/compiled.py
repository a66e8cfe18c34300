"""The one way that kernels are compiled, and the array type that they work on."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from .kernel_cache import KernelCache

Array = np.ndarray[Any, np.dtype[Any]]
Function = TypeVar("Function", bound=Callable[..., Any])


def _cached(function: Function, **options: Any) -> Function:
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    compiled._cache = KernelCache(function)
    return compiled


def kernel(function: Function) -> Function:
    """Compile a function, cached on disk and free of the GIL so that chains share the cores."""
    return _cached(function)


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may be added up in any order, so that the processor can do eight at a time."""
    return _cached(function, fastmath={"reassoc", "contract"})


def inlined(function: Function) -> Function:
    """Paste a short function into its callers, where a call would keep a loop from going eight at a time."""
    return numba.njit(inline="always", error_model="numpy")(function)  # type: ignore[return-value]
