"""`gpu-sdft analyze`."""

import csv
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text
from typer import Argument, Option

from .. import BackendUnavailable, Bank, Design
from ..io import Recording, open_recording, printable
from ..plot import check_path, plot_summary, save
from ..summary import Summary, suggest_backend, suggest_design, summarize
from . import options
from .progress import progress_bar
from .signals import interruptible

_TABLE_ROWS = 64


def _text(help: str, metavar: str = "TEXT") -> Any:
    return Option(help=help, metavar=metavar)


def analyze(
    file: Annotated[str, Argument(help="A table, audio, video, TIFF stack, .npy or raw file; - for standard input.")],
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
    plot: options.Plot = None,
    as_json: options.Json = False,
    live: Annotated[bool, Option("--live", help="Print a line for each frame as it is made.")] = False,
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
    raw: Annotated[str | None, _text("Raw samples: u8, s16, f32 and so on, or cu8, cs8, cs16, cf32 for IQ.")] = None,
    raw_channels: Annotated[int | None, Option(help="Raw samples: how many channels are interleaved.")] = None,
) -> None:
    """Find the frequencies in a recording or a video."""
    arguments = options.design_arguments(
        band, freqs, method=method, sigma=sigma, horizon=horizon, order=order, zero=zero
    )
    if plot:
        check_path(plot, file)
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
            raw=raw,
            raw_channels=raw_channels,
        )
        if size is None:
            size = suggest_design(recording, method=method, window="rect", bins=[0]).size
        design = suggest_design(recording, size, window=options.parse_window(window, size), **arguments)
        progress(description="Analysing", total=recording.samples)
        with interruptible(recording.stop if recording.samples is None else None):
            summary = summarize(
                recording,
                design,
                hop=hop,
                backend=_pick_backend(backend, suggest_backend(recording, design, hop, bool(out or live))),
                precision=precision,
                out=out,
                quantity=quantity,
                on_progress=lambda samples: progress(completed=samples),
                on_frames=_live_printer(recording, design, as_json) if live else None,
                on_summary=(lambda summary: save(plot_summary(summary), plot)) if plot else None,
            )
    for note in summary.notes:
        print(f"gpu-sdft: note: {printable(note)}", file=sys.stderr)
    if as_json:
        print(json.dumps(_as_dict(summary, window)))
    else:
        _print_report(summary, window, [path for path in (out, plot) if path])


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


def _live_printer(recording: Recording, design: Design, as_json: bool) -> Callable[[np.ndarray, np.ndarray], None]:
    # A live source has no mean yet, so the bins that hear its level are passed over.
    clear = np.abs(design.frequency_response(0.0)) < 1e-3 * np.abs(design.frequency_response(design.freqs[0])).max()
    bins = np.flatnonzero(clear) if clear.any() else np.arange(len(clear))

    def print_lines(times: np.ndarray, frames: np.ndarray) -> None:
        for time, power in zip(times.tolist(), (np.abs(frames[..., bins]) ** 2).mean(axis=1), strict=True):
            peak, amplitude = float(design.freqs[bins[power.argmax()]]), float(power.max()) ** 0.5
            line = {"time": time, "peak_hz": peak, "amplitude": amplitude}
            print(json.dumps(line) if as_json else f"{time:12.6f} s {peak:14.6g} Hz {amplitude:12.5g}")
        sys.stdout.flush()

    def show(times: np.ndarray, frames: np.ndarray) -> None:
        try:
            print_lines(times, frames)
        except OSError:
            # What ends a pipe may take our reader or terminal with it, and must not cost the result.
            if recording.samples is not None:
                raise
            recording.stop()

    return show


def _channel_rows(summary: Summary) -> list[tuple[str, float, float]]:
    peaks, amplitudes = summary.peaks_hz.ravel().tolist(), summary.amplitudes.ravel().tolist()
    return list(zip(summary.recording.channel_names, peaks, amplitudes, strict=True))


def _as_dict(summary: Summary, window: str) -> dict[str, Any]:
    design, recording = summary.design, summary.recording
    result = {
        "fs": design.fs,
        "fs_known": recording.fs is not None,
        "samples": summary.samples,
        "shape": recording.shape,
        "peak_hz": summary.peak_hz,
        "size": design.size,
        "hop": summary.hop,
        "bins": len(design.freqs),
        "method": design.method,
        "window": window,
        "backend": summary.backend,
        "algorithm": summary.algorithm,
        "notes": summary.notes,
    }
    if recording.is_video:
        return result | {"moving_pixels": int(summary.moving.sum())}
    rows = _channel_rows(summary)
    return result | {"channels": [dict(zip(("name", "peak_hz", "amplitude"), row, strict=True)) for row in rows]}


def _extent(recording: Recording, samples: int) -> str:
    if recording.is_video:
        return f"{samples:,} frames of {recording.shape[1]} x {recording.shape[0]} pixels"
    count = len(recording.channel_names)
    return f"{samples:,} samples of {count:,} channel{'s' * (count != 1)}"


def _print_report(summary: Summary, window: str, written: list[Path]) -> None:
    design, recording = summary.design, summary.recording
    hertz = "cycles/sample" if recording.fs is None else "Hz"
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    rate = "an unknown rate" if recording.fs is None else f"{design.fs:.9g} Hz"
    console.print(f"{printable(recording.source)}: {_extent(recording, summary.samples)} at {rate}")
    console.print(
        f"size {design.size}, hop {summary.hop}, window {window}, method {design.method}, backend {summary.backend}; "
        f"{len(design.freqs):,} bins from {design.freqs.min():.6g} to {design.freqs.max():.6g} {hertz}"
    )
    if recording.is_video:
        console.print(f"Moving pixels: {summary.moving.sum():,} ({summary.moving.mean():.1%})")
    else:
        table, rows = Table("Channel", box=None, pad_edge=False), _channel_rows(summary)
        table.columns[0].overflow = "fold"
        for heading in (f"Peak ({hertz})", "Amplitude"):
            table.add_column(heading, justify="right", no_wrap=True)
        if len(rows) > _TABLE_ROWS:
            console.print(f"The {_TABLE_ROWS} strongest channels (--json lists all):")
            rows = sorted(rows, key=lambda row: -row[2])[:_TABLE_ROWS]
        for name, peak, amplitude in rows:
            table.add_row(Text(printable(name)), f"{peak:.8g}" if amplitude else "constant", f"{amplitude:.4g}")
        console.print(table, soft_wrap=False)
    console.print(f"Strongest overall: {summary.peak_hz:.8g} {hertz} (bins are {design.fs / design.size:.4g} wide)")
    for path in written:
        console.print(f"Wrote {printable(str(path))}")
