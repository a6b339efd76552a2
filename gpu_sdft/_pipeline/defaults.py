"""The defaults that suit a recording."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.averaging import Averaging
from .._backends.protocol import Setup
from .._design.design import Design, plan_of
from .._design.methods import METHODS
from .._measure.octaves import band_label, octave_bands
from .._stream.options import Options
from .._stream.stream import setup_for
from .._support import arrays, limits, validate
from .._support.wording import OptionError
from ..io._recording import Recording, counts_of, longest_unbroken, rate_of
from . import budget
from .mending import longest_stretches
from .placement import repays_a_gpu

_SMALL_JOB = 2**22  # samples in all windows, which NumPy transforms before compiled code could be loaded
BINS_FOR_PEAKS = 16  # in a band, so that a peak has surroundings
_BINS_FOR_POWER = 4  # in a band, so that it holds a main lobe
_WINDOWS_FOR_COHERENCE = 4  # end to end. Overlapping, they are worth five or more
_LONGEST_SUGGESTED = 2**20
_LOWEST_AUDIBLE = 20
_WINDOWS_FOR_LEVELS = 8  # end to end, so that all of a recording weighs alike
_MOST_SUGGESTED_VALUES = 2**27  # in all channels' windows, whose totals take 0.5 GB. A band has far fewer bins
_MOST_SURVEYED = 2**21  # values, which are read in a few milliseconds
_FEWEST_BETWEEN_HOLES = 16  # samples, under which no channel is worth shortening every window for
_MOST_INTERVALS, _FEWEST_INTERVALS = 100, 20
_AMPLE_SAMPLES, _FEWEST_SAMPLES, _FEWEST_PICTURES = 4096, 200, 60  # in an interval


def _usual_size(recording: Recording) -> int:
    samples = longest_unbroken(recording)
    if recording.is_video:
        return min(64, samples or 64)
    if samples is None:
        return 1024
    return samples if samples < 2048 else min(4096, power_of_two_up_to(samples // 4))


def between_holes(recording: Recording, size: int) -> np.ndarray:
    """That size, or less, for each channel that has enough samples in a row. Only a small file is looked at."""
    counts, channels = counts_of(recording), math.prod(recording.shape)
    if counts.dtype.kind not in "fc" or not 0 < (recording.samples or 0) * channels <= _MOST_SURVEYED:
        return np.array([size])
    samples = np.concatenate(list(counts.read(recording.samples or 0))).reshape(-1, channels)
    if np.isfinite(samples).all():
        return np.array([size])
    is_unbroken = longest_stretches(samples, size) == len(samples)
    stretches = longest_stretches(samples, 0)  # a shorter window holds fewer missing samples
    # Windows start a quarter of their size apart, so one is sure to fit only with that to spare.
    sizes = np.where(is_unbroken, size, np.minimum(stretches * 4 // 5, size))
    return sizes[sizes >= _FEWEST_BETWEEN_HOLES] if sizes.max() >= _FEWEST_BETWEEN_HOLES else np.array([size])


def power_of_two_up_to(number: float) -> int:
    return 1 << max(int(number), 1).bit_length() - 1


def size_for(recording: Recording, bands: Iterable[Any], bins: int) -> int:
    """The least power of two that puts that many bins in each band. A malformed band is refused later."""
    edges = [np.asarray(band) for band in bands]
    widths = [float(each[1] - each[0]) for each in edges if each.shape == (2,) and each.dtype.kind in "iuf"]
    narrowest = min((width for width in widths if width > 0), default=math.inf)
    return power_of_two_up_to(min(2 * math.ceil(bins * (recording.fs or 1.0) / narrowest) - 1, limits.MAX_SIZE))


def suggest_size(
    recording: Recording, method: str = "refresh", band: Any = None, bands: Any = None, reference: Any = None
) -> int:
    """A size that suits the recording, resolves the `band` and the `bands`, and leaves frames for a coherence.

    >>> np.save("quiet.npy", np.zeros((60_000, 4)))
    >>> recording = open_recording("quiet.npy", fs=1000)
    >>> suggest_size(recording, band=(8, 9)) >= 1000  # so that the bins are 1 Hz apart, or closer
    True
    """
    wanted = _usual_size(recording)
    if band is not None and not recording.is_video:
        wanted = max(wanted, size_for(recording, [band], BINS_FOR_PEAKS))
    if reference is not None:
        samples = longest_unbroken(recording) or _LONGEST_SUGGESTED
        wanted = min(wanted, power_of_two_up_to(samples // _WINDOWS_FOR_COHERENCE))
    return int(between_holes(recording, size_within_reach(recording, wanted, method, band, bands, math.inf)).min())


def size_within_reach(recording: Recording, wanted: int, method: str, band: Any, bands: Any, interval: float) -> int:
    """That size, or what the bands need, as far as the recording's length and the memory allow."""
    samples, channels = longest_unbroken(recording) or _LONGEST_SUGGESTED, math.prod(recording.shape)
    given = [] if bands is None else list(bands)
    needed = size_for(recording, given, _BINS_FOR_POWER)
    if len(given) > 1 and all(":" not in band_label(*each) for each in given):  # the lowest octaves may go without
        needed = min(needed, power_of_two_up_to(min(samples / _WINDOWS_FOR_LEVELS, interval / 2)))
    needed = max(needed, size_for(recording, [] if band is None else [band], _BINS_FOR_POWER))
    affordable = power_of_two_up_to(_MOST_SUGGESTED_VALUES * (1 if band is None else 4) / channels)
    size = min(max(wanted, needed), max(affordable, _usual_size(recording)), samples, _LONGEST_SUGGESTED)
    if METHODS[validate.choice("method", method, METHODS)].options:  # fading memory is several windows long
        size = min(size, samples // 16, max(256, needed))
    return max(size, 4)


def suggest_octave_bands(recording: Recording, fraction: int, size: int | None = None, band: Any = None) -> np.ndarray:
    """The `octave_bands` within `band` or under Nyquist. Each holds a bin at that `size`, or at the longest one.

    >>> np.save("quiet.npy", np.zeros((60_000, 4)))
    >>> recording = open_recording("quiet.npy", fs=1000)
    >>> [band_label(*edges) for edges in suggest_octave_bands(recording, 1, band=(40, 400))]
    ['63', '125', '250']
    """
    fs = rate_of(recording)
    low, high = (min(_LOWEST_AUDIBLE, fs / 400), math.inf) if band is None else band
    high, bin_width = min(high, fs / 2), fs / (size or longest_unbroken(recording) or math.inf)
    bands = octave_bands(min(max(low, bin_width, high * 1e-6), high / 2), high, fraction)
    fits = (bands[:, 1] <= high) & (np.diff(bands)[:, 0] >= bin_width) & (band is None or bands[:, 0] >= low)
    if not fits.any():
        raise OptionError(
            f"no band of 1/{fraction} octave fits from {low:g} to {high:g} Hz; widen --band or raise --size"
        )
    return bands[fits]


def _check_below_nyquist(recording: Recording, arguments: dict[str, Any]) -> None:
    """A slow-motion clip states the rate at which it plays, and not the one at which it was taken."""
    fs = recording.fs or 0
    for name in ("band", "freqs") if recording.is_video and fs and "fs" not in arguments else ():
        asked = np.asarray(arguments.get(name, ()))
        if asked.size and asked.dtype.kind in "iuf" and asked.max() > fs / 2:
            raise OptionError(
                f"{asked.max():g} Hz is above the {fs / 2:g} Hz that {fs:g} pictures a second can show; "
                "for slow motion, give the rate at which they were taken with --fs"
            )


def suggest_design(recording: Recording, size: int | None = None, **arguments: Any) -> Design:
    """A design that suits the recording: Hann, reading amplitudes. `arguments` are `Design`'s, and win.

    >>> np.save("quiet.npy", np.zeros((60_000, 4)))
    >>> recording = open_recording("quiet.npy", fs=1000)
    >>> print(suggest_design(recording, 500, band=(8, 12)).freqs)
    [ 8. 10. 12.]
    """
    if arguments.get("band") is not None or arguments.get("freqs") is not None:
        rate_of(recording)
    _check_below_nyquist(recording, arguments)
    if size is None:
        size = suggest_size(recording, arguments.get("method", "refresh"), arguments.get("band"))
    needed = budget.DESIGN_BYTES * validate.integer("size", size)
    limits.check_memory(needed, f"a window of {size:,} samples", "give a smaller --size")
    usual: dict[str, Any] = {"fs": recording.fs or 1.0, "onesided": not recording.is_complex, "window": "hann"}
    usual["scaling"] = "spectrum" if recording.is_complex else "amplitude"
    return Design(size, **usual | arguments)


def suggest_hop(size: int, samples: int | None) -> int:
    """A quarter of the window; for a short recording, one that puts a frame on the first full window."""
    quarter = max(size // 4, 1)
    if samples is None or samples >= size + quarter:
        return quarter
    return next(hop for hop in range(quarter, 0, -1) if size % hop == 0)


def suggest_interval(recording: Recording, design: Design | None = None) -> float:
    """A round number of seconds that gives 20 to 100 intervals, if each is then long enough; 1 for a fast pipe.

    >>> np.save("ten-minutes.npy", np.zeros(600_000))
    >>> print(20 <= 600 / suggest_interval(open_recording("ten-minutes.npy", fs=1000)) <= 100)
    True
    """
    fs, samples = design.fs if design else recording.fs or 1.0, recording.samples
    wanted = fs if samples is None else max(samples / _MOST_INTERVALS, min(samples / _FEWEST_INTERVALS, _AMPLE_SAMPLES))
    least = (
        max(wanted, _FEWEST_PICTURES if recording.is_video else _FEWEST_SAMPLES, design.size // 16 if design else 0)
        / fs
    )
    decade = math.floor(math.log10(least))
    return next(each for step in (1, 2, 5, 10) if (each := float(f"{step}e{decade}")) >= least * (1 - 1e-9))


def suggest_track_hop(design: Design, every: float) -> int:
    """A quarter of the window, or an eighth of the interval if that is shorter; but a 32nd of a far longer window.

    >>> suggest_track_hop(Design(256, fs=1000), every=10)
    64
    """
    interval = every * design.fs
    return max(int(min(design.size / 4, max(interval / 8, design.size / 32), interval / 2)), 1)


def average_setup(recording: Recording, design: Design, options: Options) -> Setup:
    dtype = counts_of(recording).dtype
    precision = options.precision or arrays.natural_precision(dtype)
    return setup_for(design, options, recording.shape, precision, arrays.sample_type(dtype))


def suggest_backend(recording: Recording, design: Design, hop: int | None = None, every_frame: bool = False) -> str:
    """Where the job should finish first: "numpy" if it is tiny, "cuda" if it repays starting a GPU, or else "cpu".

    It does not look for a GPU. `every_frame` says that the frames themselves are wanted, as for `out`.

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> suggest_backend(open_recording("hum.npy", fs=1000), Design(256, fs=1000))
    'numpy'
    """
    options = Options(suggest_hop(design.size, recording.samples) if hop is None else hop)
    setup = average_setup(recording, design, replace(options, averaging=Averaging(None, 0, 0)))
    plan, samples = setup.plan, recording.samples
    if samples is not None and plan.windowed and not every_frame:
        each = design.size * (1 if plan.outputs.on_grid else 1 + plan.bins // 8)
        if setup.channels * (samples + samples // options.hop * each) <= _SMALL_JOB:
            return "numpy"
    moved_bytes = counts_of(recording).dtype.itemsize + every_frame * plan.bins * 8 / options.hop
    return "cuda" if repays_a_gpu(setup, samples, design.fs, moved_bytes) else "cpu"


def suggest_detrend(design: Design, hop: int | None = None) -> str:
    """It is "linear", unless there is no window to detrend or the hop is so short that each would cost a whole FFT.

    >>> suggest_detrend(Design(256, window="hann"), hop=64)
    'linear'
    """
    return "linear" if plan_of(design).windowed and (hop is None or 64 * hop >= design.size) else "mean"
