"""Adds the products of every pair of channels to their totals. Each bin's matrix is Hermitian, so half are computed."""

from itertools import product

import numpy as np

from .. import welch
from ..averaging import Tally
from ..protocol import Setup
from ..totals import Totals
from . import workers
from .codegen import compiler
from .codegen.record import Address, Record
from .codegen.simd import Kernel, Memory, Shape, Value, Variable
from .layout import Jobs, round_up

PACKED_FRAMES, _TILE = 256, 2
_PRODUCTS_PER_THREAD = 2**20


class MatrixJob(Record):
    first_channel: int  # this thread's first bin: `Jobs` shares them out as it does channels
    end_channel: int  # one past its last
    channels: int  # in a frame
    bins: int  # in a channel's frame
    frames: int  # how many
    values: Address  # (frames, channels, bins), complex
    roots: Address  # (frames): the square roots of their weights, over PACKED_FRAMES so that no sum overflows
    totals: Address  # (references, channels, columns)
    columns: int  # of the totals
    cross_column: int  # the first of `cross`
    power_column: int  # the first of `pair_power`
    packed: Address  # (tiles of channels, PACKED_FRAMES, channels in a tile, a vector of bins)
    squares: Address  # (channels, a vector of bins): the packed parts' sums of squares


def _pack(kernel: Kernel, first_bin: Value, bins: Value, first: Value, frames: Value) -> None:
    lanes, channels = kernel.lanes, kernel["channels"]
    for channel in kernel.range(0, channels):
        (kernel.memory("squares") + channel * lanes).store(kernel.full(0))
    for frame in kernel.range(0, frames):
        root = (kernel.memory("roots") + (first + frame)).load()
        for channel in kernel.range(0, channels):
            row = kernel.memory("values") + (((first + frame) * channels + channel) * kernel["bins"] + first_bin) * 2
            row.prefetch(channels * kernel["bins"] * (2 * kernel.real.itemsize))
            value, squares = row.load(lanes, bins * 2) * root, kernel.memory("squares") + channel * lanes
            place = ((channel >> 1) * PACKED_FRAMES + frame) * _TILE + (channel & 1)
            (kernel.memory("packed") + place * lanes).store(value)
            squares.store(squares.load(lanes) + value * value)


class _Pair:
    """One pair's totals at a vector of bins."""

    def __init__(self, kernel: Kernel, reference: Value, channel: Value, first_bin: Value) -> None:
        row = kernel.memory("totals", np.float64) + (reference * kernel["channels"] + channel) * kernel["columns"]
        self._kernel, self._channel = kernel, channel
        self._cross = row + (kernel["cross_column"] + first_bin * 2)
        self._power = row + (kernel["power_column"] + first_bin)

    def prefetch(self) -> None:
        for memory in (self._cross, self._cross + (self._kernel.lanes - 1), self._power):
            memory.prefetch(self._kernel.index(0), to_write=True)

    def add(self, cross: Value, bins: Value | None) -> None:
        lanes = self._kernel.lanes
        squares = (self._kernel.memory("squares") + self._channel * lanes).load(lanes)
        _add_wide(self._cross, cross, bins and bins * 2)
        _add_wide(self._power, squares.evens() + squares.odds(), bins)


def _add_wide(totals: Memory, sums: Value, count: Value | None) -> None:
    totals.store(totals.load(sums.lanes, count) + sums.convert(np.float64) * PACKED_FRAMES, count)


def _add_tile(kernel: Kernel, row: Value, column: Value, first_bin: Value, bins: Value | None, frames: Value) -> None:
    lanes, places = kernel.lanes, list(product(range(_TILE), repeat=2))
    upper = {(i, j): _Pair(kernel, row + i, column + j, first_bin) for i, j in places}
    lower = {(i, j): _Pair(kernel, column + j, row + i, first_bin) for i, j in places}
    for pair in (*upper.values(), *lower.values()):
        pair.prefetch()

    alike, crossed = ({place: Variable(kernel.full(0)) for place in places} for _ in range(2))
    for frame in kernel.range(0, frames):
        left, right = (
            [(kernel.memory("packed") + (at * PACKED_FRAMES + frame * _TILE + i) * lanes).load(lanes) for i in (0, 1)]
            for at in (row, column)
        )
        for i, j in places:
            alike[i, j].value = alike[i, j].value + left[i] * right[j]
            crossed[i, j].value = crossed[i, j].value + left[i] * right[j].swapped()

    for i, j in places:
        same, other = alike[i, j].value, crossed[i, j].value
        cross = (same.evens() + same.odds()).interleave(other.evens() - other.odds())
        reference, channel = row + i, column + j
        with kernel.when(reference.compare("<=", channel) & channel.compare("<", kernel["channels"])):
            upper[i, j].add(cross, bins)
            with kernel.when(reference.compare("<", channel)):
                lower[i, j].add(cross.conjugate(), bins)


def add_matrices(kernel: Kernel, _block: Value, _out: Value, _position: Value) -> None:
    """For frames that all count. It has a driver's arguments, so that helpers can run it."""
    for offset, count in kernel.vectors(kernel["end_channel"] - kernel["first_channel"], kernel.lanes // 2):
        first_bin = kernel["first_channel"] + offset
        for first in kernel.range(0, kernel["frames"], PACKED_FRAMES):
            frames = (kernel["frames"] - first).minimum(PACKED_FRAMES)
            _pack(kernel, first_bin, count or kernel.index(kernel.lanes // 2), first, frames)
            for row in kernel.range(0, kernel["channels"], _TILE):
                for column in kernel.range(row, kernel["channels"], _TILE):
                    _add_tile(kernel, row, column, first_bin, count, frames)


class MatrixAdder:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._lanes = setup, compiler.vector_bytes() // setup.real_type.itemsize
        self._stage = compiler.stage(add_matrices, MatrixJob, Shape(setup.real_type.name, self._lanes))

    def add(self, tally: Tally) -> None:
        setup, frames, layout, real = self._setup, tally.frames, tally.totals.layout, self._setup.real_type
        assert frames is not None
        if not np.isfinite(frames[..., 0]).all():  # then each pair has frames of its own, which is rare
            with np.errstate(over="ignore", invalid="ignore"):
                return welch.add_matrix(setup, tally)

        lanes, weights = self._lanes, tally.weights(setup.averaged.fading)
        roots = np.sqrt(weights / PACKED_FRAMES).astype(real)
        fields = {
            "channels": setup.channels,
            "bins": layout.bins,
            "frames": len(frames),
            "values": frames.ctypes.data,
            "roots": roots.ctypes.data,
            "totals": tally.totals.pairs.ctypes.data,
            "columns": layout.pair_columns,
            "cross_column": layout.columns[Totals.cross].start,
            "power_column": layout.columns[Totals.pair_power].start,
        }
        useful = max(min(layout.bins // lanes, frames.size * setup.channels // _PRODUCTS_PER_THREAD), 1)
        shares = min(setup.threads or workers.default_count(), useful)
        row_bytes = round_up(setup.channels, _TILE) * compiler.vector_bytes()
        jobs = Jobs(MatrixJob, shares, fields, {"packed": PACKED_FRAMES * row_bytes, "squares": row_bytes})
        jobs.share_channels(layout.bins, lanes // 2, shares)
        with workers.Helpers.free(shares - 1) as helpers:
            helpers.run(self._stage, jobs.addresses, 0, 0, 0)
        tally.totals.pair_weight[...] += weights.sum()
