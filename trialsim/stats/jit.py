"""Numba kernels that compile once, at their first call, and are cached on disk.

Numba's cache watches only the kernel's own file, so keep a kernel and its callees together.
"""

import functools
import re
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from trialsim import activity

P = ParamSpec("P")
R = TypeVar("R")

_ARGUMENT = re.compile(r"(out)?(f8|i8|u8|u1|b1)(\[:(?:,:)*\])?")
_COMMA_BETWEEN_ARGUMENTS = re.compile(r",(?!:)")

# Division by zero gives inf or NaN, as in NumPy, which saves a test at every division.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(signature: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Compile a function for one list of argument types, such as ``"f8[:], b1[:,:], i8"``.

    Arrays must be C-contiguous. They may be writable or not, and the kernel sees them as
    read-only, apart from those marked as in ``"out f8[:]"``. Filling one of those costs a few
    microseconds less than returning a new array. Call it from Python, by position. `rng` is a
    NumPy generator.
    """
    types = _argument_types(signature)

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        compiled: Callable[..., R] | None = None

        @functools.wraps(function)
        def call(*arguments: Any) -> R:
            nonlocal compiled
            if compiled is None:
                compiled = _compile(function, types)
            return compiled(*arguments)

        return cast(Callable[P, R], call)

    return decorate


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """Let kernels in the same file call `function`. From Python it stays a plain function."""
    # LLVM does the inlining: Numba's own `inline="always"` compiles far more slowly.
    return cast(Callable[P, R], register_jitable(**_OPTIONS)(function))


def _argument_types(signature: str) -> tuple[Any, ...]:
    types = []
    for text in _COMMA_BETWEEN_ARGUMENTS.split(signature.replace(" ", "")):
        if text == "rng":
            types.append(numba.types.NumPyRandomGeneratorType("NumPyRandomGeneratorType"))
            continue
        match = _ARGUMENT.fullmatch(text)
        if match is None:
            raise ValueError(
                f"signature has the unknown type {text!r}; "
                "write f8, i8, u8, u1 or b1, with [:] or [:,:] for an array, or rng"
            )
        scalar, axes, is_output = getattr(numba, match[2]), text.count(":"), bool(match[1])
        array = numba.types.Array(scalar, axes, "C", readonly=not is_output)
        types.append(array if axes else scalar)
    return tuple(types)


class _Compiling(event.Listener):  # type: ignore[misc]
    """Numba tells it of each compilation, and not of a kernel that is loaded from the cache."""

    def on_start(self, _: Any) -> None:
        activity.begin("Compiling kernels, which are kept for the next time")

    def on_end(self, _: Any) -> None:
        activity.end()


def _compile(function: Callable[..., R], types: tuple[Any, ...]) -> Callable[..., R]:
    with event.install_listener("numba:compile", _Compiling()):
        try:
            compiled = numba.njit([types], cache=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):  # no cache folder is writable, or the disk is full
            compiled = numba.njit([types], **_OPTIONS)(function)
    return cast(Callable[..., R], compiled)
