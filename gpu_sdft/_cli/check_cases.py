"""What `gpu-sdft check` runs: small jobs for every back end, and for a GPU one for each kernel and layout."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

from .. import METHODS, Design

NUMBER_TYPES = ("float32", "complex64", "float64", "complex128")


class Case(NamedTuple):
    name: str
    design: Design
    dtype: str
    shape: tuple[int, ...]
    options: dict[str, Any]
    """For a `Bank`, a `Filter` or an average."""
    job: str = "frames"
    """Or "filter"; or "average"; or "tones" of frames; or "peaks" of an average."""


def common_cases() -> Iterator[Case]:
    for method in METHODS:
        extra = {"order": 1} if method == "bandpass" else {}
        real = Design(66, method=method, window="hann", **extra)  # type: ignore[arg-type]
        yield Case(method, real, "float32", (300, 70), {"hop": 5})
        signed = Design(65, method=method, bins=range(-5, 8), onesided=False, phase="origin")
        yield Case(method, signed, "complex128", (300, 3), {})
    # Each algorithm by name, as the choice would leave some of them out on jobs this small.
    for algorithm, hop, output in [
        ("fft", 20, "complex"),
        ("fft", 100, "band"),
        ("sums", 10, "power"),
        ("sums", 50, "complex"),
    ]:
        name, options = f"{algorithm}, hop {hop}", {"hop": hop, "output": output, "algorithm": algorithm}
        yield Case(name, Design(60, window="hann"), "float32", (300, 41), options)
        yield Case(name, Design(70, onesided=False, phase="origin"), "complex128", (300, 3), options)
    video = Design(32, bins=range(1, 9))
    yield Case("refresh, video", video, "uint8", (80, 30, 41), {"hop": 8, "output": "power", "offset": "first"})
    yield Case("refresh, one long channel", Design(64, window="hann"), "int16", (5000,), {"output": "band"})
    yield Case("refresh, any frequency", Design(50, freqs=[0.013, 0.31]), "float32", (300, 5), {})
    yield Case("refresh, 1,101 bins", Design(2200, window="hann"), "float32", (400, 2), {"hop": 50})
    yield Case("stabilized, 1,101 bins", Design(2200, method="stabilized"), "float32", (200, 2), {"hop": 50})
    density = Design(64, window="hann", scaling="density")
    for name, reference in (("average", None), ("cross-spectra", 2), ("all pairs", "all")):
        options = {"detrend": "linear", "reference": reference}
        yield Case(f"{name}, against SciPy", density, "float64", (700, 37), options, "average")
    options = {"detrend": None, "percentiles": (0, 50, 100)}
    yield Case("percentiles, against SciPy", density, "float64", (700, 37), options, "average")
    for job in ("tones", "peaks"):
        yield Case(f"{job}, against the truth", density, "float32", (256, 150), {}, job)
    constant_q = Design(64, method="bandpass", freqs=[0.02, 0.04, 0.08, 0.16, 0.32], q=4, order=3)
    yield Case("bandpass, constant Q", constant_q, "float32", (300, 9), {"hop": 5})
    yield from _filters("float32", (2, 37))


def _filters(dtype: str, channel_counts: tuple[int, ...]) -> Iterator[Case]:
    """Long enough for a GPU to split their time."""
    for method, channels in itertools.product(("refresh", "dft", "stabilized"), channel_counts):
        window = "rect" if method == "stabilized" else "hann"
        design = Design(75, method=method, bins=range(5, 12), window=window, onesided="float" in dtype)
        options = {"gains": 3, "rest": 1}
        yield Case(f"filter by {method}, {channels} channels", design, dtype, (900, channels), options, "filter")


def _gpu_layouts(multiprocessors: int) -> Iterator[tuple[str, dict[str, Any], tuple[int, int], dict[str, Any]]]:
    """A name, the design's arguments, the signal's shape and the bank's options."""
    few, many = {"size": 64, "bins": range(1, 17)}, {"size": 2200, "bins": range(1, 1041)}
    full = 64 * multiprocessors + 3  # channels that fill the GPU, with 16 bins
    for window, output, channels in itertools.product(("rect", "hann", "blackman"), ("complex", "band"), (3, 43)):
        yield (
            f"{window}, {output}, {channels} channels",
            few | {"window": window},
            (500, channels),
            {"hop": 3, "output": output},
        )
    yield "refresh, a full GPU", {"size": 256, "bins": range(1, 17)}, (300, 4 * full), {"hop": 60, "output": "power"}
    yield "refresh, band of many bins", many | {"window": "hamming"}, (90, 2), {"hop": 9, "output": "band"}

    for method in ("msdft", "msdft-recursive", "stabilized", "sdft"):
        yield f"{method}, few channels", few | {"method": method}, (90, 3), {"hop": 9}
        yield f"{method}, a full GPU", few | {"method": method}, (90, full), {"hop": 9}
        yield f"{method}, band of many bins", many | {"method": method}, (60, 1), {"hop": 9, "output": "band"}
    yield "msdft, many bins", many | {"method": "msdft", "window": "hamming"}, (60, 2), {"hop": 9}

    cascades: list[dict[str, Any]] = [{"order": 0}, {"order": 1}, {"order": 8, "zero": True, "sigma": -0.1}]
    for cascade in cascades:
        name, bandpass = f"order {cascade['order']} scanned", {"method": "bandpass"} | cascade
        yield name, few | bandpass, (900, 3), {"hop": 64}
        yield f"{name}, many bins", many | bandpass, (800, 1), {"hop": 256, "output": "band"}
    yield "scanned, a full GPU", few | {"method": "bandpass"}, (800, full), {"hop": 256}
    yield "scanned, short hop", few | {"method": "bandpass"}, (900, 3), {"hop": 5}
    yield "stabilized, scanned", few | {"method": "stabilized"}, (900, 3), {"hop": 64}
    yield "stabilized, short hop", few | {"method": "stabilized"}, (900, 3), {"hop": 5}

    hann = few | {"window": "hann"}
    yield "sums by hop, a full GPU", hann, (200, full), {"hop": 16, "algorithm": "sums", "output": "band"}
    yield "fft, a full GPU", hann, (200, full), {"hop": 16, "algorithm": "fft"}
    yield "fft, few channels", hann, (200, 2), {"hop": 16, "algorithm": "fft"}


def _gpu_measurements(dtype: str) -> Iterator[Case]:
    """Averages by each route, and searches whose rows do and do not fit in shared memory."""
    real = "float" in dtype
    density: dict[str, Any] = {"bins": range(1, 17), "window": "hann", "scaling": "density", "onesided": real}
    for algorithm, channels, reference in (("fft", 37, None), ("fft", 2, 1), ("sums", 37, "all")):
        options: dict[str, Any] = {"detrend": "linear", "algorithm": algorithm, "reference": reference}
        name = f"average by {algorithm}, reference {reference}"
        yield Case(name, Design(64, **density), dtype, (700, channels), options, "average")
        if dtype in ("float64", "complex128") and algorithm == "fft":  # which has a delay line of doubles
            options = options | {"precision": "single"}
            yield Case(
                f"the same in single, {channels} channels",
                Design(64, **density),
                dtype,
                (700, channels),
                options,
                "average",
            )
    yield Case(
        "average by msdft", Design(64, method="msdft", **density), dtype, (700, 37), {"detrend": None}, "average"
    )
    for reference in (None, 1):
        options = {"detrend": None, "reference": reference, "percentiles": (0, 50, 100)}
        yield Case(f"percentiles, reference {reference}", Design(64, **density), dtype, (700, 37), options, "average")
    for job, size in itertools.product(("tones", "peaks"), (64, 512)):
        design = Design(size, bins=range(size // 2), window="hann", onesided=real)
        yield Case(f"{job}, {size // 2} bins", design, dtype, (2 * size, 150), {}, job)


def gpu_cases(multiprocessors: int, thorough: bool) -> Iterator[Case]:
    """Each layout in every number type; or, as each takes a second or two to compile, in float32 and one other."""
    for index, (name, arguments, shape, options) in enumerate(_gpu_layouts(multiprocessors)):
        for dtype in NUMBER_TYPES if thorough else (NUMBER_TYPES[0], NUMBER_TYPES[1 + index % 3]):
            yield Case(name, Design(**arguments, onesided="float" in dtype), dtype, shape, options)
    for dtype in NUMBER_TYPES if thorough else ("float32", "float64"):
        yield from _gpu_measurements(dtype)
        yield from _filters(dtype, (70,))
