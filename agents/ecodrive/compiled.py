"""The two ways in which a function is compiled by Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """For a function that Python calls. It is compiled at its first call, and kept on disk.

    It may make no arrays, so its caller hands it those to fill: counting references would take half of its time.
    """
    return cast(Function, njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


def inner(function: Function) -> Function:
    """For a function that kernels call. From Python it runs as it is written."""
    return cast(Function, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))
