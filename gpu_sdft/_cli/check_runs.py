"""How `gpu-sdft check` runs a case, and what it holds the result to."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import Bank, Filter, analyze, average, find_tones
from .._support.arrays import to_host
from .._support.gpu import require_gpu
from .check_cases import Case

_TOLERANCE = {"single": 1e-4, "double": 1e-11}  # of the peak: two back ends' rounding, with fading memory
_TONE_TOLERANCE = 1e-3  # of the highest frequency: averaging leaves a tone's mirror image in
_QUARTER_DECIBEL = 10**0.025 - 1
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
    if case.job == "frames" and (backend == "numpy" or "algorithm" not in options):
        options["algorithm"] = "recursion"
    bank = (Filter if case.job == "filter" else Bank)(case.design, backend=backend, **options)
    blocks = np.split(x, [1, 1, len(x) // 3, len(x) - 2])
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


class Trial(NamedTuple):
    error: Callable[[str], float]
    """Of a back end, over the peak."""
    tolerance: float


def _relative(found: np.ndarray, expected: np.ndarray) -> float:
    return np.abs(found - expected).max() / np.abs(expected).max()


def _tolerance(case: Case) -> float:
    natural = "double" if case.dtype in ("float64", "complex128") else "single"
    return _TOLERANCE[case.options.get("precision", natural)]


def _frames_trial(case: Case) -> Trial:
    expected = _frames(case, x := _signal(case), "numpy")

    def error(backend: str) -> float:
        if backend == "numpy":
            return np.abs(expected[-1] - _by_convolution(case, x)).max() / np.abs(expected).max()
        return _relative(_frames(case, _repeated(case, x), backend), _repeated(case, expected))

    return Trial(error, _tolerance(case))


def _filter_trial(case: Case) -> Trial:
    """Against the input's convolution with the reference's impulse response."""
    from scipy.signal import fftconvolve

    x = _signal(case)
    impulse = np.eye(len(x), 1)
    expected = fftconvolve(x, Filter(case.design, backend="numpy", **case.options).process(impulse), axes=0)[: len(x)]
    return Trial(lambda backend: _relative(_frames(case, x, backend), expected), _tolerance(case))


def _average_trial(case: Case) -> Trial:
    from scipy.signal import csd, spectrogram

    x, design, reference = _signal(case), case.design, case.options.get("reference")
    lines = x.T.astype(np.result_type(x, float))
    against = lines if reference is None else lines[:, None] if reference == "all" else lines[reference]
    options = {"nperseg": design.size, "detrend": case.options["detrend"] or False, "return_onesided": design.onesided}
    expected = csd(against, lines, **options)[1][..., design.bins]

    frames = spectrogram(lines, window="hann", noverlap=design.size // 2, **options)[2][:, design.bins]

    def error(backend: str) -> float:
        found = average(x, design, backend=backend, **case.options)
        errors = [_relative(found.power if reference is None else found.cross, expected)]
        for q in found.percentiles:
            truth, leeway = np.percentile(frames, q, axis=-1), _QUARTER_DECIBEL * (0 < q < 100)
            errors.append((np.abs(found.percentile(q) - truth) - leeway * truth).max() / frames.max())
        return np.max(errors)

    return Trial(error, _tolerance(case))


def _tones_trial(case: Case) -> Trial:
    design, freqs = case.design, np.linspace(0.2, 0.3, case.shape[1])
    tones = np.exp(2j * np.pi * np.outer(np.arange(case.shape[0]), freqs))
    x = (tones.real if design.onesided else tones).astype(case.dtype)

    def error(backend: str) -> float:
        if case.job == "peaks":
            spectrum = average(require_gpu().asarray(x) if backend == "cuda" else x, design, backend=backend)
            hertz = to_host(spectrum.peaks(1, backend=backend).frequency[:, 0])
            power = to_host(spectrum.band_power((0.1, 0.4))) * (1 + design.onesided)
            return float(np.max([_relative(hertz, freqs), _relative(power, np.ones(1))]))
        frame = analyze(x, design, hop=design.size, backend=backend)[-1]
        return _relative(find_tones(frame, design, backend=backend).frequency, freqs)

    return Trial(error, _TONE_TOLERANCE)


def trial_of(case: Case) -> Trial:
    trials = {"frames": _frames_trial, "average": _average_trial, "tones": _tones_trial, "peaks": _tones_trial}
    return (trials | {"filter": _filter_trial})[case.job](case)
