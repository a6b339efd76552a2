"""Compiles stages through Numba, and keeps the machine code on disk."""

import functools
import hashlib
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba import types
from numba.extending import intrinsic

from .job import Shape
from .simd import Kernel, Value

STAGE_SIGNATURE = types.void(*[types.int64] * 6)

_recipes: dict[int, tuple[Callable[..., None], Shape, dict[str, Any]]] = {}
_compiled: dict[str, Any] = {}
_lock = threading.RLock()


def _after_fork() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@functools.cache
def vector_bytes() -> int:
    """The widest registers of the processor that Numba compiles for; narrower ones are used in pairs."""
    features = numba.config.CPU_FEATURES
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return 64 if "+avx512bw" in features else 32


@functools.cache
def _source_digest() -> bytes:
    # Numba watches only the file that defines a function, and the stages span this folder.
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def cached(description: str, define: Callable[[int], Any], decorate: Callable[[bool], Any]) -> Any:
    """Compile ``define(key)`` with ``decorate(cache)``, once for each description and version of the source."""
    with _lock:
        if description not in _compiled:
            key = int.from_bytes(hashlib.sha256(description.encode() + _source_digest()).digest()[:7])
            function = define(key)
            # A name of its own gives each variant its own cache index, so processes cannot mix them up.
            function.__qualname__ = function.__name__ = f"{function.__name__}_{key:x}"
            try:
                _compiled[description] = decorate(True)(function)
            except (RuntimeError, OSError):  # nowhere to write the cache
                _compiled[description] = decorate(False)(function)
        return _compiled[description]


@intrinsic(prefer_literal=True)
def _expand(_: Any, key: Any, job: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        write, shape, options = _recipes[key.literal_value]
        write(Kernel(builder, arguments[1], shape), *[Value(builder, each) for each in arguments[2:]], **options)
        return context.get_dummy_value()

    return types.void(key, job, a, b, c, d, e), generate


def stage(write: Callable[..., None], shape: Shape, **options: Any) -> int:
    """The address of the C function that `write` generates. It takes the job and five integers."""

    def define(key: int) -> Any:
        _recipes[key] = write, shape, options

        def stage(job: int, a: int, b: int, c: int, d: int, e: int) -> None:
            _expand(key, job, a, b, c, d, e)

        return stage

    description = f"{write.__name__} {shape} {options}"
    return cached(description, define, lambda cache: numba.cfunc(STAGE_SIGNATURE, cache=cache)).address
