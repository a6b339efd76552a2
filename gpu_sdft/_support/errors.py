"""The package's exceptions, and the install lines that they quote."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class BackendUnavailable(RuntimeError):
    """A back end that was asked for cannot run here.

    >>> try:
    ...     bank = Bank(Design(64), backend="cuda")
    ... except BackendUnavailable:
    ...     bank = Bank(Design(64), backend="cpu")
    >>> bank.backend in ("cuda", "cpu")
    True
    """


class CompilerFailed(BackendUnavailable):
    """Numba or llvmlite could not load, or could not compile a part of the cpu back end."""


@contextmanager
def using_the_compiler() -> Iterator[None]:
    """Their failures come in many types, and differ from one version to the next."""
    try:
        yield
    except (CompilerFailed, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        raise CompilerFailed(
            f"the cpu back end cannot run ({cause}); pip install --upgrade numba llvmlite, or use backend 'numpy'"
        ) from error


class LimitExceeded(MemoryError, ValueError):
    """A request is past a stated limit on size, bins or memory. Nothing has changed.

    >>> Design(2**40)
    Traceback (most recent call last):
    gpu_sdft.LimitExceeded: ...
    """


class StateFileError(ValueError):
    """A saved stream is damaged, is not one, or comes from a newer release.

    >>> np.save("other.npy", np.zeros(3))
    >>> Bank.load("other.npy")
    Traceback (most recent call last):
    gpu_sdft.StateFileError: ...
    """


def install_line(extra: str) -> str:
    return f'pip install ".[{extra}]" in the gpu-sdft checkout'


def require(module: str, extra: str) -> Any:
    """Import a module that an extra provides."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module} cannot be imported ({error}); it comes with gpu-sdft[{extra}]: {install_line(extra)}"
        ) from error
