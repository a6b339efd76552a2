"""The FFT's stages. Each lane is its own transform, so nothing is shuffled, and outputs stay where they fall."""

import cmath
import math

import numpy as np

from ..codegen.simd import Kernel, Memory, Value
from .cells import Cell, Conditioning, Line


def _turned(cell: Cell, eighths: int) -> Cell:
    """Times exp(-2 pi i eighths / 8)."""
    if eighths % 2:
        cell = Cell(cell.re + cell.im, cell.im - cell.re) * math.sqrt(0.5)
    return Cell(cell.im, -cell.re) if eighths >= 2 else cell


def butterfly(cells: list[Cell]) -> list[Cell]:
    """The DFT of 1, 2, 4 or 8 cells, or of an odd number."""
    radix = len(cells)
    if radix % 2 == 0:
        evens = butterfly(cells[::2])
        odds = [_turned(cell, 8 * i // radix) for i, cell in enumerate(butterfly(cells[1::2]))]
        pairs = list(zip(evens, odds, strict=True))
        return [even + odd for even, odd in pairs] + [even - odd for even, odd in pairs]
    half = range(1, radix // 2 + 1)
    sums, differences = [cells[i] + cells[-i] for i in half], [cells[i] - cells[-i] for i in half]
    outputs = [sum(sums, cells[0])] * radix
    for k in half:
        turns = [cmath.exp(-2j * math.pi * i * k / radix) for i in half]
        even = sum((cell * turn.real for cell, turn in zip(sums, turns, strict=True)), cells[0])
        first, *rest = (cell * turn.imag for cell, turn in zip(differences, turns, strict=True))
        odd = sum(rest, first).times_i()
        outputs[k], outputs[-k] = even + odd, even - odd
    return outputs


def _store_outputs(kernel: Kernel, line: Line, cells: list[Cell], target: Memory, j: Value | None) -> None:
    """With the twiddles of butterfly `j`, unless this is the last pass."""
    for output, cell in enumerate(butterfly(cells)):
        if output and j is not None:
            cell = cell * Cell.constant(line.table(), j * (len(cells) - 1) + (output - 1))
        apart = line["pitch"] if j is not None else 2 * kernel.lanes * kernel.real.itemsize
        cell.store(Memory(kernel, target.address + apart * output, kernel.real))


def first_pass(kernel: Kernel, address: Value, *, radix: int, conditioning: Conditioning, paired: bool) -> None:
    """From the rows. If `paired`, a real signal's even and odd samples are the parts of one cell."""
    line = Line(kernel, address)

    def cell(index: Value) -> Cell:
        if paired:
            return Cell(*conditioning.sample(kernel, index * 2), *conditioning.sample(kernel, index * 2 + 1))
        return Cell(*[*conditioning.sample(kernel, index), kernel.full(0)][:2])

    for j in kernel.range(0, line["length"]):
        cells = [cell(j + line["length"] * i) for i in range(radix)]
        _store_outputs(kernel, line, cells, line.cells("target") + j * (2 * kernel.lanes), j)


def middle_pass(kernel: Kernel, address: Value, *, radix: int) -> None:
    """In place, on `count` adjacent blocks."""
    line, cell_reals = Line(kernel, address), 2 * kernel.lanes
    for block in kernel.range(0, line["count"]):
        for j in kernel.range(0, line["length"]):
            first = line.cells("target") + (block * line["length"] * radix + j) * cell_reals
            cells = [Cell.load(Memory(kernel, first.address + line["pitch"] * i, kernel.real)) for i in range(radix)]
            _store_outputs(kernel, line, cells, first, j)


def last_pass(kernel: Kernel, address: Value, *, radix: int) -> None:
    line = Line(kernel, address)
    for block in kernel.range(0, line["count"]):
        first = line.cells("target") + block * (2 * kernel.lanes * radix)
        _store_outputs(kernel, line, [Cell.load(first, i) for i in range(radix)], first, None)


def multiply(kernel: Kernel, address: Value) -> None:
    """For Bluestein's convolution: `length` cells from their places, times a table, then zeros up to `count`."""
    line = Line(kernel, address)
    for i in kernel.range(0, line["length"]):
        place = Memory(kernel, kernel["work"] + (line.table("extra", np.int64) + i).load(), kernel.real)
        (Cell.load(place) * Cell.constant(line.table(), i)).store(line.cells("target"), i)
    for i in kernel.range(line["length"], line["count"]):
        Cell(kernel.full(0), kernel.full(0)).store(line.cells("target"), i)
