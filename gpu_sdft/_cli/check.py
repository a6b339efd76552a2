"""`gpu-sdft check`: every method on every usable back end, against the reference."""

import platform
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np
from typer import Exit, Option

from .. import METHODS, BackendUnavailable, Bank, Design, __version__, average

_TOLERANCE = {"single": 1e-4, "double": 1e-11}  # of the peak: two back ends' rounding, with fading memory


class _Case(NamedTuple):
    name: str
    design: Design
    dtype: str
    shape: tuple[int, ...]
    options: dict[str, Any]


def _cases() -> Iterator[_Case]:
    for method in METHODS:
        extra = {"order": 1} if method == "bandpass" else {}
        real = Design(66, method=method, window="hann", **extra)  # type: ignore[arg-type]
        yield _Case(method, real, "float32", (300, 70), {"hop": 5})
        signed = Design(65, method=method, bins=range(-5, 8), onesided=False, phase="origin")
        yield _Case(method, signed, "complex128", (300, 3), {})
    # Each algorithm by name, as the choice would leave some of them out on jobs this small.
    for algorithm, hop, output in [
        ("fft", 20, "complex"),
        ("fft", 100, "band"),
        ("sums", 10, "power"),
        ("sums", 50, "complex"),
    ]:
        options = {"hop": hop, "output": output, "algorithm": algorithm}
        yield _Case(f"{algorithm}, hop {hop}", Design(60, window="hann"), "float32", (300, 41), options)
        yield _Case(
            f"{algorithm}, hop {hop}", Design(70, onesided=False, phase="origin"), "complex128", (300, 3), options
        )
    video = Design(32, bins=range(1, 9))
    yield _Case("refresh, video", video, "uint8", (80, 30, 41), {"hop": 8, "output": "power", "offset": "first"})
    yield _Case("refresh, one long channel", Design(64, window="hann"), "int16", (5000,), {"output": "band"})
    yield _Case("refresh, any frequency", Design(50, freqs=[0.013, 0.31]), "float32", (300, 5), {})
    yield _Case("refresh, 1,101 bins", Design(2200, window="hann"), "float32", (400, 2), {"hop": 50})
    yield _Case("stabilized, 1,101 bins", Design(2200, method="stabilized"), "float32", (200, 2), {"hop": 50})


def _signal(case: _Case) -> np.ndarray:
    parts = np.random.default_rng(0).uniform(0, 200, (2, *case.shape))
    return (parts[0] + 1j * parts[1] if case.dtype == "complex128" else parts[0]).astype(case.dtype)


def _frames(case: _Case, x: np.ndarray, backend: str) -> np.ndarray:
    """In uneven blocks; on a GPU, from host and device memory in turn."""
    options = dict(case.options)
    if backend == "numpy" or "algorithm" not in options:
        options["algorithm"] = "recursion"
    bank, parts = Bank(case.design, backend=backend, **options), []
    for index, block in enumerate(np.split(x, [1, 1, len(x) // 3])):
        if backend == "cuda" and index % 2:
            import cupy

            parts.append(bank.process(cupy.asarray(block)).get())
        else:
            parts.append(bank.process(block))
    return np.concatenate(parts)


def _by_convolution(case: _Case, x: np.ndarray) -> np.ndarray:
    """The reference's own check: the last frame from the design's impulse response."""
    level = x[0] if case.options.get("offset") else 0
    frame = np.tensordot(x[::-1].astype(complex) - level, case.design.impulse_response(len(x)), (0, 0))
    if case.design.phase == "origin":
        frame *= np.exp(-2j * np.pi * case.design.freqs * (len(x) - 1))
    output = case.options.get("output", "complex")
    return frame if output == "complex" else (abs(frame) ** 2).sum(axis=-1 if output == "band" else ())


def _average_error(backend: str) -> float:
    from scipy.signal import welch

    x, design = np.random.default_rng(0).uniform(0, 200, (700, 37)), Design(64, window="hann", scaling="density")
    expected = welch(x.T, nperseg=64, detrend="linear")[1]
    return np.abs(average(x, design, detrend="linear", backend=backend).power - expected).max() / expected.max()


def _case_error(case: _Case, x: np.ndarray, reference: np.ndarray, backend: str) -> float:
    difference = (
        reference[-1] - _by_convolution(case, x) if backend == "numpy" else _frames(case, x, backend) - reference
    )
    return np.abs(difference).max() / np.abs(reference).max()


def _print_row(name: str, dtype: str, error_on: Callable[[str], float], backends: list[str]) -> int:
    """Returns the number of mismatches."""
    tolerance = _TOLERANCE["double" if dtype in ("float64", "complex128") else "single"]
    line, problems, failures = f"{name:<27}{dtype:<11}", [], 0
    for backend in backends:
        try:
            error = error_on(backend)
        except RuntimeError as fault:
            error = np.nan
            problems.append(f"  {backend}: {fault}")
        failures += not error <= tolerance
        line += f"{error:.0e} {'ok' if error <= tolerance else 'MISMATCH'}".rjust(16)
    print(line, *problems, sep="\n", flush=True)
    return failures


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
) -> None:
    """Run every method on every usable back end against the reference."""
    from importlib.metadata import version  # slow to import, and the other commands do without it

    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    print(f"gpu-sdft {__version__}, Python {platform.python_version()}, {libraries}, {platform.system()}")
    backends, failures = _usable(backend), 0
    print(f"\n{'Error over the peak':<38}" + "".join(f"{name:>16}" for name in backends))
    for case in _cases():
        x = _signal(case)
        failures += _print_row(
            case.name, case.dtype, partial(_case_error, case, x, _frames(case, x, "numpy")), backends
        )
    failures += _print_row("average, against SciPy", "float64", _average_error, backends)
    print(f"\nMismatches: {failures}. Checked: {', '.join(backends)}.")
    if failures:
        raise Exit(1)
