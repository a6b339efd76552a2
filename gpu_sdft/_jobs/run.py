"""One pass over a recording, in bounded memory."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from .._design.design import Design
from .._measure.settings import Reference
from .._stream.options import Options
from .._support.wording import OptionError
from ..io import Recording
from ..io._recording import counted, is_timed
from ..io._writers import frames as frame_files
from .reading import OnFrames, Reading
from .suggestions import suggest_design, suggest_hop
from .summary import Summary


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
    percentiles: Any = None,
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
        percentiles: As for `Averager`. They, too, make "mean" "constant".

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> summary = summarize(open_recording("hum.npy", fs=1000), Design(200, fs=1000))
    >>> print(summary.design.freqs[summary.power.argmax()])
    50.0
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

    job = Reading(recording, design, options, -(-settled // hop) * hop, detrend, reference, percentiles)
    writer_bytes = 0 if on_frames else None
    if out:
        value_bytes = (job.setup.complex_type if quantity == "complex" else job.setup.real_type).itemsize
        frames = recording.samples and recording.samples // hop
        writer_bytes = frame_files.held_bytes(out, frames, job.setup.channels * len(design.freqs), value_bytes)
    job.allocate(writer_bytes)

    with frame_files.writing(out, recording, design, hop, quantity) if out else nullcontext() as write:
        job.run(on_progress, on_frames, write)
        _check_length(recording, job.feed.samples, design.size, hop, settled)
        summary = job.summary(recording.notes + notes + job.feed.notes())
        if on_summary:
            on_summary(summary)
    return summary


def _check_length(recording: Recording, samples: int, size: int, hop: int, needed: int) -> None:
    if samples // hop * hop < needed:
        remedy = "--size" if samples < needed else f"--hop than {hop}"
        raise OptionError(
            f"{recording.source} is too short: it has {counted(samples, 'sample')}, and size {size} needs "
            f"{needed if samples < needed else -(-needed // hop) * hop:,}; give a smaller {remedy}"
        )
