"""Array types, and the decorator that compiles hot loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile with Numba, cached on disk, with NumPy's rules for division by zero."""
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # A read-only install with no home folder has nowhere to cache.
        return cast(_Function, numba.njit(error_model="numpy")(function))


def frozen(values: Array) -> Array:
    """Return `values`, made read-only."""
    values.flags.writeable = False
    return values
