"""Adds frames that are in memory to totals, with bins across the lanes and in double precision."""

import numpy as np

from ..averaging import Tally
from ..protocol import Setup
from ..totals import Bin, Frame, Over, Statistic
from . import workers
from .codegen import compiler
from .codegen.record import Address, Record
from .codegen.simd import Kernel, Memory, Shape, Value, Variable
from .layout import Jobs

VALUES_PER_THREAD = 2**15


class FrameJob(Record):
    first_channel: int  # of this thread's
    end_channel: int  # one past its last
    channels: int  # in a frame
    bins: int  # in a channel's frame
    frames: int  # how many
    values: Address  # (frames, channels, bins), complex
    reference: Address  # (frames, bins), complex
    weights: Address  # (frames), in double precision
    level_bins: Address  # their numbers
    level_count: int  # how many
    own_totals: Address  # (channels, own_columns)
    own_columns: int  # in a row of those
    pair_totals: Address  # (channels, pair_columns)
    pair_columns: int  # in a row of those
    first_columns: Address  # of each statistic, in its row


def _bins_at(row: Memory, first: Value, count: Value | None) -> tuple[Bin, Value]:
    """Half a vector of complex values, and which of them are finite."""
    both = (row + first * 2).load(row.kernel.lanes, count and count * 2).convert(np.float64)
    found = Bin(both.evens(), both.odds())
    return found, (found.re + found.im).is_finite()


def _add(
    kernel: Kernel, statistics: dict[Statistic, Value], channel: Value, first: Value, number: Value, count: Value | None
) -> None:
    """Add the bins from `first` on, over all frames, to these statistics' totals from `number` on."""
    zero, row_reals = kernel.full(0, kernel.lanes // 2).convert(np.float64), kernel["bins"] * 2
    sums = {statistic: [Variable(zero) for _ in range(statistic.parts)] for statistic in statistics}
    for frame in kernel.range(0, kernel["frames"]):
        row = kernel.memory("values") + (frame * kernel["channels"] + channel) * row_reals
        reference, both_count = own, counts = _bins_at(row, first, count)
        if any(statistic.paired for statistic in statistics):
            reference, reference_counts = _bins_at(kernel.memory("reference") + frame * row_reals, first, count)
            both_count = counts & reference_counts
        weight = (kernel.memory("weights", np.float64) + frame).load()
        for statistic, parts in sums.items():
            for total, term in zip(parts, statistic.terms(Frame(own, reference, 0)), strict=True):
                counted = (both_count if statistic.paired else counts).select(zero.like(term), 0)
                total.value += counted * weight if statistic.weighted else counted

    for statistic, parts in sums.items():
        kind = "pair" if statistic.paired else "own"
        totals = kernel.memory(f"{kind}_totals", np.float64) + channel * kernel[f"{kind}_columns"]
        totals += statistics[statistic] + number * statistic.parts
        added = parts[0].value if statistic.parts == 1 else parts[0].value.interleave(parts[1].value)
        valid = count and count * statistic.parts
        totals.store(totals.load(added.lanes, valid) + added, valid)


def add_frames(
    kernel: Kernel, _block: Value, _out: Value, _position: Value, *, statistics: tuple[Statistic, ...]
) -> None:
    """It has a driver's arguments, so that helpers can run it."""
    starts = {each: (kernel.memory("first_columns", np.int64) + i).load() for i, each in enumerate(statistics)}
    by_kind = {over: {each: start for each, start in starts.items() if each.over is over} for over in Over}
    zero, one = kernel.index(0), kernel.index(1)
    for channel in kernel.range(kernel["first_channel"], kernel["end_channel"]):
        for first, count in kernel.vectors(kernel["bins"], kernel.lanes // 2):
            _add(kernel, by_kind[Over.BINS], channel, first, first, count)
        for number in kernel.range(0, kernel["level_count"]):
            level_bin = (kernel.memory("level_bins", np.int64) + number).load()
            _add(kernel, by_kind[Over.LEVEL_BINS], channel, level_bin, number, one)
        _add(kernel, by_kind[Over.CHANNEL], channel, zero, zero, one)


class FrameAdder:
    def __init__(self, setup: Setup) -> None:
        self._setup, layout, real = setup, setup.layout, setup.real_type
        shape = Shape(real.name, compiler.vector_bytes() // real.itemsize)
        self._stage = compiler.stage(add_frames, FrameJob, shape, statistics=layout.frame_by_frame)
        self._tables = {
            "level_bins": np.array(layout.level_bins, np.int64),
            "first_columns": np.array([layout.columns[each].start for each in layout.frame_by_frame], np.int64),
        }
        self._fields = {name: table.ctypes.data for name, table in self._tables.items()} | {
            "channels": setup.channels,
            "bins": layout.bins,
            "level_count": len(layout.level_bins),
            "own_columns": layout.own_columns,
            "pair_columns": layout.pair_columns,
        }
        self._job_sets: dict[int, Jobs] = {}

    def add(self, tally: Tally, frames: np.ndarray) -> None:
        setup, totals = self._setup, tally.totals
        useful = max(min(setup.channels, frames.size // VALUES_PER_THREAD), 1)
        shares = min(setup.threads or workers.default_count(), useful)
        if shares not in self._job_sets:
            self._job_sets[shares] = Jobs(FrameJob, shares, self._fields, {})
            self._job_sets[shares].share_channels(setup.channels, 1, shares)
        jobs, weights = self._job_sets[shares], tally.weights(setup.averaged.fading)
        arrays = {"values": frames, "weights": weights, "own_totals": totals.own, "pair_totals": totals.pairs}
        if tally.reference is not None:
            arrays["reference"] = tally.reference
        jobs.update({"frames": len(frames)} | {name: array.ctypes.data for name, array in arrays.items()})
        with workers.Helpers.free(shares - 1) as helpers:
            helpers.run(self._stage, jobs.addresses, 0, 0, 0)
