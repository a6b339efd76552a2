"""From a recording to an answer: each channel's mean spectrum and its peak, in bounded memory."""

import math
import os
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._backends.averaging import Averaging
from ._backends.choice import job_cycles
from ._backends.protocol import Setup
from ._design.design import Design
from ._design.methods import METHODS
from ._measure.mean_removal import MeanRemoval
from ._measure.spectrogram import MOST_CHANNELS, Spectrogram
from ._measure.sums import Sums
from ._stream.bank import Bank
from ._stream.options import Options
from ._stream.stream import setup_for
from ._support import arrays, limits, validate
from ._support.forking import cached_property
from .io import Recording, _results
from .io._budget import Budget
from .io._feed import Feed
from .io._recording import counted

__all__ = ["Summary", "suggest_backend", "suggest_design", "summarize"]

_SMALL_JOB = 2**22  # samples in all windows, which NumPy transforms before compiled code could be loaded
_CORE_HERTZ, _GPU_START_SECONDS, _GPU_LINK_BYTES = 2e9, 3.0, 5e9

OnFrames = Callable[[np.ndarray, np.ndarray], None]


@dataclass(frozen=True)
class Summary:
    """Averages are over the frames after warm-up, with each channel's mean level removed."""

    recording: Recording
    design: Design
    hop: int
    backend: str
    samples: int
    frames: int
    """How many were averaged."""
    power: np.ndarray
    """(*channels, bins)"""
    phase: np.ndarray
    """Of each channel's strongest bin in the last frame, in radians."""
    first_sample: np.ndarray
    spectrogram: np.ndarray | None
    """Power as (columns, channels, bins), for up to 12 channels."""
    spectrogram_edges: np.ndarray
    """The columns' bounds in seconds."""
    notes: list[str]
    algorithm: str = "recursion"

    @cached_property
    def _strongest(self) -> np.ndarray:
        return self.power.argmax(axis=-1)

    @property
    def peak_hz(self) -> float:
        """The strongest bin of the power averaged over channels."""
        return float(self.design.freqs[self.power.reshape(-1, self.power.shape[-1]).mean(axis=0).argmax()])

    @property
    def peaks_hz(self) -> np.ndarray:
        return self.design.freqs[self._strongest]

    @property
    def amplitudes(self) -> np.ndarray:
        """The RMS of each channel's strongest bin, in the design's scaling."""
        return np.sqrt(np.take_along_axis(self.power, self._strongest[..., None], axis=-1)[..., 0])

    @cached_property
    def moving(self) -> np.ndarray:
        """The channels whose peak is a tenth of the strongest ones', and three times the typical bin."""
        amplitudes, bins = self.amplitudes, self.power.shape[-1]
        some = self.power.reshape(-1, bins)[:: max(amplitudes.size // 10_000, 1)]
        noise = 3 * np.sqrt(np.median(some)) if bins >= 8 else 0
        return amplitudes > max(0.1 * np.percentile(amplitudes, 99.9), noise)


def suggest_design(recording: Recording, size: int | None = None, **arguments: Any) -> Design:
    """A design that suits the recording: Hann, reading amplitudes. `arguments` are `Design`'s, and win."""
    if recording.fs is None and (arguments.get("band") is not None or arguments.get("freqs") is not None):
        raise ValueError(f"{recording.source} gives no sample rate, so hertz mean nothing yet; give --fs")
    if size is None:
        samples = recording.samples
        if recording.is_video:
            size = min(64, samples or 64)
        elif samples is None:
            size = 1024
        else:
            size = samples if samples < 2048 else min(4096, 1 << (samples // 4).bit_length() - 1)
        if METHODS[validate.choice("method", arguments.get("method", "refresh"), METHODS)].options:
            size = min(size, (samples or 2**20) // 16, 256)  # fading memory is several windows long
        size = max(size, 4)
    usual: dict[str, Any] = {"fs": recording.fs or 1.0, "onesided": not recording.is_complex, "window": "hann"}
    usual["scaling"] = "spectrum" if recording.is_complex else "amplitude"
    return Design(size, **usual | arguments)


def _suggest_hop(size: int, samples: int | None) -> int:
    """A quarter of the window; for a short recording, one that puts a frame on the first full window."""
    quarter = max(size // 4, 1)
    if samples is None or samples >= size + quarter:
        return quarter
    return next(hop for hop in range(quarter, 0, -1) if size % hop == 0)


def _average_setup(recording: Recording, design: Design, options: Options, averaging: Averaging) -> Setup:
    stored = arrays.sample_type(recording._sample_type)
    precision = options.precision or arrays.natural_precision(recording._sample_type)
    return setup_for(design, replace(options, averaging=averaging), recording.shape, precision, stored)


def suggest_backend(recording: Recording, design: Design, hop: int | None = None, every_frame: bool = False) -> str:
    """Where the job should finish first: "numpy" if it is tiny, "cuda" if it repays starting a GPU, or else "cpu".

    It does not look for a GPU. `every_frame` says that the frames themselves are wanted, as for `out`.
    """
    options = Options(_suggest_hop(design.size, recording.samples) if hop is None else hop)
    setup = _average_setup(recording, design, options, Averaging(None, 0, 0.0, np.zeros(0, int)))
    plan, samples = setup.plan, recording.samples
    if samples is not None and plan.windowed and not every_frame:
        each = design.size * (1 if plan.outputs.on_grid else 1 + plan.bins // 8)
        if setup.channels * (samples + samples // options.hop * each) <= _SMALL_JOB:
            return "numpy"
    # A live source repays a GPU if it would keep half of the cores busy.
    length = max(round(design.fs), design.size) if samples is None else samples
    seconds = job_cycles(setup, length) / (_CORE_HERTZ * limits.cores())
    moved = length * recording._sample_type.itemsize + every_frame * length // options.hop * plan.bins * 8
    start = length / design.fs / 2 if samples is None else _GPU_START_SECONDS
    return "cuda" if seconds > start + setup.channels * moved / _GPU_LINK_BYTES else "cpu"


def summarize(
    recording: Recording,
    design: Design | None = None,
    *,
    hop: int | None = None,
    backend: str = "auto",
    precision: str | None = None,
    out: str | os.PathLike[str] | None = None,
    quantity: str = "magnitude",
    on_progress: Callable[[int], None] | None = None,
    on_frames: OnFrames | None = None,
    on_summary: Callable[[Summary], None] | None = None,
) -> Summary:
    """Average a recording's spectrum, reading the next block while this one is transformed.

    Args:
        design, hop: By default, `suggest_design` and a quarter of its size.
        out: A .zarr, .npz or .csv path for every frame, as `quantity`: "magnitude", "power" or "complex".
        on_progress: Called with the number of samples read so far.
        on_frames: Called with the times and the complex frames after warm-up, less each channel's opening median.
        on_summary: Called before `out` is put in place, so that its failure leaves `out` as it was.
    """
    design = design or suggest_design(recording)
    if design.phase == "origin":
        raise ValueError("summarize cannot take the mean level out with phase='origin'; use 'newest' or 'oldest'")
    hop = _suggest_hop(design.size, recording.samples) if hop is None else hop
    options = Options(hop, backend=backend, precision=precision)
    options.check_against(design)
    notes, settled = [], design.warmup
    if recording.fs is None and design.fs == 1:
        notes.append("the sample rate is unknown, so frequencies are in cycles a sample; give --fs")
    if recording.samples is not None:
        _check_length(recording, recording.samples, design.size, hop, design.size)
        if recording.samples // hop * hop < settled:
            settled = recording.samples // hop * hop
            notes.append(f"the design warms up in {design.warmup:,} samples, so only the last frame counts")

    removal, channels = MeanRemoval(design), math.prod(recording.shape)
    averaging = Averaging(None, -(-settled // hop) * hop, 0.0, removal.leaking)
    Sums.new(design, options, averaging)  # a back end that cannot run says so before anything is read
    setup, expected = (
        _average_setup(recording, design, options, averaging),
        recording.samples and recording.samples // hop,
    )
    writer_bytes = 0 if on_frames else None
    if out:
        value_bytes = (setup.complex_type if quantity == "complex" else setup.real_type).itemsize
        writer_bytes = _results.held_bytes(out, expected, channels * len(design.freqs), value_bytes)
    budget = Budget.of(recording, setup, channels <= MOST_CHANNELS, writer_bytes)
    feed, sums, spectrogram = Feed(recording, budget.block_samples, design.size), None, None
    if channels <= MOST_CHANNELS:
        frames = (expected or 0) - averaging.first_due // hop + 1
        spectrogram = Spectrogram(channels, averaging.columns(setup.plan), budget.spectrogram_columns, frames)

    with _results.writing(out, recording, design, hop, quantity) if out else nullcontext() as write:
        with closing(feed.pieces(hop)) as pieces:
            for piece in pieces:
                if sums is None:
                    sums = Sums.new(design, replace(options, offset=feed.levels), averaging)
                    bank = Bank(design, hop=hop, backend=backend, precision=precision, offset=feed.levels)
                if spectrogram:
                    spectrogram.add(sums, piece)
                else:
                    sums.add(*sums.checked(piece))
                for first in range(0, len(piece) if write or on_frames else 0, step := budget.frames_at_once * hop):
                    _pass_frames(
                        bank, piece[first : first + step], feed, removal, averaging.first_due, on_frames, write
                    )
                if on_progress:
                    on_progress(feed.samples)
            piece = bank = None  # type: ignore[assignment]  # their memory is needed now

        _check_length(recording, feed.samples, design.size, hop, settled)
        if feed.replaced:
            notes.append(f"{counted(feed.replaced, 'NaN or infinite value')}; each takes the value before it")
        assert sums is not None
        summary = _summary(recording, feed, sums, spectrogram, removal, recording.notes + notes)
        if on_summary:
            on_summary(summary)
    return summary


def _pass_frames(
    bank: Bank,
    samples: np.ndarray,
    feed: Feed,
    removal: MeanRemoval,
    first_due: int,
    on_frames: OnFrames | None,
    write: OnFrames | None,
) -> None:
    warm = max((first_due - 1) // bank.hop - bank.position // bank.hop, 0)
    frames = bank.process(samples)
    if feed.gain != 1:
        frames *= feed.gain
    if on_frames and len(frames) > warm:
        on_frames(bank.times[warm:], frames[warm:])
    if write and len(frames):
        restored = frames.copy()
        restored[..., removal.leaking] += feed.gain * feed.levels[:, None] * removal.response[removal.leaking]
        write(bank.times, restored)


def _check_length(recording: Recording, samples: int, size: int, hop: int, needed: int) -> None:
    if samples // hop * hop < needed:
        remedy = "--size" if samples < needed else f"--hop than {hop}"
        raise ValueError(
            f"{recording.source} is too short: it has {counted(samples, 'sample')}, and size {size} needs "
            f"{needed if samples < needed else -(-needed // hop) * hop:,}; give a smaller {remedy}"
        )


def _summary(
    recording: Recording,
    feed: Feed,
    sums: Sums,
    spectrogram: Spectrogram | None,
    removal: MeanRemoval,
    notes: list[str],
) -> Summary:
    stream, means = sums.stream, feed.mean_less_level
    design, hop = stream.design, stream.options.hop
    frames = (stream.position - sums.averaging.first_due) // hop + 1
    columns = spectrogram.finish(sums) if spectrogram else None
    totals = sums.take() if columns is None else columns.sum(axis=0)
    power, strongest = removal.power(totals, means, feed.gain)
    # Every sample was finite, so a frame that was left out, or a sum that is not finite, overflowed.
    if not ((totals[:, -1] == frames).all() and strongest.min() >= 0):
        raise ValueError(f"{recording.source} has values too large for {stream.precision} precision; rescale it")
    counts = np.cumsum([0, *([] if columns is None else columns[:, 0, -1])])
    if columns is not None:
        rows = removal.power(columns.reshape(-1, columns.shape[-1]), np.tile(means, len(columns)), feed.gain)[0]
        columns = rows.reshape(len(columns), *power.shape)
    # A frame describes the middle of its window.
    edges = sums.averaging.first_due + (counts - 0.5) * hop - design.size / 2
    summary = Summary(
        recording,
        design,
        hop,
        stream.backend,
        feed.samples,
        frames,
        power.reshape(*recording.shape, -1),
        np.angle(sums.last_frame(strongest) - means * removal.response[strongest]).reshape(recording.shape),
        (feed.gain * feed.first_sample).reshape(recording.shape),
        columns,
        edges / design.fs,
        notes,
        stream.algorithm,
    )
    vars(summary)["_strongest"] = strongest.reshape(recording.shape)
    return summary
