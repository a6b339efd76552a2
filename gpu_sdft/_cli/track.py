"""`gpu-sdft track`."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .. import plot as pictures
from .. import summary
from .._sinks.rows import Rows
from ..io import printable
from . import job, options
from .outputs import guarding
from .progress import progress_bar
from .reading import Files, open_files, reads_files
from .signals import interruptible
from .streams import print_notes, printing_rows


@reads_files
def track(
    files: Files,
    every: Annotated[float | None, Option(metavar="SECONDS", help="The length of an interval.")] = None,
    size: options.Size = None,
    hop: options.Hop = None,
    band: options.Band = None,
    freqs: options.Freqs = None,
    bands: options.Bands = None,
    reference: options.Reference = None,
    method: options.Method = "refresh",
    window: options.Window = "hann",
    sigma: options.Sigma = None,
    horizon: options.Horizon = None,
    order: options.Order = None,
    zero: options.Zero = None,
    scaling: options.Scaling = None,
    percentiles: options.Percentiles = None,
    detrend: Annotated[str, Option(help="Remove each window's linear or constant trend, or none.")] = "auto",
    backend: options.Backend = "auto",
    precision: options.Precision = None,
    save: Annotated[Path | None, Option(help="Write the rows, or a video's maps: .zarr or .csv.")] = None,
    spectra: Annotated[bool, Option("--spectra", help="Save each interval's spectrum too, to .zarr.")] = False,
    plot: options.Plot = None,
    db: options.Decibels = None,
    log: options.Logarithmic = None,
    as_json: Annotated[bool, Option("--json", help="Print a JSON object for each interval.")] = False,
    overwrite: options.Overwrite = False,
    **reading: Any,
) -> None:
    """Follow the rhythm, and any bands, over time."""
    arguments = options.design_arguments(
        band, freqs, scaling, method=method, sigma=sigma, horizon=horizon, order=order, zero=zero
    )
    chosen, levels = job.DesignOptions(arguments, window, bands), options.percentiles(percentiles)
    if spectra and not save:
        raise ValueError("a track keeps its spectra only in a store; give --save FILE.zarr with --spectra")
    job.import_zarr_quickly(save)
    if plot:
        pictures.check_path(plot, files)

    with progress_bar(hidden=sys.stdout.isatty()) as progress, ExitStack() as stack:
        recording = open_files(files, **reading)
        if size is None:
            pairs = chosen.band_pairs(recording, None)
            usual = summary.suggest_interval(recording) if every is None else every
            size = summary.suggest_track_size(recording, usual, method, arguments.get("band"), pairs, reference)
        design, pairs = chosen.design(recording, size)
        every = summary.suggest_interval(recording, design) if every is None else every
        hop = summary.suggest_track_hop(design, every) if hop is None else hop
        trend = job.detrend_for(detrend, design, hop)
        trend = "constant" if trend == "mean" else trend  # the whole mean is known only at the end
        backend = job.pick_backend(backend, summary.suggest_backend(recording, design, hop))
        spectra_by_time = summary.track(
            recording,
            design,
            every,
            hop=hop,
            backend=backend,
            precision=precision,
            detrend=trend,
            reference=job.reference_index(reference, recording, bool(reading["channels"])),
            percentiles=levels,
            on_progress=lambda samples: progress(completed=samples),
        )

        stack.enter_context(interruptible(recording.stop if recording.samples is None else None))
        stack.enter_context(guarding({"--save": save, "--plot": plot}, files, recording, overwrite))
        picture, rows = pictures.TrackPlot(every, db, log), Rows(recording, design, every, hop, db, as_json)
        sinks: list[Callable[[summary.Interval], None]] = [picture.add] * bool(plot)
        if save:
            sinks.append(stack.enter_context(summary.saving_track(save, recording, design, every, hop, trend, spectra)))
        print_notes(earlier_notes := list(recording.notes))
        progress(description="Tracking", total=recording.samples)
        searcher = "auto" if backend == "cuda" else backend  # a spectrum has come to the host, and is searched there
        for seconds, spectrum in spectra_by_time:
            interval = summary.Interval(recording, seconds, spectrum, pairs, searcher)
            for sink in sinks:
                sink(interval)
            with printing_rows(recording, writes_files=bool(sinks)):
                rows.add(interval)
        if plot:  # before the saved track is put in place, so that a failure here leaves it as it was
            pictures.save(picture.figure(), plot)
    print_notes(recording.notes[len(earlier_notes) :] + rows.notes())
    for path in (save, plot):
        if path:
            print(f"Wrote {printable(str(path))}", file=sys.stderr)
