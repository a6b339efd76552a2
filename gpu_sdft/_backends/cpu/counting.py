"""The numeric loop of histogram.py."""

import math
from typing import Any

import numpy as np

from ..histogram import LEVELS, LOWER, PER_OCTAVE, ROW, TOP, UNIT_LEVEL, ZEROS
from .codegen.intrinsics import elements, inlined, record_at
from .histogram import CountJob

JOB = CountJob.dtype()
_TILE = 128  # rows, whose busy columns stay in the first-level cache
_FRACTION_BITS = 10
_LOGS = np.log2(1 + (np.arange(2**_FRACTION_BITS) + 0.5) / 2**_FRACTION_BITS)  # to 0.002 dB


@inlined
def _level(power: float) -> int:
    bits = np.float64(power).view(np.int64)
    octaves = (bits >> 52) - 1023 + _LOGS[(bits >> (52 - _FRACTION_BITS)) & (2**_FRACTION_BITS - 1)]
    return int(octaves * PER_OCTAVE + UNIT_LEVEL)


@inlined
def _add(counts: Any, row: int, power: float) -> None:
    level, top = _level(power), np.int64(counts[row + TOP])
    if power == 0:
        counts[row + ZEROS] += 1
    elif level + LEVELS <= top:
        counts[row + LOWER] += 1
    else:
        if level > top:
            for claimed in range(top + 1, min(level, top + LEVELS) + 1 if top else 0):
                counts[row + LOWER] += counts[row + (claimed & (LEVELS - 1))]
                counts[row + (claimed & (LEVELS - 1))] = 0
            counts[row + TOP] = level
        counts[row + (level & (LEVELS - 1))] += 1


def count(address: int, _block: int, _out: int, _position: int) -> None:
    job = record_at(address, JOB, 0)
    singles, doubles = elements(job.values, np.float32), elements(job.values, np.float64)
    counts = elements(job.histogram, np.uint32)
    for first in range(job.first_channel, job.end_channel, _TILE):
        for frame in range(job.frames):
            for row in range(first, min(first + _TILE, job.end_channel)):
                at = 2 * (frame * job.rows + row)
                real = doubles[at] if job.is_double else np.float64(singles[at])
                imaginary = doubles[at + 1] if job.is_double else np.float64(singles[at + 1])
                power = real * real + imaginary * imaginary
                if power < math.inf:
                    _add(counts, row * ROW, power)
