"""`gpu-sdft analyze`."""

import csv
import json
import os
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from .. import BackendUnavailable, Bank, Design, band_power
from .. import plot as pictures
from ..io import Recording, open_recording, printable
from ..summary import (
    Answer,
    Summary,
    check_answer_path,
    find_answer,
    save_answer,
    suggest_backend,
    suggest_design,
    suggest_detrend,
    suggest_size,
    summarize,
)
from . import options, report
from .live import live_view
from .progress import progress_bar
from .signals import interruptible


def _text(help: str, metavar: str = "TEXT") -> Any:
    return Option(help=help, metavar=metavar)


def analyze(
    file: Annotated[
        str, Argument(help="A table, audio, video, array file or folder of pictures; - for standard input.")
    ],
    size: options.Size = None,
    hop: Annotated[int | None, Option(help="Samples between frames.")] = None,
    band: options.Band = None,
    freqs: options.Freqs = None,
    fs: options.Rate = None,
    method: options.Method = "refresh",
    window: options.Window = "hann",
    sigma: options.Sigma = None,
    horizon: options.Horizon = None,
    order: options.Order = None,
    zero: options.Zero = None,
    backend: Annotated[str, Option(help="auto (the quickest for the job), cuda, cpu or numpy.")] = "auto",
    precision: Annotated[str | None, Option(help="single or double.")] = None,
    out: Annotated[Path | None, Option("--out", "-o", help="Write every frame: .zarr, .npz or .csv.")] = None,
    quantity: Annotated[str, Option(help="What --out holds: magnitude, power or complex.")] = "magnitude",
    save: Annotated[Path | None, Option(help="Write the averaged result, or a video's maps: .zarr or .csv.")] = None,
    reference: Annotated[
        str | None, _text("Gain, phase and coherence against a channel, a pixel's X:Y, or mean.", "CHANNEL")
    ] = None,
    bands: Annotated[str | None, _text("The power in each of these bands, in Hz.", "LO:HI,LO:HI")] = None,
    detrend: Annotated[
        str, Option(help="Remove each window's linear or constant trend, the whole mean, or none.")
    ] = "auto",
    plot: options.Plot = None,
    as_json: options.Json = False,
    live: Annotated[bool, Option("--live", help="Redraw the spectrum; if piped, print a line a frame.")] = False,
    channels: Annotated[str | None, _text("Only these, by name or number from 0.", "A,B")] = None,
    resample: Annotated[bool, Option("--resample", help="Interpolate uneven timestamps onto even steps.")] = False,
    time_column: Annotated[str | None, _text("Tables: the column that gives the rate, or none.")] = None,
    time_unit: Annotated[str | None, _text("Tables: s, ms, us, ns, min, h or d.")] = None,
    date_order: Annotated[str | None, _text("Tables: dmy or mdy.")] = None,
    delimiter: Annotated[str | None, _text("Tables: a character, tab or space.")] = None,
    decimal: Annotated[str | None, _text("Tables: the decimal mark, . or ,")] = None,
    encoding: Annotated[str | None, _text("Tables: such as cp1251.")] = None,
    missing: Annotated[str | None, _text("Tables: empty cells hold (default), are zero, or are an error.")] = None,
    skip_rows: Annotated[int | None, Option(help="Tables: pass over this many lines first.")] = None,
    colour: Annotated[str | None, Option("--colour", "--color", help="Video: luma, red, green or blue.")] = None,
    crop: Annotated[str | None, _text("Video: a rectangle in pixels.", "X:Y:W:H")] = None,
    downscale: Annotated[int, Option(help="Video: average squares of this many pixels a side.")] = 1,
    axis: Annotated[int | None, Option(help="Arrays: the time axis.")] = None,
    dataset: Annotated[
        str | None, _text("The array, group or sheet to read; or arrays to join as channels.", "NAME")
    ] = None,
    raw: Annotated[str | None, _text("Raw samples: u8, s16, f32 and so on, or cu8, cs8, cs16, cf32 for IQ.")] = None,
    raw_channels: Annotated[int | None, Option(help="Raw samples: how many channels are interleaved.")] = None,
    raw_shape: Annotated[str | None, _text("Raw video: a picture's height and width.", "HxW")] = None,
) -> None:
    """List the peaks in a recording or a video."""
    arguments = options.design_arguments(
        band, freqs, method=method, sigma=sigma, horizon=horizon, order=order, zero=zero
    )
    if plot:
        pictures.check_path(plot, file)
    if save:
        check_answer_path(save, file)
        if out and out.resolve() == save.resolve():
            raise ValueError(f"--out and --save both name {save}; give each its own file")
    with progress_bar(hidden=live) as progress:
        recording = open_recording(
            file,
            fs=fs,
            channels=None if channels is None else next(csv.reader([channels], skipinitialspace=True), []),
            crop=None if crop is None else tuple(options.numbers("--crop", crop, "X:Y:W:H in pixels", int, 4)),
            downscale=downscale,
            resample=resample,
            time_column=time_column,
            time_unit=time_unit,
            date_order=date_order,
            delimiter=delimiter,
            decimal=decimal,
            encoding=encoding,
            missing=missing,
            skip_rows=skip_rows,
            colour=colour,
            axis=axis,
            dataset=dataset,
            raw=raw,
            raw_shape=raw_shape,
            raw_channels=raw_channels,
        )
        grow = size is None and hop is None
        pairs, answers = _band_pairs(bands, recording), list[Answer]()
        if size is None:
            size = suggest_size(recording, method, arguments.get("band"), pairs, reference)
        design = suggest_design(recording, size, window=options.parse_window(window, size), **arguments)
        if pairs:
            band_power(np.zeros(len(design.freqs)), design, pairs)  # which refuses now what it would at the end

        def finish(summary: Summary) -> None:
            """Before `out` is put in place, so that a failure here leaves it as it was."""
            answers.append(find_answer(summary, grow, lambda samples: progress(completed=samples)))
            if plot:
                pictures.save(pictures.plot_summary(answers[0]), plot)
            if save:
                save_answer(answers[0], save, pairs)

        progress(description="Analysing", total=recording.samples)
        ending = interruptible(recording.stop if recording.samples is None else None)
        with ending, live_view(recording, design, as_json) if live else nullcontext() as on_frames:
            summarize(
                recording,
                design,
                hop=hop,
                backend=_pick_backend(backend, suggest_backend(recording, design, hop, bool(out or live))),
                precision=precision,
                detrend=suggest_detrend(design, hop) if detrend == "auto" else None if detrend == "none" else detrend,
                reference=_reference_index(reference, recording),
                out=out,
                quantity=quantity,
                on_progress=lambda samples: progress(completed=samples),
                on_frames=on_frames,
                on_summary=finish,
            )
    for note in answers[0].notes:
        print(f"gpu-sdft: note: {printable(note)}", file=sys.stderr)
    if as_json:
        print(json.dumps(report.as_dict(answers[0], window, pairs)))
    else:
        report.print_report(answers[0], window, pairs, [path for path in (out, save, plot) if path])


def _band_pairs(text: str | None, recording: Recording) -> report.Bands:
    if text is None:
        return None
    if recording.fs is None:
        raise ValueError(f"{recording.source} gives no sample rate, so hertz mean nothing yet; give --fs")
    ends = [options.numbers("--bands", part, "LO:HI in Hz, such as 8:12,13:30", count=2) for part in text.split(",")]
    return [(low, high) for low, high in ends]


def _reference_index(text: str | None, recording: Recording) -> int | tuple[int, int] | str | None:
    if text is None or (text == "mean" and text not in (recording.names or ())):
        return text
    if not recording.is_video:
        return recording.channel_index(text)
    x, y = options.numbers("--reference", text, "a pixel's X:Y, or mean, for a video", int, 2)
    if not (0 <= x < recording.shape[1] and 0 <= y < recording.shape[0]):
        raise ValueError(
            f"--reference {text} is outside the picture of {recording.shape[1]} x {recording.shape[0]} pixels"
        )
    return y, x


def _pick_backend(name: str, suggested: str) -> str:
    """For a file, unlike an array, "auto" means the quickest for the job; a GPU only if one works."""
    if name != "auto" or os.environ.get("GPU_SDFT_BACKEND", "auto") not in ("", "auto"):
        return name
    if suggested != "cuda":
        return suggested
    try:
        bank = Bank(Design(4), backend="cuda")
    except BackendUnavailable:
        return "cpu"
    try:
        bank.process(np.zeros(4, np.float32))
    except (RuntimeError, MemoryError) as error:
        print(f"gpu-sdft: note: there is a GPU, but {error}", file=sys.stderr)
        return "cpu"
    return "cuda"
