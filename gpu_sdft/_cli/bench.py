"""`gpu-sdft bench`."""

import json
from dataclasses import asdict, replace
from typing import Annotated, Any

from typer import Argument, Exit, Option

from .. import Design
from .._support import limits, validate
from . import machine, options
from .benchmark import tables
from .benchmark.contenders import contenders
from .benchmark.race import Row, race
from .benchmark.script import CORES
from .benchmark.workload import JOBS, STANDARD, TOLERANCES, Workload
from .progress import progress_bar

_USUAL_CHANNELS, _USUAL_SIZE = 64, 256


def _bins(size: int, count: int | None, band: str | None, fs: float | None) -> range:
    every = range(size // 2 + 1)
    if band is None:
        if count is not None and count > len(every):
            raise ValueError(f"--bins {count} is more than the {len(every)} of --size {size}; give fewer")
        return every if count in (None, len(every)) else range(1, (count or 0) + 1)
    if count is not None or fs is None:
        raise ValueError(f"--band {band} is in hertz and says which bins; give it with --fs, and without --bins")
    freqs = Design(size, fs=fs, **options.design_arguments(band, None)).freqs
    return range(round(freqs[0] * size / fs), round(freqs[-1] * size / fs) + 1)


def _as_dict(work: Workload, rows: list[Row], fs: float | None) -> dict[str, Any]:
    real_time = [row.samples_per_s / fs if fs and row.samples_per_s else None for row in rows]
    results = [asdict(row) | {"times_real_time": times} for row, times in zip(rows, real_time, strict=True)]
    return asdict(work) | {"bins": len(work.bins), "first_bin": work.bins.start, "fs": fs, "rows": results}


def bench(
    job: Annotated[str | None, Argument(metavar="JOB", help="frames (the default), average or filter.")] = None,
    channels: Annotated[int | None, Option(min=1, help=f"How many; by default {_USUAL_CHANNELS}.")] = None,
    size: Annotated[int | None, Option(min=4, help=f"Samples in the window; by default {_USUAL_SIZE}.")] = None,
    bins: Annotated[int | None, Option(min=1, help="How many; by default all.")] = None,
    band: options.Band = None,
    hop: Annotated[int | None, Option(min=1, help="Samples between frames; by default a quarter of the size.")] = None,
    block: Annotated[int | None, Option(min=1, help="Samples in a call; by default 16 hops or 4 windows.")] = None,
    precision: options.Precision = None,
    fs: options.Rate = None,
    as_json: options.Json = False,
) -> None:
    """Time your own job, or a standard set, on each back end and against FFT scripts."""
    for name, value, allowed in (("the job", job, JOBS), ("--precision", precision, tuple(TOLERANCES))):
        if value not in (None, *allowed):
            raise ValueError(f"{name} must be one of {', '.join(allowed)}, not {value!r}")
    if job == "filter" and hop is not None:
        raise ValueError(f"--hop {hop} does not apply to a filter, which gives every sample; drop it")
    if fs is not None:
        Design(4, fs=fs)  # refuses a rate that is none
    if any(value is not None for value in (job, channels, size, bins, band, hop, block)):
        size = validate.integer("--size", size or _USUAL_SIZE, 4, limits.MAX_SIZE)
        hop = 1 if job == "filter" else hop or size // 4
        block = block or (4 * size if job == "filter" else 16 * hop)
        chosen = _bins(size, bins, band, fs)
        workloads = [Workload(job or "frames", channels or _USUAL_CHANNELS, size, chosen, hop, block, "single")]
    else:
        workloads = list(STANDARD)
    workloads = [replace(work, precision=precision or work.precision) for work in workloads]

    reasons = {backend: machine.why_unusable(backend) for backend in ("numpy", "cpu", "cuda")}
    usable = [backend for backend, reason in reasons.items() if reason is None]
    setting = {
        "versions": machine.versions(),
        "cpu": f"{machine.processor()}, {CORES} thread{'s' * (CORES > 1)}",
        "gpu": machine.gpu() if "cuda" in usable else None,
        "not_run": {backend: str(reason) for backend, reason in reasons.items() if reason},
    }
    if not as_json:
        print(f"- {setting['versions']}\n- CPU: {setting['cpu']}" + f"\n- GPU: {setting['gpu']}" * ("cuda" in usable))
        print(*(f"- {backend} was not run: {reason}\n" for backend, reason in reasons.items() if reason), sep="")
    races = []
    for work in workloads:
        with progress_bar(hidden=False) as progress:
            races.append(race(work, contenders(usable), lambda step: progress(description=step)))
        if not as_json:
            print(*tables.table(work, races[-1], fs), "", sep="\n", flush=True)
    if as_json:
        jobs = [_as_dict(work, rows, fs) for work, rows in zip(workloads, races, strict=True)]
        print(json.dumps(setting | {"jobs": jobs, "advice": tables.advice(races)}))
    else:
        print(tables.advice(races))
    if all(row.failure for rows in races for row in rows):
        raise Exit(1)
