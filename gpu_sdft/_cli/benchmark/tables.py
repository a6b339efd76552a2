"""The results as Markdown, and what to conclude from them."""

from collections.abc import Iterator
from statistics import geometric_mean

from .race import Row
from .workload import Workload

_TITLES = {"frames": "Frames", "average": "An average", "filter": "A filter"}


def _figure(value: float | None, scale: float = 1) -> str:
    if value is None:
        return ""
    return f"{value * scale:,.0f}" if value * scale >= 100 else f"{value * scale:.3g}"


def table(work: Workload, rows: list[Row], fs: float | None) -> Iterator[str]:
    hop = f", hop {work.hop:,}" * (work.job != "filter")
    yield (
        f"**{_TITLES[work.job]}** of {work.channels:,} channel{'s' * (work.channels > 1)}: size {work.size:,}, "
        f"{len(work.bins):,} bin{'s' * (len(work.bins) > 1)}{hop}, blocks of {work.block:,}, {work.precision} precision"
    )
    rates = ["Samples a second, each channel"] + ["Times real time"] * bool(fs)
    columns = ["Contender", *rates, "Median call, ms", "99th percentile, ms", "Calls timed", "First call, ms", "Check"]
    yield ""
    yield f"| {' | '.join(columns)} |"
    yield "|---" + "|--:" * (len(columns) - 2) + "|---|"
    for row in rows:
        rates = [_figure(row.samples_per_s)] + ([_figure(row.samples_per_s, 1 / fs)] if fs else [])
        calls = [_figure(row.median_s, 1e3), _figure(row.p99_s, 1e3), _figure(row.calls or None)]
        check = f"failed: {row.failure.replace('|', '/')}" if row.failure else f"right to {row.error:.0e}"
        yield f"| {' | '.join([row.name, *rates, *calls, _figure(row.first_call_s, 1e3), check])} |"


def _quickest(races: list[list[Row]], ours: bool, resident: bool) -> tuple[Row, float] | None:
    """By the geometric mean over the jobs, among the contenders that finished them all."""
    speeds = [
        (rows[0], geometric_mean(row.samples_per_s or 0 for row in rows))
        for rows in zip(*races, strict=True)
        if bool(rows[0].backend) == ours and (resident or not rows[0].resident) and not any(row.failure for row in rows)
    ]
    return max(speeds, key=lambda pair: pair[1], default=None)


def advice(races: list[list[Row]]) -> str:
    from_host, anywhere = _quickest(races, ours=True, resident=False), _quickest(races, ours=True, resident=True)
    if from_host is None or anywhere is None:
        return "No back end finished every job, so none can be recommended."
    sentence = f"Use the {from_host[0].backend} back end here"
    if anywhere[0].backend != from_host[0].backend:
        sentence += f", or {anywhere[0].backend} for samples that are already on the GPU"
    if script := _quickest(races, ours=False, resident=False):
        ratio, mean = from_host[1] / script[1], ", as a geometric mean over these jobs" * (len(races) > 1)
        outcome = f"it is {ratio:.1f} times as fast as the {script[0].name}"
        if ratio < 1:
            outcome = f"the {script[0].name} is {1 / ratio:.1f} times as fast, though"
        sentence += f"; from the host's memory, {outcome}{mean}"
    return sentence + "."
