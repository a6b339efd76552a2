"""The pass over a whole recording, with all that its answer will need."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from .._design.design import Design
from .._measure.settings import Reference
from .._pipeline.defaults import suggest_design, suggest_hop
from .._pipeline.every_frame import EveryFrame, OnFrames
from .._pipeline.spectra import Pass
from .._pipeline.spectrogram import Spectrogram
from .._stream.options import Options
from .._support.wording import OptionError
from ..io import Recording
from ..io._writers import frames as frame_files
from .edge_frames import EdgeFrames
from .last_frame import last_frame
from .summary import Extras, Summary
from .thumbnails import Thumbnails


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
    job = Pass(recording, design, options, detrend, reference, percentiles, is_whole=True)
    writer_bytes = frame_files.held_bytes(out, job.setup, recording.samples, quantity) if out else 0
    budget = job.allocate(writer_bytes if out or on_frames else None)
    spectrogram = Spectrogram(job, budget.spectrogram_columns) if budget.spectrogram_columns else None
    thumbnails = Thumbnails(recording, budget.thumbnail_values) if recording.is_video else None
    edge_frames = EdgeFrames(design, hop) if not thumbnails and EdgeFrames.suit(job.setup) else None
    job.source.watchers += [each.add for each in (thumbnails, edge_frames) if each]

    with frame_files.writing(out, recording, design, hop, quantity) if out else nullcontext() as write:
        on_block = EveryFrame(job, budget.frames_at_once, on_frames, write).add if write or on_frames else None
        for frame, _ in job.intervals(spectrogram.last_frame_with if spectrogram else None, on_progress, on_block):
            if spectrogram:
                spectrogram.take(frame)
        summary = _summary_of(job, spectrogram, reference, Extras(backend, edge_frames, thumbnails, _last_frame(job)))
        if on_summary:
            on_summary(summary)
    return summary


def _last_frame(job: Pass) -> Callable[[np.ndarray], np.ndarray]:
    average, gain, removal = job.average, job.source.counts.gain, job.removal
    return lambda bins: gain * (last_frame(average, bins) - removal.means * removal.response[bins])


def _summary_of(job: Pass, spectrogram: Spectrogram | None, reference: Reference, extras: Extras) -> Summary:
    recording, source, stream, totals = job.recording, job.source, job.average.stream, job.average.host_totals()
    columns, edges = spectrogram.finish() if spectrogram else (None, np.atleast_1d(job.seconds_of(-0.5)))
    if spectrogram:
        spectrogram.whole.histogram, totals = totals.histogram, spectrogram.whole
    spectrum = job.spectrum(totals, job.frames)
    if not spectrum.count.any():
        raise OptionError(f"every window of {recording.source} holds missing samples; give a smaller --size")

    def phase() -> np.ndarray:
        assert extras.last_frame is not None
        return np.angle(extras.last_frame(spectrum.power.argmax(axis=-1).ravel())).reshape(recording.shape)

    return Summary(
        recording=recording,
        design=job.design,
        hop=job.hop,
        backend=stream.backend,
        samples=source.samples,
        frames=job.frames,
        power=totals.power.reshape(*recording.shape, -1),
        phase=phase,
        first_sample=(source.counts.gain * source.first_sample).reshape(recording.shape),
        spectrogram=columns,
        spectrogram_edges=edges,
        notes=recording.notes + job.notes(),
        algorithm=stream.algorithm,
        detrend=job.detrend,
        reference=reference,
        spectrum=spectrum,
        _extras=extras,
    )
