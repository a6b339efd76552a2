"""The stage that looks at every cell, with a row in each lane. It marks the local maxima that clear their lines."""

import math
from collections.abc import Callable

import numpy as np

from ...peaks.rule import ROUNDING
from ..codegen.simd import Kernel, Value, Variable, assembled
from .job import TILE

_ROOT_HALF_BITS = int(np.float32(0.5**0.5).view(np.int32))


def _log(x: Value) -> Value:
    """Of numbers from 1 up, in single precision: their exponents, and the series of atanh for what is left."""
    bits = x.reinterpret(np.int32)
    exponent = (bits - _ROOT_HALF_BITS) >> 23
    rest = (bits - (exponent << 23)).reinterpret(np.float32)
    s = (rest - 1) / (rest + 1)
    square = s * s
    return exponent.convert(np.float32) * math.log(2) + s * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))


def _take_power(kernel: Kernel, power_at: Callable[[Value], Value], dtype: str) -> Value:
    """Returns one over the power that heights count from; or 0 for a row that is not all finite."""
    resolution, tallest, check = np.finfo(dtype), Variable(kernel.full(0)), Variable(kernel.full(0))
    for place in kernel.range(0, kernel["count"]):
        power = power_at((kernel.memory("columns", np.int64) + place).load()) * (kernel.memory("gains") + place).load()
        (kernel.memory("power") + place * TILE).store(power)
        tallest.value = tallest.value.maximum(power)
        check.value += power
    kernel.memory("tallest").store(tallest.value)
    least = (tallest.value * (ROUNDING * float(resolution.eps)) ** 2).maximum(float(resolution.tiny))
    return check.value.is_finite().select(kernel.full(1) / least, 0)


def _take_heights(kernel: Kernel, per_least: Value) -> None:
    total = Variable(kernel.full(0))
    for place in kernel.range(0, kernel["count"]):
        ratios = ((kernel.memory("power") + place * TILE).load(TILE) * per_least).maximum(1)
        heights = _log(ratios.convert(np.float32)).convert(np.float64)
        total.value += heights
        (kernel.memory("heights") + place * TILE).store(heights)
        (kernel.memory("sums") + (place + 1) * TILE).store(total.value)


def _mark_hopefuls(kernel: Kernel) -> None:
    needed = kernel.memory("needed").load(TILE)

    def at(field: str, place: Value) -> Value:
        return (kernel.memory(field) + place * TILE).load(TILE)

    for place in kernel.range(1, kernel["count"] - 1):
        line = kernel.full(0)
        for side in range(2):
            first, end = ((kernel.memory("side_ends", np.int64) + (place * 4 + 2 * side + i)).load() for i in range(2))
            weight = (kernel.memory("side_weights") + (place * 2 + side)).load()
            line += (at("sums", end) - at("sums", first)) * weight
        power = at("power", place)
        hopeful = power.compare(">", at("power", place - 1)) & power.compare(">=", at("power", place + 1))
        hopeful &= (at("heights", place) - line).compare(">", needed)
        (kernel.memory("hopefuls", np.int64) + place).store(hopeful.bits())


def load_tile(kernel: Kernel, first_row: Value, last_row: Value, *, dtype: str) -> None:
    """The kernel works in double precision. Lanes past the last row repeat it."""
    rows = [(first_row + lane).minimum(last_row) for lane in range(TILE)]
    values = kernel.memory("values", dtype)
    parts = 2 if values.dtype.kind == "c" else 1

    def power_at(column: Value) -> Value:
        bins = [values + (row * kernel["bins"] + column) * parts for row in rows]
        re, *im = (assembled([(each + part).load() for each in bins]).convert(np.float64) for part in range(parts))
        return re * re + im[0] * im[0] if im else re

    _take_heights(kernel, _take_power(kernel, power_at, dtype))
    _mark_hopefuls(kernel)


def pool_tile(kernel: Kernel, _first_row: Value, _last_row: Value, *, dtype: str) -> None:
    """The same for a coarser scale, from the power of the tile's bins."""

    def power_at(column: Value) -> Value:
        total, first = Variable(kernel.full(0)), column * kernel["factor"]
        for place in kernel.range(first, first + kernel["factor"]):
            total.value += (kernel.memory("pooled") + place * TILE).load(TILE)
        return total.value

    _take_heights(kernel, _take_power(kernel, power_at, dtype))
    _mark_hopefuls(kernel)
