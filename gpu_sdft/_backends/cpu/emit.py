"""The stage that makes a frame: read the analyzers, mix or window, apply phase and scaling, reduce, store."""

from collections.abc import Callable, Iterator

import numpy as np

from .analyzers import coefficients, state_of, twiddle
from .simd import Kernel, Memory, Rotor, Value, Variable

Reader = Callable[[Value], Value]
"""A vector of bins, given a channel."""

Spans = Iterator[tuple[Value, Value | None, Reader]]
"""For each vector of output bins: its first bin, its length if it is short, and its values."""


def _channels(k: Kernel, count: Value) -> Iterator[Value]:
    if k.shape.channels == 1:
        yield k.index(0)
    else:
        yield from k.range(0, count)


def _reader(k: Kernel, readout: str | int, channel: Value, j: Value, offset: Value) -> Reader:
    """`readout` is "table" or "recursive" for a modulator, or else the number of rows to weigh."""

    def row(c: Value, number: int) -> Value:
        return (state_of(k, channel + c, number) + offset).load(k.lanes)

    if readout == "table":
        demodulator = Rotor(twiddle(k, j, offset), conjugate=True)
        return lambda c: demodulator.times(row(c, 0))
    if isinstance(readout, str):
        return lambda c: Rotor(row(c, 1), conjugate=True).times(row(c, 0))
    if readout == 1:
        return lambda c: row(c, 0)
    weights = [(k.memory("scalars") + (2 + number)).load() for number in range(readout)]
    return lambda c: sum((row(c, i) * weights[i] for i in range(1, readout)), row(c, 0) * weights[0])


def _windowed(k: Kernel, raw: Memory, taps: int) -> Spans:
    """Each run is bins whose neighbours lie at the same distances: (first bin, length, each tap's analyzer)."""
    for run in k.range(0, k["run_count"]):
        record = k.memory("runs", np.int64) + run * (2 + taps)
        first, length, *starts = [(record + i).load() for i in range(2 + taps)]
        weights = [k.pair(k.memory("run_taps") + (run * (4 * taps) + 2 * i)) for i in range(2 * taps)]
        for done, some in k.vectors(length, k.lanes // 2):

            def read(c: Value, done: Value = done, starts: list[Value] = starts, w: list[Value] = weights) -> Value:
                values = [(raw + (c * k["pitch"] + (start + done) * 2)).load(k.lanes) for start in starts]
                same = sum((values[i] * w[2 * i] for i in range(1, taps)), values[0] * w[0])
                crossed = sum((values[i] * w[2 * i + 1] for i in range(1, taps)), values[0] * w[1])
                return same + crossed.swapped()

            yield first + done, some, read


def _mix(k: Kernel, raw: Memory, count: Value) -> Memory:
    """The product with the mixing matrix, which is stored a vector of bins at a time."""
    mixed, tile = k.memory("raw"), k.shape.channels
    for offset in k.range(0, k["bins"] * 2, k.lanes):
        matrix = k.memory("mix") + offset * k["analyzers"] * 2
        for first in k.range(0, count, tile):
            sums = [[Variable(k.full(0)) for _ in range(2)] for _ in range(tile)]
            for a in k.range(0, k["analyzers"] * 2, 2):
                for part in range(2):
                    row = (matrix + (a + part) * k.lanes).load(k.lanes)
                    for i in range(tile):
                        sums[i][part].value += row * (raw + ((first + i) * k["pitch"] + a + part)).load()
            for i, (real, imaginary) in enumerate(sums):
                (mixed + ((first + i) * k["mixed_pitch"] + offset)).store(real.value + imaginary.value)
    return mixed


def _spans(k: Kernel, channel: Value, count: Value, j: Value, readout: str | int, taps: int, mix: bool) -> Spans:
    raw = state_of(k, channel)
    if mix:
        mixed = _mix(k, raw, count)
        for first, some in k.vectors(k["bins"], k.lanes // 2):
            cells = mixed + first * 2
            yield first, some, lambda c, cells=cells: (cells + c * k["mixed_pitch"]).load(k.lanes)  # type: ignore[misc]
    elif not taps:
        for first, some in k.vectors(k["bins"], k.lanes // 2):
            yield first, some, _reader(k, readout, channel, j, first * 2)
    else:
        if readout != 1:
            raw = k.memory("raw")
            for offset in k.range(0, k["analyzers"] * 2, k.lanes):
                read = _reader(k, readout, channel, j, offset)
                for c in _channels(k, count):
                    (raw + (c * k["pitch"] + offset)).store(read(c))
        yield from _windowed(k, raw, taps)


def _reduce(k: Kernel, powers: Memory, peak: bool) -> Value:
    """One channel's total power, or the frequency of its first strongest bin."""
    lanes = k.lanes // 2
    total, strongest = Variable(k.full(0, lanes)), Variable(k.full(0, lanes))
    for first, some in k.vectors(k["bins"], lanes):
        power = (powers + first).load(lanes, some)
        total.value += power - power if peak else power
        strongest.value = power.maximum(strongest.value)
    result = total.value.reduce(Value.__add__)
    if not peak:
        return result
    most = strongest.value.reduce(Value.maximum)
    found = Variable(k.iota(lanes).like((k["bins"] - 1).convert(np.int32)))
    for first, some in k.vectors(k["bins"], lanes):
        here = (powers + first).load(lanes, some).compare("==", most)
        found.value = here.select(k.iota(lanes) + first.convert(np.int32), found.value).minimum(found.value)
    # `result` is zero, or NaN if any power is not finite.
    return (k.memory("freqs") + found.value.reduce(Value.minimum).convert(np.int64)).load() + result


def emit(
    k: Kernel,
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
) -> None:
    """`ahead` is the distance to the next call's output, in bytes.

    `rotate` says that the factors are complex; otherwise each is stored twice.
    """
    reduced, parts = output in ("band", "peak"), 2 if output == "complex" else 1
    row = k["bins"] * parts
    out = Memory(k, k["out"] + frame * k["frame_bytes"], k.real) + (channel if reduced else channel * row)
    target = k.memory("powers") if reduced else out

    merged = readout == "table" and not taps  # one rotation then demodulates and applies the factor
    for first, some, read in _spans(k, channel, count, j, 1 if merged else readout, taps, mix):
        factor = coefficients(k, "factor", frame * k["factor_pitch"] + first * 2)
        if merged:
            factor = Rotor(twiddle(k, j, first * 2), conjugate=True).times(factor if rotate else factor * (1, 0))
        rotor = Rotor(factor)
        for c in _channels(k, count):
            value = rotor.times(read(c)) if rotate or merged else read(c) * factor
            if output != "complex":
                square = value * value
                value = (square + square.swapped()).evens()
                value = value.sqrt() if output == "magnitude" else value
            cell = target + (c * row + first * parts)
            cell.store(value, some and some * parts)
            if not reduced:  # overlaps the wait for memory with arithmetic, which bypassing the cache does not
                cell.prefetch(ahead, to_write=True)

    if reduced:
        for c in _channels(k, count):
            (out + c).store(_reduce(k, target + c * row, output == "peak"))
