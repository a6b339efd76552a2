"""A steady tone from the three bins about a frame's strongest peak."""

import math
from typing import Any

import numpy as np

from ...._design.tone_shape import IMAGE_STEPS, RATIO_STEPS
from ..codegen.intrinsics import elements, inlined, record_at, sqrt
from .elementary import angle
from .job import NUMBERS, TILE
from .rows import CANDIDATE, CELL, JOB, search_tile


@inlined
def _power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inlined
def _between(table: int, position: float, steps: int) -> complex:
    below, entries = min(int(position), steps - 1), elements(table, np.complex128)
    share, rise = position - below, entries[below + 1] - entries[below]
    return entries[below] + complex(rise.real * share, rise.imag * share)


@inlined
def _image(job: Any, distance: float, size: float) -> complex:
    """The response to a tone that many bins above, round the circle. It lies from a circle below to half above."""
    distance += size if distance < -size / 2 else 0
    position = abs(distance) * IMAGE_STEPS
    if not position < job.image_length - 1:
        return 0j
    found = _between(job.image, position, job.image_length - 1)
    return found.conjugate() if distance < 0 else found


@inlined
def _ratio(job: Any, below: complex, middle: complex, above: complex, alignment: complex) -> float:
    if not job.coherent:
        a, b, c = sqrt(_power(below)), sqrt(_power(middle)), sqrt(_power(above))
        return (c - a) / (a + 2 * b + c)
    below, above = below * alignment.conjugate(), above * alignment
    difference, total = above - below, below + middle + middle + above
    return (difference.real * total.real + difference.imag * total.imag) / _power(total)


@inlined
def _bin(job: Any, row: int, place: int) -> complex:
    index = row * job.bins + elements(job.columns, np.int64)[place]
    value = elements(job.values, np.complex128)[index] if job.is_double else elements(job.values, np.complex64)[index]
    return value * elements(job.unscale, np.complex128)[place]


@inlined
def _fit(job: Any, row: int, place: int) -> tuple[float, float, float]:
    """The frequency, amplitude and phase."""
    numbers, centre = record_at(job.numbers, NUMBERS, 0), record_at(job.cells, CELL, place).cycles
    alignment, offsets = complex(numbers.alignment_re, numbers.alignment_im), elements(job.offsets, np.float64)
    below, middle, above = _bin(job, row, place - 1), _bin(job, row, place), _bin(job, row, place + 1)
    a, b, c, rounds = below, middle, above, elements(job.rounds, np.int32)[place]
    while True:
        position = (_ratio(job, a, b, c, alignment) - numbers.ratio_first) * numbers.ratio_per_step
        position = min(position, RATIO_STEPS) if position > 0 else 0.0
        entry = min(int(position), RATIO_STEPS - 1)
        offset = offsets[entry] + (offsets[entry + 1] - offsets[entry]) * (position - entry)
        phasor, rounds = b * _between(job.inverse, position, RATIO_STEPS), rounds - 1
        if rounds <= 0:
            break
        distance, mirrored = -(2 * centre + offset), phasor.conjugate()
        a = below - mirrored * _image(job, distance + numbers.spacing, numbers.size)
        b = middle - mirrored * _image(job, distance, numbers.size)
        c = above - mirrored * _image(job, distance - numbers.spacing, numbers.size)

    turns = elements(job.turns, np.float64)[place] + offset * numbers.turns_per_bin
    phase = angle(phasor) + 2 * math.pi * turns
    phase -= 2 * math.pi * np.rint(phase * (0.5 / math.pi))
    return (centre + offset) * numbers.hertz, sqrt(_power(phasor)) * numbers.sides, phase


def fit_tones(address: int, _block: int, _out: int, _position: int) -> None:
    """It has the other drivers' arguments, so that helpers can run it."""
    job = record_at(address, JOB, 0)
    for row in range(job.first_channel, job.end_channel):
        lane = (row - job.first_channel) % TILE
        if not lane:
            search_tile(job, address, row)
        place = int(record_at(job.best, CANDIDATE, lane).place)
        frequency, amplitude, phase = _fit(job, row, place) if place >= 0 else (math.nan, math.nan, math.nan)
        elements(job.frequency, np.float64)[row] = frequency
        if job.is_double:
            elements(job.amplitude, np.float64)[row], elements(job.phase, np.float64)[row] = amplitude, phase
        else:
            elements(job.amplitude, np.float32)[row], elements(job.phase, np.float32)[row] = amplitude, phase
