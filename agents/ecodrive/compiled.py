"""The two ways in which a function is compiled by Numba."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import config, njit
from numba.extending import register_jitable

from vil import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy", "_nrt": False}
_SOURCE = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))


def kernel(function: Function) -> Function:
    """For a function that Python calls. It is compiled at its first call, and kept in vil's cache.

    It may make no arrays, so its caller hands it those to fill.
    """
    function.__qualname__ += f"_{_SOURCE:08x}"  # Numba's cache would not notice a change in another file.
    usual_folder = config.CACHE_DIR
    config.CACHE_DIR = str(cache_folder() / "kernels")
    try:
        return cast(Function, njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = usual_folder


def inner(function: Function) -> Function:
    """For a function that kernels call. From Python it runs as it is written."""
    return cast(Function, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))
