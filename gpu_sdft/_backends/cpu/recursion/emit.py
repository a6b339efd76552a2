"""The stage that makes a frame: read the analyzers, mix or window, apply phase and scaling, reduce, store."""

from collections.abc import Callable, Iterator

import numpy as np

from ..codegen.simd import Kernel, Memory, Rotor, Value, Variable
from .analyzers import coefficients, state_of, twiddle
from .summing import Summing, add_frame

Reader = Callable[[Value], Value]
"""A vector of bins, given a channel."""

Spans = Iterator[tuple[Value, Value | None, Reader]]
"""For each vector of output bins: its first bin, its length if it is short, and its values."""


def _channels(kernel: Kernel, count: Value) -> Iterator[Value]:
    if kernel.shape.channels == 1:
        yield kernel.index(0)
    else:
        yield from kernel.range(0, count)


def _reader(kernel: Kernel, readout: str | int, channel: Value, j: Value, offset: Value) -> Reader:
    """`readout` is "table" or "recursive" for a modulator, or else the number of rows to weigh."""

    def row(c: Value, number: int) -> Value:
        return (state_of(kernel, channel + c, number) + offset).load(kernel.lanes)

    if readout == "table":
        demodulator = Rotor(twiddle(kernel, j, offset), conjugate=True)
        return lambda c: demodulator.times(row(c, 0))
    if isinstance(readout, str):
        return lambda c: Rotor(row(c, 1), conjugate=True).times(row(c, 0))
    if readout == 1:
        return lambda c: row(c, 0)
    weights = [coefficients(kernel, "cascade", kernel["pitch"] * (1 + number) + offset) for number in range(readout)]
    return lambda c: sum((row(c, i) * weights[i] for i in range(1, readout)), row(c, 0) * weights[0])


def _windowed(kernel: Kernel, raw: Memory, taps: int) -> Spans:
    """Each run is bins whose neighbours lie at the same distances: (first bin, length, each tap's analyzer)."""
    for run in kernel.range(0, kernel["run_count"]):
        record = kernel.memory("runs", np.int64) + run * (2 + taps)
        first, length, *starts = [(record + i).load() for i in range(2 + taps)]
        weights = [kernel.pair(kernel.memory("run_taps") + (run * (4 * taps) + 2 * i)) for i in range(2 * taps)]
        for done, valid in kernel.vectors(length, kernel.lanes // 2):

            def read(c: Value, done: Value = done, starts: list[Value] = starts, w: list[Value] = weights) -> Value:
                values = [(raw + (c * kernel["pitch"] + (start + done) * 2)).load(kernel.lanes) for start in starts]
                same = sum((values[i] * w[2 * i] for i in range(1, taps)), values[0] * w[0])
                crossed = sum((values[i] * w[2 * i + 1] for i in range(1, taps)), values[0] * w[1])
                return same + crossed.swapped()

            yield first + done, valid, read


def _mix(kernel: Kernel, raw: Memory, count: Value) -> Memory:
    """The product with the mixing matrix, which is stored a vector of bins at a time."""
    mixed, tile = kernel.memory("raw"), kernel.shape.channels
    for offset in kernel.range(0, kernel["bins"] * 2, kernel.lanes):
        matrix = kernel.memory("mix") + offset * kernel["analyzers"] * 2
        for first in kernel.range(0, count, tile):
            sums = [[Variable(kernel.full(0)) for _ in range(2)] for _ in range(tile)]
            for a in kernel.range(0, kernel["analyzers"] * 2, 2):
                for part in range(2):
                    row = (matrix + (a + part) * kernel.lanes).load(kernel.lanes)
                    for i in range(tile):
                        sums[i][part].value += row * (raw + ((first + i) * kernel["pitch"] + a + part)).load()
            for i, (real, imaginary) in enumerate(sums):
                (mixed + ((first + i) * kernel["mixed_pitch"] + offset)).store(real.value + imaginary.value)
    return mixed


def _spans(kernel: Kernel, channel: Value, count: Value, j: Value, readout: str | int, taps: int, mix: bool) -> Spans:
    raw = state_of(kernel, channel)
    if mix:
        mixed = _mix(kernel, raw, count)
        for first, valid in kernel.vectors(kernel["bins"], kernel.lanes // 2):
            cells = mixed + first * 2
            yield first, valid, lambda c, cells=cells: (cells + c * kernel["mixed_pitch"]).load(kernel.lanes)  # type: ignore[misc]
    elif not taps:
        for first, valid in kernel.vectors(kernel["bins"], kernel.lanes // 2):
            yield first, valid, _reader(kernel, readout, channel, j, first * 2)
    else:
        if readout != 1:
            raw = kernel.memory("raw")
            for offset in kernel.range(0, kernel["analyzers"] * 2, kernel.lanes):
                read = _reader(kernel, readout, channel, j, offset)
                for c in _channels(kernel, count):
                    (raw + (c * kernel["pitch"] + offset)).store(read(c))
        yield from _windowed(kernel, raw, taps)


def _reduce(kernel: Kernel, powers: Memory, peak: bool) -> Value:
    """One channel's total power, or the frequency of its first strongest bin."""
    lanes = kernel.lanes // 2
    total, strongest = Variable(kernel.full(0, lanes)), Variable(kernel.full(0, lanes))
    for first, valid in kernel.vectors(kernel["bins"], lanes):
        power = (powers + first).load(lanes, valid)
        total.value += power - power if peak else power
        strongest.value = power.maximum(strongest.value)
    result = total.value.reduce(Value.__add__)
    if not peak:
        return result
    most = strongest.value.reduce(Value.maximum)
    found = Variable(kernel.iota(lanes).like((kernel["bins"] - 1).convert(np.int32)))
    for first, valid in kernel.vectors(kernel["bins"], lanes):
        here = (powers + first).load(lanes, valid).compare("==", most)
        found.value = here.select(kernel.iota(lanes) + first.convert(np.int32), found.value).minimum(found.value)
    # `result` is zero, or NaN if any power is not finite or none is above underflow.
    result = most.compare(">=", float(np.finfo(kernel.real).tiny)).select(result, np.nan)
    return (kernel.memory("freqs") + found.value.reduce(Value.minimum).convert(np.int64)).load() + result


def emit(
    kernel: Kernel,
    channel: Value,
    count: Value,
    frame: Value,
    j: Value,
    ahead: Value,
    *,
    readout: str | int,
    taps: int,
    mix: bool,
    output: str,
    rotate: bool,
    summing: Summing | None,
) -> None:
    """`ahead` is the distance to the next call's output, in bytes.

    `rotate` says that the factors are complex; otherwise each is stored twice.
    """
    reduced, parts = summing or output in ("band", "peak"), 2 if output == "complex" else 1
    row = kernel["mixed_pitch"] if summing else kernel["all_bins"] * parts
    out = Memory(kernel, kernel["out"] + frame * kernel["frame_bytes"], kernel.real) + (
        channel if reduced else channel * row + kernel["first_bin"] * parts
    )
    target = kernel.memory("powers") if reduced else out

    merged = readout == "table" and not taps  # one rotation then demodulates and applies the factor
    for first, valid, read in _spans(kernel, channel, count, j, 1 if merged else readout, taps, mix):
        factor = coefficients(kernel, "factor", frame * kernel["factor_pitch"] + first * 2)
        if merged:
            factor = Rotor(twiddle(kernel, j, first * 2), conjugate=True).times(factor if rotate else factor * (1, 0))
        rotor = Rotor(factor)
        for c in _channels(kernel, count):
            value = rotor.times(read(c)) if rotate or merged else read(c) * factor
            if output != "complex":
                square = value * value
                value = (square + square.swapped()).evens()
                value = value.sqrt() if output == "magnitude" else value
            cell = target + (c * row + first * parts)
            cell.store(value, valid and valid * parts)
            if not reduced:  # overlaps the wait for memory with arithmetic, which bypassing the cache does not
                cell.prefetch(ahead, to_write=True)

    if summing:
        for c in _channels(kernel, count):
            add_frame(kernel, summing, target + c * row, channel + c, frame - kernel["early"])
    elif reduced:
        for c in _channels(kernel, count):
            (out + c).store(_reduce(kernel, target + c * row, output == "peak"))
