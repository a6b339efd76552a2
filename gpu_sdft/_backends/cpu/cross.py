"""Adds frames' power, and their products with a reference's frames, to totals in double precision."""

import numpy as np

from . import workers
from .codegen import compiler
from .codegen.record import Address, Record
from .codegen.simd import Kernel, Memory, Rotor, Shape, Value
from .layout import Jobs
from .windows.job import FLUSH_FRAMES

VALUES_PER_THREAD = 2**16


class CrossJob(Record):
    first_channel: int  # of this thread's
    end_channel: int  # one past its last
    channels: int  # in a frame
    bins: int  # in a channel's frame
    frames: int  # how many
    values: Address  # (frames, channels, bins), complex
    reference: Address  # (frames, bins), complex, times the frames' weights
    weights: Address  # (frames)
    totals: Address  # (channels, columns), with the powers first
    columns: int  # of the totals
    cross: Address  # (channels, bins), complex
    squares: Address  # this thread's running sums of one channel's parts, squared
    products: Address  # and of its products


def add_products(kernel: Kernel, _block: Value, _out: Value, _position: Value) -> None:
    """It has a driver's arguments, so that helpers can run it."""
    lanes, reals, frames = kernel.lanes, kernel["bins"] * 2, kernel["frames"]
    squares, products = kernel.memory("squares"), kernel.memory("products")

    def add(total: Memory, value: Value, valid: Value | None) -> None:
        total.store(total.load(value.lanes, valid) + value.convert(np.float64), valid)

    for channel in kernel.range(kernel["first_channel"], kernel["end_channel"]):
        for first in kernel.range(0, frames, FLUSH_FRAMES):
            for frame in kernel.range(first, (first + FLUSH_FRAMES).minimum(frames)):
                row = kernel.memory("values") + (frame * kernel["channels"] + channel) * reals
                reference, weight = (
                    kernel.memory("reference") + frame * reals,
                    (kernel.memory("weights") + frame).load(),
                )
                for i, valid in kernel.vectors(reals, lanes):
                    value, rotor = (
                        (row + i).load(lanes, valid),
                        Rotor((reference + i).load(lanes, valid), conjugate=True),
                    )
                    (row + i).prefetch(kernel["channels"] * reals * kernel.real.itemsize)
                    (squares + i).store((squares + i).load(lanes) + value * value * weight)
                    (products + i).store(rotor.times(value, plus=(products + i).load(lanes)))
            totals = kernel.memory("totals", np.float64) + channel * kernel["columns"]
            for i, valid in kernel.vectors(reals, lanes):
                square = (squares + i).load(lanes)
                add(totals + (i >> 1), square.evens() + square.odds(), valid and valid >> 1)
                add(kernel.memory("cross", np.float64) + (channel * reals + i), (products + i).load(lanes), valid)
                (squares + i).store(kernel.full(0))
                (products + i).store(kernel.full(0))


def add_cross(
    frames: np.ndarray,
    reference: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
    cross: np.ndarray,
    threads: int | None,
) -> None:
    """The arrays are C-contiguous, and shaped as `CrossJob` says."""
    (count, channels, bins), real = frames.shape, np.finfo(frames.dtype).dtype
    stage = compiler.stage(add_products, CrossJob, Shape(real.name, compiler.vector_bytes() // real.itemsize))
    weights = weights.astype(real)
    arrays = {
        "values": frames,
        "reference": reference * weights[:, None],
        "weights": weights,
        "totals": totals,
        "cross": cross,
    }
    fields = {"channels": channels, "bins": bins, "frames": count, "columns": totals.shape[1]}
    shares = max(min(threads or workers.default_count(), channels, frames.size // VALUES_PER_THREAD), 1)
    scratch = dict.fromkeys(("squares", "products"), bins * frames.itemsize)
    jobs = Jobs(CrossJob, shares, fields | {name: array.ctypes.data for name, array in arrays.items()}, scratch)
    jobs.share_channels(channels, 1, shares)
    with workers.Helpers.free(shares - 1) as helpers:
        helpers.run(stage, jobs.addresses, 0, 0, 0)
