"""The cpu back end against the best script, over channels, sizes, bins and hops; and for averaged power."""

import itertools
import sys
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpu_sdft import Averager, Bank, Design

from .scripts import THREADS, Job, best_script

CHANNELS, SIZES, BINS = (1, 8, 64, 2000), (64, 256, 400, 1000, 4096, 8192), (8, 64, 0)
HOPS = {"1": lambda size: 1, "8": lambda size: 8, "size/4": lambda size: size // 4, "size": lambda size: size}
WINDOW_SAMPLES, LEAST_FRAMES = 2**23, 4
TARGET, AWKWARD_TARGET, AVERAGED_TARGET = 1.5, 0.8, 3


class Result(NamedTuple):
    job: Job
    algorithm: str
    seconds: float
    peer: str
    ratio: float


def cell(channels: int, size: int, bins: int, hop: int, **kind: Any) -> Job:
    """A call holds about the same number of window samples everywhere."""
    return Job(channels, size, bins, hop, max(WINDOW_SAMPLES // (channels * size), LEAST_FRAMES) // 2 * 2, **kind)


def grid() -> Iterator[Job]:
    for channels, size, bins, hop in itertools.product(CHANNELS, SIZES, BINS, HOPS.values()):
        if 2 * bins <= size:
            yield cell(channels, size, bins, hop(size))


def other_kinds() -> Iterator[Job]:
    yield from (cell(32, 1024, 0, 256), cell(32, 4096, 0, 1024), cell(8, 400, 0, 160))
    yield from (cell(1, 2048, 0, 512), cell(1, 2048, 16, 256), cell(2, 1024, 0, 256), cell(1, 625, 0, 125))
    for kind in ({"dtype": "float64"}, {"dtype": "complex64"}, {"time_last": True}):
        yield from (cell(1 + ("time_last" in kind), 1024, 0, 512, **kind), cell(64, 1000, 0, 250, **kind))
        yield from (cell(64, 256, 8, 16, **kind), cell(2000, 1024, 32, 256, **kind))


def awkward_sizes() -> Iterator[Job]:
    return (cell(channels, size, 0, size // 4) for size in (448, 1021, 1022, 1088) for channels in (1, 64))


def averages() -> Iterator[Job]:
    yield Job(100_000, 64, 0, 16, 16, "uint8", averaged=True)
    yield Job(100_000, 64, 0, 32, 16, averaged=True)
    yield from (Job(32, size, 0, size // 2, 2**25 // (32 * size), averaged=True) for size in (1024, 4096))


def _ours(job: Job, x: np.ndarray, out: np.ndarray) -> tuple[Bank | Averager, Callable[[], Any]]:
    """A stream that has given the right answer for `x`, and a call for as many further frames."""
    bins = job.chosen if job.bins else None
    design = Design(job.size, bins=bins, window="hann", scaling="none", onesided=not job.is_complex)
    options: dict[str, Any] = {"hop": job.hop, "backend": "cpu", "threads": THREADS}
    block, before = x[-job.frames * job.hop :], x[: -job.frames * job.hop]
    if job.averaged:
        averager = Averager(design, detrend=None, **options)
        averager.update(x)
        job.check("cpu", x, averager.spectrum().power * job.frames)
        return averager, partial(averager.update, block)
    bank = Bank(design, output="power", start=-job.size % job.hop, **options)
    for first in range(0, len(before), len(block)):
        bank.process(before[first : first + len(block)])
    job.check("cpu", x, bank.process(block, out))
    return bank, partial(bank.process, block, out)


def measure(job: Job) -> Result:
    x, out = job.samples(), job.empty_output()
    peer, script = best_script(job, x, out)
    stream, call = _ours(job, x, out)
    # Short calls cover the recursion's 64-sample cycle. Turns alternate, as a shared machine has slow spells.
    calls = -(-64 // (job.frames * job.hop))
    rounds = [(timeit.timeit(call, number=calls) / calls, timeit.timeit(script, number=1)) for _ in range(9)]
    ours, theirs = np.min(rounds, axis=0).tolist()
    return Result(job, stream.algorithm, ours, peer, theirs / ours)


def _line(result: Result, target: float) -> str:
    job = result.job
    kind = f"{job.dtype}{', time last' * job.time_last}"
    return (
        f"{job.channels:>8}{job.size:>6}{job.bins or 'all':>5}{job.hop:>6}  {kind:<19}{result.algorithm:<10}"
        f"{result.seconds * 1e3:>8.2f}  {result.peer:<6}{result.ratio:>7.2f}{'  MISSED' * (result.ratio < target)}"
    )


def table(title: str, jobs: Iterator[Job], target: float) -> list[Result]:
    print(f"\n{title}; target {target:g}")
    print(f"{'Channels':>8}{'Size':>6}{'Bins':>5}{'Hop':>6}  {'Samples':<19}{'Algorithm':<10}{'ms':>8}  Peer    Ratio")
    results = []
    for job in jobs:
        results.append(measure(job))
        print(_line(results[-1], target), flush=True)
    ranked = sorted(results, key=lambda result: result.ratio)
    print(f"Worst, median and best of {len(results)}, of which {sum(each.ratio < target for each in results)} miss:")
    print(*(_line(ranked[index], target) for index in (0, len(ranked) // 2, -1)), sep="\n")
    return results


def draw(results: list[Result], path: Path) -> None:
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    found = {(each.job.channels, each.job.bins, each.job.size, each.job.hop): each for each in results}
    figure = Figure(figsize=(13, 8.5), dpi=90, layout="constrained")
    panels = figure.subplots(len(BINS), len(CHANNELS), sharex=True, sharey=True)
    for (row, bins), (column, channels) in itertools.product(enumerate(BINS), enumerate(CHANNELS)):
        cells = [[found.get((channels, bins, size, hop(size))) for hop in HOPS.values()] for size in SIZES]
        ratios = [[each.ratio if each else np.nan for each in line] for line in cells]
        axes = panels[row, column]
        image = axes.imshow(ratios, cmap="YlGnBu", norm=LogNorm(1, 100), aspect="auto")
        for y, x in np.ndindex(len(SIZES), len(HOPS)):
            if each := cells[y][x]:
                colour = "crimson" if each.ratio < TARGET else "white" if each.ratio > 12 else "black"
                label = f"{each.ratio:.{int(each.ratio < 10)}f} {each.algorithm[0].upper()}"
                axes.text(x, y, label, ha="center", va="center", color=colour, fontsize=10)
        axes.set_xticks(range(len(HOPS)), HOPS)
        axes.set_yticks(range(len(SIZES)), [f"{size:,}" for size in SIZES])
        axes.set_title(f"{channels:,} channel{'s' * (channels > 1)}, {bins or 'all'} bins", fontsize=11)
    figure.suptitle("Times as fast as the best of SciPy, FFTW and BLAS, by the recursion (R), sums (S) or an FFT (F)")
    figure.supxlabel("Hop")
    figure.supylabel("Size")
    figure.colorbar(image, ax=panels, aspect=40, format="%g")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
    print(f"Wrote {path}")


PARTS = {
    "map": lambda: draw(table("The map", grid(), TARGET), Path("build/map.png")),
    "kinds": lambda: table("Everyday settings, other types and layouts", other_kinds(), TARGET),
    "awkward": lambda: table("Sizes with a prime factor over 5", awkward_sizes(), AWKWARD_TARGET),
    "averages": lambda: table("Averaged power", averages(), AVERAGED_TARGET),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
