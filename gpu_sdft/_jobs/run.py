"""One pass over a recording, in bounded memory."""

import os
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from .._backends.averaging import Averaging
from .._design.design import Design, plan_of
from .._measure.average import Average, Reference, checked_reference, flat_index
from .._measure.averager import averaging_for
from .._measure.mean_removal import MeanRemoval
from .._measure.spectrogram import MOST_CHANNELS, Spectrogram
from .._measure.spectrum import independent_frames
from .._stream.bank import Bank, bank_with
from .._stream.options import Options
from .._support import validate
from ..io import Recording, _results
from ..io._recording import counted, is_timed
from .budget import Budget
from .feed import Feed
from .suggestions import average_setup, suggest_design, suggest_hop
from .summary import Summary
from .verdict import judge_overall

OnFrames = Callable[[np.ndarray, np.ndarray], None]


def summarize(
    recording: Recording,
    design: Design | None = None,
    *,
    hop: int | None = None,
    backend: str = "auto",
    precision: str | None = None,
    detrend: str | None = "mean",
    reference: Reference = None,
    out: str | os.PathLike[str] | None = None,
    quantity: str = "magnitude",
    on_progress: Callable[[int], None] | None = None,
    on_frames: OnFrames | None = None,
    on_summary: Callable[[Summary], None] | None = None,
) -> Summary:
    """Average a recording's spectrum, reading the next block while this one is transformed.

    Args:
        design, hop: By default, `suggest_design` and a quarter of its size.
        detrend: "mean" removes each channel's mean over the whole recording. The others are `Averager`'s.
        reference: For cross-spectra: a channel's index, or the "mean" of all. It makes "mean" "constant".
        out: A .zarr, .npz or .csv path for every frame, as `quantity`: "magnitude", "power" or "complex".
        on_progress: Called with the number of samples read so far.
        on_frames: Called with the times and the complex frames after warm-up, less each channel's opening median.
        on_summary: Called before `out` is put in place, so that its failure leaves `out` as it was.
    """
    design = design or suggest_design(recording)
    if design.phase == "origin":
        raise ValueError("summarize cannot take the mean level out with phase='origin'; use 'newest' or 'oldest'")
    hop = suggest_hop(design.size, recording.samples) if hop is None else hop
    options = Options(hop, backend=backend, precision=precision)
    options.check_against(design)
    notes, settled = [], design.warmup
    if not is_timed(recording, design.fs):
        notes.append("the sample rate is unknown, so frequencies are in cycles a sample; give --fs")
    if recording.samples is not None:
        _check_length(recording, recording.samples, design.size, hop, design.size)
        if recording.samples // hop * hop < settled:
            settled = recording.samples // hop * hop
            notes.append(f"the design warms up in {design.warmup:,} samples, so only the last frame counts")

    job = _Job(recording, design, options, -(-settled // hop) * hop, detrend, reference)
    writer_bytes = 0 if on_frames else None
    if out:
        value_bytes = (job.setup.complex_type if quantity == "complex" else job.setup.real_type).itemsize
        frames = recording.samples and recording.samples // hop
        writer_bytes = _results.held_bytes(out, frames, job.setup.channels * len(design.freqs), value_bytes)
    job.allocate(writer_bytes)

    with _results.writing(out, recording, design, hop, quantity) if out else nullcontext() as write:
        job.run(on_progress, on_frames, write)
        _check_length(recording, job.feed.samples, design.size, hop, settled)
        summary = job.summary(recording.notes + notes + job.feed.notes())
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


@dataclass
class _Job:
    recording: Recording
    design: Design
    options: Options
    first_due: int
    detrend: str | None
    reference: Reference

    def __post_init__(self) -> None:
        recording, design = self.recording, self.design
        self._against: Reference = None
        if self.reference is not None:
            given = self.reference if isinstance(self.reference, str) else checked_reference(self.reference)
            self._against = "external" if isinstance(given, str | None) else flat_index(given, recording.shape)
            if isinstance(given, str):
                validate.choice("reference", given, ("mean",))
            self.detrend = "constant" if self.detrend == "mean" else self.detrend
        each_window = None if self.detrend == "mean" else self.detrend
        if each_window is not None:
            validate.choice("detrend", each_window, ("mean", "constant", "linear"))
        averaging_for(design, self.options.hop, each_window, None)
        self._removal = MeanRemoval(design, self.detrend == "mean")
        each_window = each_window if plan_of(design).windowed else None
        self._averaging = Averaging(each_window, self.first_due, 0.0, self._removal.summed)
        # A back end that cannot run says so before anything is read.
        self._average = Average.new(design, self.options, self._averaging, self._against)
        self.setup = average_setup(recording, design, self.options, self._average.sums.averaging)

    def allocate(self, writer_bytes: int | None) -> None:
        setup, hop, few = self.setup, self.options.hop, self.setup.channels <= MOST_CHANNELS
        self._budget = budget = Budget.of(self.recording, setup, few, writer_bytes)
        self.feed = Feed(self.recording, budget.block_samples, self.design.size, self.detrend == "mean")
        frames, width = (
            (self.recording.samples or 0) // hop - self.first_due // hop + 1,
            self._averaging.columns(setup.plan),
        )
        self._spectrogram = Spectrogram(setup.channels, width, budget.spectrogram_columns, frames) if few else None

    def run(
        self, on_progress: Callable[[int], None] | None, on_frames: OnFrames | None, write: OnFrames | None
    ) -> None:
        options, feed, bank = self.options, self.feed, None
        with closing(feed.pieces(options.hop)) as pieces:
            for piece in pieces:
                if bank is None:
                    centred = replace(options, offset=feed.levels)
                    self._average = Average.new(self.design, centred, self._averaging, self._against)
                    bank = bank_with(self.design, centred)
                if self._spectrogram:
                    self._spectrogram.add(self._average.sums, piece, self._add)
                else:
                    self._add(piece)
                step = self._budget.frames_at_once * options.hop
                for first in range(0, len(piece) if write or on_frames else 0, step):
                    self._pass_frames(bank, piece[first : first + step], on_frames, write)
                if on_progress:
                    on_progress(feed.samples)

    def _add(self, piece: np.ndarray) -> None:
        if self._against != "external":
            self._average.add(piece)
        else:
            self._average.add(piece, piece.mean(axis=1, dtype=np.result_type(piece, float)) - self.feed.levels.mean())

    def _pass_frames(self, bank: Bank, samples: np.ndarray, on_frames: OnFrames | None, write: OnFrames | None) -> None:
        feed, removal = self.feed, self._removal
        warm = max((self.first_due - 1) // bank.hop - bank.position // bank.hop, 0)
        frames = bank.process(samples)
        if feed.gain != 1:
            frames *= feed.gain
        if on_frames and len(frames) > warm:
            on_frames(bank.times[warm:], frames[warm:])
        if write and len(frames):
            restored = frames.copy()
            restored[..., removal.leaking] += feed.gain * feed.levels[:, None] * removal.response[removal.leaking]
            write(bank.times, restored)

    def summary(self, notes: list[str]) -> Summary:
        recording, design, feed, removal, sums = (
            self.recording,
            self.design,
            self.feed,
            self._removal,
            self._average.sums,
        )
        stream, hop, shape, means = sums.stream, self.options.hop, recording.shape, feed.mean_less_level
        frames = (stream.position - self.first_due) // hop + 1
        columns = self._spectrogram.finish(sums) if self._spectrogram else None
        totals = sums.take() if columns is None else columns.sum(axis=0)
        with stream.engine.working():
            pairs = [each.reshape(*shape, -1) for each in self._average.pair_means(totals)]
        power, strongest = removal.power(totals, means, feed.gain)
        # Every sample was finite, so a frame that was left out, or a sum that is not finite, overflowed.
        if not ((totals[:, -1] == frames).all() and strongest.min() >= 0):
            raise ValueError(f"{recording.source} has values too large for {stream.precision} precision; rescale it")
        counts = np.cumsum([0, *([] if columns is None else columns[:, 0, -1])])
        if columns is not None:
            rows = removal.power(columns.reshape(-1, columns.shape[-1]), np.tile(means, len(columns)), feed.gain)[0]
            columns = rows.reshape(len(columns), *power.shape)

        mean_power, worth = np.ones(len(power)) @ power / len(power), independent_frames(frames, design, hop)
        common = int(judge_overall(mean_power, design, worth, len(power) * recording.is_video).bin[0])
        bins = np.stack([strongest, np.full_like(strongest, common)], axis=1)
        last = feed.gain * (sums.last_frame(bins) - means[:, None] * removal.response[bins])
        summary = Summary(
            recording,
            design,
            hop,
            stream.backend,
            feed.samples,
            frames,
            power.reshape(*shape, -1),
            np.angle(last[:, 0]).reshape(shape),
            (feed.gain * feed.first_sample).reshape(shape),
            columns,
            (self.first_due + (counts - 0.5) * hop - design.size / 2) / design.fs,  # a frame describes its middle
            notes,
            stream.algorithm,
            self.detrend,
            self.reference,
            (pairs[0] * feed.gain**2, pairs[1], pairs[2]) if pairs else Summary._pairs,
            (common, last[:, 1].reshape(shape)),
        )
        vars(summary).update(_strongest=strongest.reshape(shape), mean_power=mean_power)  # each is a pass over a video
        return summary
