"""`gpu-sdft analyze`."""

import json
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .._sinks.report import Report
from ..summary import (
    Answer,
    Summary,
    check_answer_path,
    find_answer,
    save_answer,
    suggest_backend,
    suggest_size,
    summarize,
)
from . import job, options
from .live import live_view
from .outputs import guarding
from .progress import progress_bar
from .reading import Files, open_files, reads_files
from .signals import interruptible
from .streams import print_notes


@reads_files
def analyze(
    files: Files,
    size: options.Size = None,
    hop: options.Hop = None,
    band: options.Band = None,
    freqs: options.Freqs = None,
    method: options.Method = "refresh",
    window: options.Window = "hann",
    sigma: options.Sigma = None,
    horizon: options.Horizon = None,
    order: options.Order = None,
    zero: options.Zero = None,
    backend: options.Backend = "auto",
    precision: options.Precision = None,
    out: Annotated[Path | None, Option("--out", "-o", help="Write every frame: .zarr, .npz or .csv.")] = None,
    quantity: Annotated[str, Option(help="What --out holds: magnitude, power or complex.")] = "magnitude",
    save: Annotated[Path | None, Option(help="Write the averaged result, or a video's maps: .zarr or .csv.")] = None,
    reference: options.Reference = None,
    bands: options.Bands = None,
    percentiles: options.Percentiles = None,
    scaling: options.Scaling = None,
    detrend: Annotated[
        str, Option(help="Remove each window's linear or constant trend, the whole mean, or none.")
    ] = "auto",
    plot: options.Plot = None,
    db: options.Decibels = None,
    log: options.Logarithmic = None,
    as_json: options.Json = False,
    live: Annotated[bool, Option("--live", help="Redraw the spectrum; if piped, print a line a frame.")] = False,
    overwrite: options.Overwrite = False,
    **reading: Any,
) -> None:
    """List the peaks in a recording or a video."""
    arguments = options.design_arguments(
        band, freqs, scaling, method=method, sigma=sigma, horizon=horizon, order=order, zero=zero
    )
    chosen, levels = job.DesignOptions(arguments, window, bands), options.percentiles(percentiles)
    job.import_zarr_quickly(out, save)
    if plot:
        from .. import plot as pictures

        pictures.check_path(plot, files)
    if save:
        check_answer_path(save, files)
    with progress_bar(hidden=live) as progress:
        recording = open_files(files, **reading)
        grow, answers = size is None and hop is None, list[Answer]()
        if size is None:
            size = suggest_size(recording, method, arguments.get("band"), chosen.band_pairs(recording, None), reference)
        design, pairs = chosen.design(recording, size)

        def finish(summary: Summary) -> None:
            """Before `out` is put in place, so that a failure here leaves it as it was."""
            answers.append(find_answer(summary, grow, lambda samples: progress(completed=samples)))
            if plot:
                pictures.save(pictures.plot_summary(answers[0], pairs, db, log), plot)
            if save:
                save_answer(answers[0], save, pairs)

        progress(description="Analysing", total=recording.samples)
        ending = interruptible(recording.stop if recording.samples is None else None)
        guard = guarding({"--out": out, "--save": save, "--plot": plot}, files, recording, overwrite)
        view = live_view(recording, design, as_json, writes_files=bool(out or save or plot)) if live else nullcontext()
        with ending, guard, view as on_frames:
            summarize(
                recording,
                design,
                hop=hop,
                backend=job.pick_backend(backend, suggest_backend(recording, design, hop, bool(out or live))),
                precision=precision,
                detrend=job.detrend_for(detrend, design, hop),
                reference=job.reference_index(reference, recording, bool(reading["channels"])),
                out=out,
                quantity=quantity,
                on_progress=lambda samples: progress(completed=samples),
                on_frames=on_frames,
                on_summary=finish,
                percentiles=levels,
            )
    print_notes(answers[0].notes)
    report = Report(answers[0], window, pairs, db)
    if as_json:
        print(json.dumps(report.as_dict()))
    else:
        report.print([path for path in (out, save, plot) if path])
