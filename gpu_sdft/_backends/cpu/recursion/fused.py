"""The modulator and its power in one stage, for a short hop and no window.

The state then stays in registers from frame to frame. Its real and imaginary parts are in separate vectors, so that
power takes no shuffle.
"""

import itertools

from ..codegen.simd import Kernel, Memory, Value, Variable
from ..samples import plane
from .analyzers import state_of, twiddle, vector_pairs

_CHANNELS = 4  # in a tile. With two vectors of bins, their state takes half of the 32 registers


def _parts(first: Value, second: Value) -> tuple[Value, Value]:
    """Two vectors of complex numbers as one of real parts and one of imaginary parts."""
    return first.pick(range(0, 2 * first.lanes, 2), second), first.pick(range(1, 2 * first.lanes, 2), second)


def tabulate(kernel: Kernel, steps: Value, j: Value) -> None:
    """A chunk's twiddles, in parts."""
    for step in kernel.range(0, steps):
        for offset in kernel.range(0, kernel["pitch"], 2 * kernel.lanes):
            parts = _parts(*(twiddle(kernel, j + step, offset + half * kernel.lanes) for half in range(2)))
            for half, part in enumerate(parts):
                (kernel.memory("twiddles") + (step * kernel["pitch"] + offset + half * kernel.lanes)).store(part)


class _Cell:
    """One vector of one channel's bins, in registers."""

    def __init__(self, kernel: Kernel, channel: Value, first_bin: Value, factor: Value) -> None:
        self.first_bin, self.factor = first_bin, factor
        self._memory = state_of(kernel, channel) + first_bin * 2
        halves = self._memory.load(kernel.lanes), (self._memory + kernel.lanes).load(kernel.lanes)
        self.real, self.imaginary = map(Variable, _parts(*halves))

    def put_back(self) -> None:
        self._memory.store(self.real.value.interleave(self.imaginary.value))


def _advance(kernel: Kernel, cells: list[list[_Cell]], firsts: list[Value], step: Value, column: Value) -> None:
    twiddles = [kernel.memory("twiddles") + (step * kernel["pitch"] + first * 2) for first in firsts]
    parts = [(each.load(kernel.lanes), (each + kernel.lanes).load(kernel.lanes)) for each in twiddles]
    for c, vectors in enumerate(cells):
        sample = (plane(kernel, 0) + (step * kernel["width"] + column + c)).load()
        for cell, (cosine, sine) in zip(vectors, parts, strict=True):
            cell.real.value += cosine * sample
            cell.imaginary.value += sine * sample


def modulate_and_emit(
    kernel: Kernel,
    channel: Value,
    count: Value,
    first_step: Value,
    end_step: Value,
    frame: Value,
    wait: Value,
    *,
    output: str,
    whole_vectors: bool,
    streams: bool,
) -> None:
    """The steps count from the chunk's start. `frame` is the next one, which is due in `wait` samples.

    If it `streams`, the frames are aligned, and are written past the cache.
    """
    row = kernel["all_bins"]

    def emit(out: Memory, cell: _Cell) -> None:
        real, imaginary = cell.real.value * cell.factor, cell.imaginary.value * cell.factor
        power, target = real * real + imaginary * imaginary, out + cell.first_bin
        value = power.sqrt() if output == "magnitude" else power
        if streams:
            target.stream(value)
        else:
            target.store(value, None if whole_vectors else kernel["bins"] - cell.first_bin)
            target.prefetch(row * (2 * _CHANNELS * kernel.real.itemsize), to_write=True)

    for tile in kernel.range(0, count, _CHANNELS):
        for firsts in vector_pairs(kernel, kernel["pitch"] >> 1):
            scaled = [(each, (kernel.memory("factor") + each * 2).load(2 * kernel.lanes).evens()) for each in firsts]
            cells = [[_Cell(kernel, channel + tile + c, *each) for each in scaled] for c in range(_CHANNELS)]
            out, due = Variable(kernel["out"] + frame * kernel["frame_bytes"]), Variable(wait)
            for step in kernel.range(first_step, end_step):
                _advance(kernel, cells, firsts, step, tile)
                due.value -= 1
                with kernel.when(due.value.compare("==", 0)):
                    rows = Memory(kernel, out.value, kernel.real) + ((channel + tile) * row + kernel["first_bin"])
                    for c, vectors in enumerate(cells):
                        with kernel.when((tile + c).compare("<", count)):
                            for cell in vectors:
                                emit(rows + row * c, cell)
                    out.value, due.value = out.value + kernel["frame_bytes"], kernel["hop"]
            for cell in itertools.chain(*cells):
                cell.put_back()
    if streams:
        kernel.builder.fence("seq_cst")  # such stores keep no order with later ones
