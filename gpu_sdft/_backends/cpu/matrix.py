"""Adds the products of every pair of channels to cross-spectral matrices. Each is Hermitian, so half are computed."""

from itertools import product

import numpy as np

from . import workers
from .codegen import compiler
from .codegen.record import Address, Record
from .codegen.simd import Kernel, Shape, Value, Variable
from .layout import Jobs, round_up

PACKED_FRAMES, _TILE = 128, 2
_PRODUCTS_PER_THREAD = 2**20


class MatrixJob(Record):
    first_channel: int  # this thread's first bin: `Jobs` shares them out as it does channels
    end_channel: int  # one past its last
    channels: int  # in a frame
    bins: int  # in a channel's frame
    frames: int  # how many
    values: Address  # (frames, channels, bins), complex
    roots: Address  # (frames): the square roots of their weights
    totals: Address  # (channels, columns), with the powers first
    columns: int  # of the totals
    cross: Address  # (bins, channels, channels), complex
    packed: Address  # (tiles of channels, PACKED_FRAMES, channels in a tile, a vector of bins)


def _pack(kernel: Kernel, first_bin: Value, bins: Value, first: Value, frames: Value) -> None:
    lanes, channels = kernel.lanes, kernel["channels"]
    for frame in kernel.range(0, frames):
        root = (kernel.memory("roots") + (first + frame)).load()
        for channel in kernel.range(0, channels):
            row = kernel.memory("values") + (((first + frame) * channels + channel) * kernel["bins"] + first_bin) * 2
            row.prefetch(channels * kernel["bins"] * (2 * kernel.real.itemsize))
            place = ((channel >> 1) * PACKED_FRAMES + frame) * _TILE + (channel & 1)
            (kernel.memory("packed") + place * lanes).store(row.load(lanes, bins * 2) * root)


def _add_tile(kernel: Kernel, row: Value, column: Value, first_bin: Value, bins: Value, frames: Value) -> None:
    lanes, channels, places = kernel.lanes, kernel["channels"], list(product(range(_TILE), repeat=2))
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
        sums = (same.evens() + same.odds()).interleave(other.evens() - other.odds()).convert(np.float64)
        reference, channel = row + i, column + j
        for offset in range(lanes // 2):
            with kernel.when(
                bins.compare(">", offset) & reference.compare("<=", channel) & channel.compare("<", channels)
            ):
                value = sums.pick([2 * offset, 2 * offset + 1])
                matrix = kernel.memory("cross", np.float64) + (first_bin + offset) * channels * channels * 2
                entry = matrix + (reference * channels + channel) * 2
                entry.store(total := entry.load(2) + value)
                (matrix + (channel * channels + reference) * 2).store(total.conjugate())
                with kernel.when(reference.compare("==", channel)):
                    power = kernel.memory("totals", np.float64) + (channel * kernel["columns"] + first_bin + offset)
                    power.store(power.load() + value.lane(0))


def add_matrices(kernel: Kernel, _block: Value, _out: Value, _position: Value) -> None:
    """It has a driver's arguments, so that helpers can run it."""
    for first in kernel.range(0, kernel["frames"], PACKED_FRAMES):
        frames = (kernel["frames"] - first).minimum(PACKED_FRAMES)
        for first_bin in kernel.range(kernel["first_channel"], kernel["end_channel"], kernel.lanes // 2):
            bins = (kernel["end_channel"] - first_bin).minimum(kernel.lanes // 2)
            _pack(kernel, first_bin, bins, first, frames)
            for row in kernel.range(0, kernel["channels"], _TILE):
                for column in kernel.range(row, kernel["channels"], _TILE):
                    _add_tile(kernel, row, column, first_bin, bins, frames)


def add_matrix(
    frames: np.ndarray, weights: np.ndarray, totals: np.ndarray, cross: np.ndarray, threads: int | None
) -> None:
    """The arrays are C-contiguous, and shaped as `MatrixJob` says."""
    (count, channels, bins), real = frames.shape, np.finfo(frames.dtype).dtype
    lanes = compiler.vector_bytes() // real.itemsize
    stage = compiler.stage(add_matrices, MatrixJob, Shape(real.name, lanes))
    arrays = {"values": frames, "roots": np.sqrt(weights).astype(real), "totals": totals, "cross": cross}
    fields = {"channels": channels, "bins": bins, "frames": count, "columns": totals.shape[1]}
    shares = max(
        min(threads or workers.default_count(), bins // lanes, frames.size * channels // _PRODUCTS_PER_THREAD), 1
    )
    scratch = {"packed": round_up(channels, _TILE) * PACKED_FRAMES * compiler.vector_bytes()}
    jobs = Jobs(MatrixJob, shares, fields | {name: array.ctypes.data for name, array in arrays.items()}, scratch)
    jobs.share_channels(bins, lanes // 2, shares)
    with workers.Helpers.free(shares - 1) as helpers:
        helpers.run(stage, jobs.addresses, 0, 0, 0)
