"""A clip with the small changes in one band made large. Only half a window of pictures is held at a time."""

import collections
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._answer.answer import find_answer
from .._answer.remarks import BROAD
from .._answer.summarizing import summarize
from .._design.design import Design
from .._design.synthesis import Gains
from .._pipeline import budget
from .._pipeline.defaults import suggest_backend, suggest_design
from .._pipeline.source import Source
from .._stream.options import Options
from .._support import limits, validate
from .._support.atomic import PathLike, check_writable
from .._support.wording import Note, OptionError
from ..io._readers.planes import Picture, footage_of
from ..io._recording import Recording, counted, counts_of, rate_of
from ..io._writers.targets import check_not_source
from ..io._writers.video import kind_of, writing_video
from .band_gains import Band, checked_bands
from .change_kind import Changes
from .magnifiers import MODES, Magnifier
from .zero_phase import zero_phase

_SKIRT = 2.5
"""Bins from the half-way point of an edge to where, with Blackman, the gain is within 0.3% of 1. A bin further on the
other side it is under -70 dB, which a gain of 100 needs."""
_FIRST_DEAF_BIN = 3  # to a pixel's level, with that window
_BINS_IN_THE_BAND, _BINS_BELOW_IT = 8, 6  # so that what is half a band away is left alone
_MOST_CLIPS = 4  # in a window. The clip is mirrored beyond its ends, so a longer window would hold nothing new
_ABOUT_A_PEAK = 0.15  # of its frequency, on each side: as much as a pulse or a breath wanders
_OFTEN = 0.02  # of all pixels of all pictures
_FEWEST_PICTURES, _BATCH = 8, 8
_WORKING_PICTURES = 100  # as measured, mostly in the encoder

Notify = Callable[[str], None]


@dataclass(frozen=True)
class Magnification:
    """What `magnify_video` does to a clip.

    >>> np.save("still.npy", np.full((90, 8, 8), 100, np.uint8))
    >>> done = magnify_video(open_recording("still.npy", fs=30), "still.mkv", band=(4, 6))
    >>> print(done.mode, round(done.gain))
    colour 50
    """

    band: Band
    gain: float
    mode: str
    design: Design
    peak_hz: float | None
    """The clip's peak, if that gave the band."""


class _Target(NamedTuple):
    band: Band
    peak_hz: float | None = None


def _targets(recording: Recording, fs: float, on_progress: Callable[[int], None] | None) -> list[_Target]:
    """About each of the clip's own peaks, the leading one first."""
    design = suggest_design(recording)
    backend = "numpy" if suggest_backend(recording, design, None) == "numpy" else "auto"
    answer = find_answer(summarize(recording, design, backend=backend, detrend="linear", on_progress=on_progress))
    if answer.frequency_hz is None:
        raise OptionError(f"no peak stands out in {recording.source}, so there is no band to take; give --band LO:HI")
    found = []
    for peak, width, remark in zip(answer.peaks.frequency, answer.peaks.width, answer.remarks, strict=True):
        if peak == answer.frequency_hz or remark in (None, BROAD):  # and not a harmonic, or the codec's
            reach = min(max(_ABOUT_A_PEAK * peak, 2 * width), peak / 2)
            band = float(f"{peak - reach:.3g}"), min(float(f"{peak + reach:.3g}"), fs / 2)
            found.append(_Target(band, float(peak)))
    return found


def _chosen(recording: Recording, targets: list[_Target], mode: str) -> tuple[_Target, str]:
    """The mode that suits the first target, or the first target that suits the mode."""
    if mode == "auto":
        return targets[0], Changes(recording).kind_in(targets[0].band)
    if len(targets) == 1:
        return targets[0], mode
    changes = Changes(recording)
    return next((each for each in targets if changes.kind_in(each.band) == mode), targets[0]), mode


def _design_for(band: Band, fs: float, pictures: int, size: int | None) -> Design:
    low, high = band
    if size is None:
        spacing = min((high - low) / _BINS_IN_THE_BAND, low / _BINS_BELOW_IT or math.inf)
        size = min(math.ceil(fs / spacing), _MOST_CLIPS * pictures)
    size = validate.integer("size", size, 8, limits.MAX_SIZE)
    limits.check_memory(budget.DESIGN_BYTES * size, f"a window of {size:,} pictures", "give a smaller --size")
    first = max(math.floor(low * size / fs - _SKIRT + 0.5), _FIRST_DEAF_BIN if low else 0)
    last = min(math.ceil(high * size / fs + _SKIRT - 0.5), size // 2)
    if high * size / fs < first:
        raise OptionError(
            f"{counted(min(size, pictures), 'picture')} are too few for anything as slow as {high:g} Hz; "
            "give a higher --band, a longer clip or a larger --size"
        )
    return Design(size, fs=fs, bins=range(first, last + 1), window="blackman")


def _magnified(
    recording: Recording,
    pictures: Iterator[Picture],
    magnifier: Magnifier,
    design: Design,
    backend: str,
    notify: Notify,
) -> Iterator[Picture]:
    """What is measured in the pictures is a recording too, with the clip's gaps."""
    waiting = collections.deque[tuple[Picture, np.ndarray]]()

    def measured() -> Iterator[np.ndarray]:
        while batch := list(itertools.islice(pictures, _BATCH)):
            channels = np.stack([magnifier.measure(picture.planes) for picture in batch])
            waiting.extend(zip(batch, channels, strict=True))
            yield channels

    of_the_clip: dict[str, Any] = {"_gaps": counts_of(recording).gaps}
    of_the_clip |= {"source": recording.source, "samples": recording.samples}
    source = Source(replace(Recording.from_blocks(measured()), **of_the_clip), _BATCH, window=1)
    options = Options(backend=backend, gains=Gains.checked(design, 1, 0))
    for bands in zero_phase(source, source.blocks(), design, options, notify):
        for band in bands:
            picture, channels = waiting.popleft()
            yield picture._replace(planes=magnifier.apply(picture.planes, channels, band))
    for note in source.notes():
        notify(note)


def magnify_video(
    recording: Recording,
    path: PathLike,
    *,
    band: Any = None,
    gain: float | None = None,
    mode: str = "auto",
    size: int | None = None,
    backend: str = "auto",
    on_start: Callable[[Magnification], None] | None = None,
    on_note: Callable[[str], None] | None = None,
    on_progress: Callable[[int], None] | None = None,
) -> Magnification:
    """Write a copy of a clip in which the changes within a band are `gain` times as large.

    Args:
        path: .mkv or .avi, which are lossless; or .mp4 or .mov.
        band: (low, high) in Hz. By default it lies about the clip's strongest peak of the kind that `mode` asks for.
        gain: By default 50 for colour, and 10 for motion.
        mode: "colour" for changes of colour and brightness, or "motion". By default, the one that the band holds.
        size: Pictures in the window. By default it puts eight bins in the band.
        on_start: Called once the band is known.
        on_note: Called with anything that the user should know. By default it is added to `recording.notes`.
        on_progress: Called with the number of pictures read while a peak is looked for, and then of those written.

    >>> flicker = 100 + np.cos(2 * np.pi * np.arange(200) / 6)
    >>> np.save("clip.npy", np.broadcast_to(256 * flicker[:, None, None], (200, 8, 8)).astype(np.uint16))
    >>> done = magnify_video(open_recording("clip.npy", fs=30), "clip.mkv", band=(4, 6), gain=20)
    >>> print(round(open_recording("clip.mkv").read()[60].mean() / 256))
    120
    """
    mode = validate.choice("mode", "colour" if mode == "color" else mode, ("auto", *MODES))
    gain = None if gain is None else validate.finite("gain", gain)
    backend = Options(backend=backend).backend
    if not recording.is_video or recording.samples is None:
        raise ValueError(f"{recording.source} is no video file, so it has nothing to magnify; see gpu-sdft filter")
    fs = rate_of(recording)
    if recording.samples < _FEWEST_PICTURES:
        raise ValueError(
            f"{recording.source} has {counted(recording.samples, 'picture')}; give {_FEWEST_PICTURES} or more"
        )
    kind_of(path)
    check_not_source(path, (recording.source, *recording.files))
    check_writable(path)

    given = [] if band is None else [_Target(checked_bands("--band", tuple(band), fs, two_sided=False)[0])]
    (band, peak), mode = _chosen(recording, given or _targets(recording, fs, on_progress), mode)
    gain = MODES[mode].USUAL_GAIN if gain is None else gain
    done = Magnification(band, gain, mode, _design_for(band, fs, recording.samples, size), peak)
    footage = footage_of(recording, fs)
    first = next(pictures := footage.pictures())
    magnifier = MODES[mode](first.planes, footage.bits, footage.colour_planes, gain)
    picture_bytes, size = sum(plane.nbytes for plane in first.planes), done.design.size
    parts = {
        "half a window of pictures": min(size // 2 + 4 * _BATCH, recording.samples) * picture_bytes,
        "the filter": magnifier.sample_bytes * (3 * size + 8 * len(done.design.freqs) + 8 * _BATCH),
        "the codecs and the work on one picture": _WORKING_PICTURES * picture_bytes,
    }
    budget.check(parts, f"magnifying {recording.source}", "give a wider or higher --band, or a smaller --size")
    if on_start:
        on_start(done)

    def notify(note: str) -> None:
        (on_note or recording.notes.append)(Note(note))

    with writing_video(path, footage, notify) as write:
        made = _magnified(recording, itertools.chain([first], pictures), magnifier, done.design, backend, notify)
        for number, picture in enumerate(made):
            write(picture)
            if on_progress:
                on_progress(number + 1)
    if (share := magnifier.bounded / recording.samples) > _OFTEN and gain != 1:
        notify(f"in {share:.0%} of the clip, {magnifier.TOO_LARGE}")
    return done
