"""`gpu-sdft check`: every method on every usable back end, against the reference."""

import math
import platform
from collections.abc import Iterable
from typing import Annotated

import numpy as np
from typer import Exit, Option

from .. import BackendUnavailable, Bank, Design, __version__, average
from .check_cases import Case, common_cases, gpu_cases

_TOLERANCE = {"single": 1e-4, "double": 1e-11}  # of the peak: two back ends' rounding, with fading memory
_DISTINCT_CHANNELS = 1259
"""Further channels repeat these, which spares the reference. It is prime, so that no block's size divides it."""


def _signal(case: Case) -> np.ndarray:
    shape = case.shape if math.prod(case.shape[1:]) <= _DISTINCT_CHANNELS else (case.shape[0], _DISTINCT_CHANNELS)
    parts = np.random.default_rng(0).uniform(0, 200, (2, *shape))
    return (parts[0] + 1j * parts[1] if "complex" in case.dtype else parts[0]).astype(case.dtype)


def _repeated(case: Case, array: np.ndarray) -> np.ndarray:
    """With all of the case's channels."""
    channels = math.prod(case.shape[1:])
    return array if channels <= _DISTINCT_CHANNELS else array[:, np.arange(channels) % _DISTINCT_CHANNELS]


def _frames(case: Case, x: np.ndarray, backend: str) -> np.ndarray:
    """In uneven blocks; on a GPU, from host and device memory and on two streams in turn."""
    options = dict(case.options)
    if backend == "numpy" or "algorithm" not in options:
        options["algorithm"] = "recursion"
    bank, blocks = Bank(case.design, backend=backend, **options), np.split(x, [1, 1, len(x) // 3, len(x) - 2])
    if backend != "cuda":
        return np.concatenate([bank.process(block) for block in blocks])
    import cupy

    streams, parts = [cupy.cuda.Stream(non_blocking=True) for _ in range(2)], []
    for index, block in enumerate(blocks):
        with streams[index // 2 % 2]:
            parts.append(bank.process(cupy.asarray(block) if index % 2 else block))
    cupy.cuda.Device().synchronize()
    return np.concatenate([cupy.asnumpy(part) for part in parts])


def _by_convolution(case: Case, x: np.ndarray) -> np.ndarray:
    """The reference's own check: the last frame from the design's impulse response."""
    level = x[0] if case.options.get("offset") else 0
    frame = np.tensordot(x[::-1].astype(complex) - level, case.design.impulse_response(len(x)), (0, 0))
    if case.design.phase == "origin":
        frame *= np.exp(-2j * np.pi * case.design.freqs * (len(x) - 1))
    output = case.options.get("output", "complex")
    return frame if output == "complex" else (abs(frame) ** 2).sum(axis=-1 if output == "band" else ())


def _expected(case: Case, x: np.ndarray) -> np.ndarray:
    if "detrend" not in case.options:
        return _frames(case, x, "numpy")
    from scipy.signal import welch

    design = case.design
    return welch(x.T, nperseg=design.size, detrend="linear", return_onesided=design.onesided)[1][:, design.bins]


def _error(case: Case, x: np.ndarray, expected: np.ndarray, backend: str) -> float:
    if "detrend" in case.options:
        difference = average(x, case.design, backend=backend, **case.options).power - expected
    elif backend == "numpy":
        difference = expected[-1] - _by_convolution(case, x)
    else:
        difference = _frames(case, _repeated(case, x), backend) - _repeated(case, expected)
    return np.abs(difference).max() / np.abs(expected).max()


def _print_table(title: str, cases: Iterable[Case], backends: list[str]) -> int:
    """Returns the number of mismatches."""
    print(f"\n{title:<46}" + "".join(f"{name:>16}" for name in backends))
    failures = 0
    for case in cases:
        tolerance = _TOLERANCE["double" if case.dtype in ("float64", "complex128") else "single"]
        line, problems, expected = f"{case.name:<35}{case.dtype:<11}", [], _expected(case, x := _signal(case))
        for backend in backends:
            try:
                error = _error(case, x, expected, backend)
            except RuntimeError as fault:
                error = np.nan
                problems.append(f"  {backend}: {fault}")
            failures += not error <= tolerance
            line += f"{error:.0e} {'ok' if error <= tolerance else 'MISMATCH'}".rjust(16)
        print(line, *problems, sep="\n", flush=True)
    return failures


def _multiprocessors() -> int:
    import cupy

    return cupy.cuda.Device().attributes["MultiProcessorCount"]


def _describe_gpu() -> str:
    import cupy

    runtime = cupy.cuda.runtime
    device = runtime.getDeviceProperties(runtime.getDevice())
    return (
        f"{device['name'].decode()}, compute capability {device['major']}.{device['minor']}, "
        f"CuPy {cupy.__version__}, CUDA runtime {runtime.runtimeGetVersion()}, driver {runtime.driverGetVersion()}"
    )


def _usable(asked: str | None) -> list[str]:
    usable = ["numpy"]
    for backend in [asked] if asked else ["cpu", "cuda"]:
        try:
            Bank(Design(4), backend=backend)
        except BackendUnavailable as error:
            if asked:
                raise
            print(f"{backend}: not checked: {error}")
        else:
            usable += [backend] * (backend not in usable)
            print(f"{backend}: {_describe_gpu() if backend == 'cuda' else platform.machine()}")
    return usable


def check(
    backend: Annotated[str | None, Option(help="Check only this one, and fail if it cannot run.")] = None,
    thorough: Annotated[bool, Option("--thorough", help="On a GPU, run each layout in every number type.")] = False,
) -> None:
    """Run every method on every usable back end against the reference."""
    from importlib.metadata import version  # slow to import, and the other commands do without it

    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    print(f"gpu-sdft {__version__}, Python {platform.python_version()}, {libraries}, {platform.system()}")
    backends = _usable(backend)
    failures = _print_table("Error over the peak", common_cases(), backends)
    if "cuda" in backends:
        failures += _print_table("The GPU's kernels and layouts", gpu_cases(_multiprocessors(), thorough), ["cuda"])
    print(f"\nMismatches: {failures}. Checked: {', '.join(backends)}.")
    if failures:
        raise Exit(1)
