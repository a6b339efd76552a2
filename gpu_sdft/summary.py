"""From a recording to an answer: each channel's mean spectrum and its peak, in bounded memory."""

import math
import os
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._design.design import Design
from ._design.methods import METHODS
from ._measure.averages import Averages
from ._stream.bank import Bank
from ._support import validate
from .io import Recording, _results
from .io._recording import BLOCK_VALUES, counted, held

__all__ = ["Summary", "suggest_design", "summarize"]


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

    @property
    def peak_hz(self) -> float:
        """The strongest bin of the power averaged over channels."""
        return float(self.design.freqs[self.power.reshape(-1, self.power.shape[-1]).mean(axis=0).argmax()])

    @property
    def peaks_hz(self) -> np.ndarray:
        return self.design.freqs[self.power.argmax(axis=-1)]

    @property
    def amplitudes(self) -> np.ndarray:
        """The RMS of each channel's strongest bin, in the design's scaling."""
        return np.sqrt(self.power.max(axis=-1))

    @property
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
    on_frames: Callable[[np.ndarray, np.ndarray], None] | None = None,
    on_summary: Callable[[Summary], None] | None = None,
) -> Summary:
    """Stream a recording through a bank.

    Args:
        design, hop: By default, `suggest_design` and a quarter of its size.
        out: A .zarr, .npz or .csv path for every frame, as `quantity`: "magnitude", "power" or "complex".
        on_progress: Called with the number of samples read so far.
        on_frames: Called with the times and the complex frames after warm-up, less the first sample's level.
        on_summary: Called before `out` is put in place, so that its failure leaves `out` as it was.
    """
    design = design or suggest_design(recording)
    if design.phase == "origin":
        raise ValueError("summarize cannot take the mean level out with phase='origin'; use 'newest' or 'oldest'")
    hop = _suggest_hop(design.size, recording.samples) if hop is None else hop
    bank = Bank(design, hop=hop, backend=backend, precision=precision, offset="first")
    notes, settled = [], design.warmup
    if recording.fs is None and design.fs == 1:
        notes.append("the sample rate is unknown, so frequencies are in cycles a sample; give --fs")
    if recording.samples is not None:
        _check_length(recording, recording.samples, design.size, hop, design.size)
        if recording.samples // hop * hop < settled:
            settled = recording.samples // hop * hop
            notes.append(f"the design warms up in {design.warmup:,} samples, so only the last frame counts")

    channels, bins = math.prod(recording.shape), len(design.freqs)
    averages = Averages(design, channels)
    length = max(min(BLOCK_VALUES // channels, max(BLOCK_VALUES // (channels * bins), 1) * hop), 1)
    first = previous = level = np.zeros(0)
    replaced = 0
    with _results.writing(out, recording, design, hop, quantity) if out else nullcontext() as write:
        for block in recording.blocks(length):
            block = block.reshape(len(block), channels)
            if block.dtype.kind in "fc" and (bad := int(np.count_nonzero(~np.isfinite(block)))):
                earliest = np.nan_to_num(
                    block[np.isfinite(block).argmax(axis=0), np.arange(channels)], posinf=0, neginf=0
                )
                block, replaced = held(block, previous if bank.position else earliest), replaced + bad
            if not bank.position:
                first = block[0].astype(np.result_type(block.dtype, float))
                level = np.zeros_like(first)
            level += block.sum(axis=0, dtype=first.dtype) - len(block) * first
            previous, before = block[-1], bank.position // hop
            frames = bank.process(block)
            warm = max(-(-settled // hop) - 1 - before, 0)
            averages.add(frames[warm:])
            if on_frames and len(frames) > warm:
                on_frames(bank.times[warm:], frames[warm:])
            if write and len(frames):
                restored = frames.copy()
                restored[..., averages.leaking] += first[:, None] * averages.leak
                write(bank.times, restored)
            if on_progress:
                on_progress(bank.position)

        _check_length(recording, bank.position, design.size, hop, settled)
        if replaced:
            notes.append(f"{counted(replaced, 'NaN or infinite value')}; each takes the value before it")
        summary = _summary(recording, bank, averages, first, level / bank.position, recording.notes + notes)
        if on_summary:
            on_summary(summary)
    return summary


def _check_length(recording: Recording, samples: int, size: int, hop: int, needed: int) -> None:
    if samples // hop * hop < needed:
        remedy = "--size" if samples < needed else f"--hop than {hop}"
        raise ValueError(
            f"{recording.source} is too short: it has {counted(samples, 'sample')}, and size {size} needs "
            f"{needed if samples < needed else -(-needed // hop) * hop:,}; give a smaller {remedy}"
        )


def _summary(
    recording: Recording,
    bank: Bank,
    averages: Averages,
    first: np.ndarray,
    level: np.ndarray,
    notes: list[str],
) -> Summary:
    power = averages.power(averages.count, averages.squares, averages.sums, level)
    if not np.isfinite(power).all():
        raise ValueError(f"{recording.source} has values too large for {bank.precision} precision; rescale it")
    leak = np.zeros(power.shape[1], complex)
    leak[averages.leaking] = averages.leak
    strongest = power.argmax(axis=1)
    phase = np.angle(averages.last[np.arange(len(power)), strongest] - level * leak[strongest])
    columns = [averages.power(*column, level) for column in averages.columns]  # type: ignore[call-arg]
    counts = np.cumsum([0, *(column[0] for column in averages.columns)])
    # A frame describes the middle of its window.
    edges = (bank.position // bank.hop - averages.count + 0.5 + counts) * bank.hop - bank.design.size / 2
    return Summary(
        recording,
        bank.design,
        bank.hop,
        bank.backend,
        bank.position,
        averages.count,
        power.reshape(*recording.shape, -1),
        phase.reshape(recording.shape),
        first.reshape(recording.shape),
        np.array(columns) if columns else None,
        edges / bank.design.fs,
        notes,
    )
