"""Plans an FFT of any size as a list of passes, by decimation in frequency."""

import math
from typing import NamedTuple

import numpy as np

from ...._design.tuning import cis
from ...choice import LARGEST_RADIX, is_smooth
from . import fft
from .cells import Conditioning
from .emit import Reader
from .program import Program

CACHED_BYTES = 16 * 1024  # blocks up to this size go through all their passes before the next begins


class Spectra(NamedTuple):
    """Where bins lie among a tile's cells. The arrays have a row for each bin, as the reader takes them."""

    reader: Reader
    places: np.ndarray
    weights: np.ndarray


def _radices(length: int) -> list[int]:
    """Radix 4 fits sixteen registers. Radix 8 nearly does in the last pass, which has no twiddles."""
    twos = (length & -length).bit_length() - 1
    odd: list[int] = []
    length >>= twos
    for prime in range(3, LARGEST_RADIX + 1, 2):
        while length % prime == 0:
            length, odd = length // prime, [*odd, prime]
    last = [] if twos % 2 == 0 else [2] if twos == 1 else [8]
    return [4] * (twos // 2 - (last == [8])) + odd + last or [1]


def _twiddles(length: int, radix: int) -> np.ndarray:
    return cis(-np.outer(np.arange(length // radix), np.arange(1, radix)) / length)


def _passes(program: Program, first: int, radices: list[int], blocks: int, tables: dict[int, int]) -> None:
    """Transform adjacent blocks in place, depth first so that the later passes stay in the cache."""
    if not radices:
        return
    (radix, *rest), length = radices, math.prod(radices)
    block_bytes = length * program.cell_bytes
    if blocks > (fitting := max(CACHED_BYTES // block_bytes, 1)):
        for block in range(0, blocks, fitting):
            _passes(program, first + block * block_bytes, radices, min(fitting, blocks - block), tables)
    elif not rest:
        program.add(fft.last_pass, {"radix": radix}, target=first, count=blocks)
    else:
        if length not in tables:
            tables[length] = program.table(_twiddles(length, radix))
        fields = {"length": length // radix, "pitch": block_bytes // radix, "table": tables[length]}
        program.add(fft.middle_pass, {"radix": radix}, target=first, count=blocks, **fields)
        _passes(program, first, rest, blocks * radix, tables)


def _cell_of(numbers: np.ndarray, radices: list[int]) -> np.ndarray:
    """Where those passes leave each output: its digits, reversed."""
    cells = np.zeros_like(numbers)
    for radix in radices:
        cells, numbers = cells * radix + numbers % radix, numbers // radix
    return cells


def _from_rows(
    program: Program, radices: list[int], conditioning: Conditioning, paired: bool, length: int
) -> np.ndarray:
    """The first pass and those after it. Returns the place of every output."""
    (radix, *rest), cell_bytes = radices, program.cell_bytes
    block = length // radix
    apart = block + (block * cell_bytes % 2048 == 0)  # blocks a power of two apart would share cache sets
    first, tables = program.reserve(radix * apart), {length: 0}
    options = {"radix": radix, "conditioning": conditioning, "paired": paired}
    fields = {"length": block, "pitch": apart * cell_bytes, "table": program.table(_twiddles(length, radix))}
    program.add(fft.first_pass, options, reach=program.size, target=first, **fields)
    for start in range(radix) if apart > block else [0]:
        _passes(program, first + start * apart * cell_bytes, rest, 1 if apart > block else radix, tables)
    numbers = np.arange(length)
    within = _cell_of(numbers // radix, rest) if rest else numbers // radix
    return first + (numbers % radix * apart + within) * cell_bytes


def _bluestein(
    program: Program, conditioning: Conditioning, paired: bool, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """A length with a large prime factor, as a convolution with a chirp. Returns each output's place and gain."""
    padded = min(odd << max(math.ceil(math.log2((2 * length - 1) / odd)), 0) for odd in (1, 3, 5, 9, 15))
    numbers, radices, cell_bytes = np.arange(length), _radices(padded), program.cell_bytes
    chirp, kernel = cis(-(numbers**2 % (2 * length)) / (2 * length)), np.zeros(padded, complex)
    kernel[numbers] = kernel[-numbers] = chirp.conj()
    places, order = _from_rows(program, [1], conditioning, paired, length), _cell_of(np.arange(padded), radices)
    tables: dict[int, int] = {}
    for factors in (chirp, np.fft.fft(kernel) / padded):
        target = program.reserve(padded)
        fields = {"table": program.table(factors), "extra": program.table(places)}
        program.add(fft.multiply, None, target=target, length=len(factors), count=padded, **fields)
        _passes(program, target, radices, 1, tables)
        places = target + order * cell_bytes
    return places[-numbers], chirp  # a forward transform, read backwards, is the inverse


def fft_bins(program: Program, conditioning: Conditioning, bins: np.ndarray) -> Spectra:
    """Add an FFT of the step's window to the program."""
    size = program.size
    paired = conditioning.parts == 1 and size % 2 == 0
    length = size // 2 if paired else size
    if is_smooth(length):
        places, gains = _from_rows(program, _radices(length), conditioning, paired, length), np.ones(length)
    else:
        places, gains = _bluestein(program, conditioning, paired, length)
    own, mirror = bins % length, -bins % length
    if not paired:
        return Spectra(Reader(), places[own, None], gains[own, None])
    odd_share = -1j * cis(-(bins % size) / size)
    weights = np.stack([gains[own] * (1 + odd_share), gains[mirror].conj() * (1 - odd_share)], axis=1) / 2
    return Spectra(Reader(untangles=True), np.stack([places[own], places[mirror]], axis=1), weights)
