"""A list of peaks for each row. `_backends/peaks/listing.py` is the same in NumPy, and says why."""

import math
from typing import Any

import numpy as np

from ...._design.cells import SIDE_BINS
from ...._design.tone_shape import MOMENT_STEPS, MOST_OFFSET, RATIO_STEPS
from ...peaks import rule
from ..codegen.intrinsics import elements, inlined, record_at, sqrt, subroutine
from .elementary import exp, log
from .job import NUMBERS, ROW, TILE
from .rows import CANDIDATE, CELL, JOB, at, geometric_bias, log_variance, search_tile

MEASURED = np.dtype([(name, float) for name in rule.Measured._fields])
FIELDS, MEASURED_BYTES = len(rule.Measured._fields), MEASURED.itemsize


@subroutine
def _needed(frames: float, z: float) -> float:
    own, floors = 1 / (9 * frames), 1 / (9 * (SIDE_BINS / log_variance(frames) + 0.5))
    spread = sqrt((1 - floors) ** 2 * own + (1 - own) ** 2 * floors - z * z * own * floors)
    cube_root = ((1 - own) * (1 - floors) + z * spread) / ((1 - floors) ** 2 - z * z * floors)
    return max(3 * log(cube_root) + geometric_bias(frames), rule.LEAST_HEIGHT)


@inlined
def _set_noise(job: Any, scale: Any, rows: int) -> None:
    numbers = record_at(scale.numbers, NUMBERS, 0)
    frames, needed = elements(scale.frames, np.float64), elements(scale.needed, np.float64)
    for lane in range(rows):
        worth = record_at(job.rows, ROW, lane).frames * numbers.independent
        if worth != frames[lane]:  # as a rule, all rows are alike
            frames[lane], needed[lane] = worth, _needed(worth, numbers.deviations)


@subroutine
def _is_real(job: Any, lane: int, power: float) -> bool:
    numbers, row = record_at(job.numbers, NUMBERS, 0), record_at(job.rows, ROW, lane)
    tallest = at(job.tallest, lane, 0)
    if not power > tallest * rule.ACCURACY**2:
        return False
    if power > row.rounding + job.counts * rule.WORST_ROUNDING:
        return True
    total = 0.0
    for place in range(job.count):
        total += at(job.power, lane, place)
    is_swinging = job.counts and total * numbers.per_cell > rule.LEAST_SWING
    usual = max(row.rounding, rule.EVEN_ROUNDING) if is_swinging else row.rounding
    most = max(row.rounding, rule.WORST_ROUNDING) if is_swinging else row.rounding
    typical = tallest * numbers.resolution * exp(at(job.sums, lane, job.count) / job.count + geometric_bias(row.frames))
    return power > most or not typical * numbers.per_typical < 2 * usual


@inlined
def _between(table: int, position: float) -> float:
    below, entries = min(int(position), RATIO_STEPS - 1), elements(table, np.float64)
    return entries[below] + (entries[below + 1] - entries[below]) * (position - below)


@inlined
def _steady_moment(job: Any, found: Any, order: int, offset: float) -> float:
    position, middle = (offset / MOST_OFFSET + 1) * (MOMENT_STEPS / 2), job.lobe + job.side + 1
    below, table = min(int(position), MOMENT_STEPS - 1), elements(job.moments, np.float64)
    centre = (order * (MOMENT_STEPS + 1) + below) * 2 * middle + middle
    first, last = centre + int(found.low) - 1, centre + int(found.high)
    lower, upper = table[last] - table[first], table[last + 2 * middle] - table[first + 2 * middle]
    return lower + (upper - lower) * (position - below)


@inlined
def _variance_error(found: Any, numbers: Any, frames: float) -> float:
    share = found.line / found.power
    fourth_powers = ((0.5 - found.low) ** 5 + (0.5 + found.high) ** 5) / 5
    variance = 2 * share * (2 * found.variance**2) + share**2 * fourth_powers
    return sqrt(variance * numbers.overlap / frames) * numbers.spacing**2


@inlined
def _measure_narrow(job: Any, lane: int, found: Any, peak: Any) -> None:
    numbers, place, frames = record_at(job.numbers, NUMBERS, 0), int(found.place), record_at(job.rows, ROW, lane).frames
    cell, spacing, top = record_at(job.cells, CELL, place), numbers.spacing, at(job.power, lane, place)
    noise = max(found.line - top * numbers.own_floor, 0.0)
    below = sqrt(max(at(job.power, lane, place - 1) - noise, 0.0))
    middle = sqrt(max(top - noise, 0.0))
    above = sqrt(max(at(job.power, lane, place + 1) - noise, 0.0))
    position = ((above - below) / (below + 2 * middle + above) - numbers.ratio_first) * numbers.ratio_per_step
    position = min(position, RATIO_STEPS) if position > 0 else 0.0
    offset = _between(job.offsets, position) / spacing
    share = _steady_moment(job, found, 0, offset)
    centre = _steady_moment(job, found, 1, offset) / share
    variance = _steady_moment(job, found, 2, offset) / share - centre**2

    pull = rule.PULL / abs(cell.cycles + offset * spacing) ** 3 + elements(job.image_share, np.float64)[place]
    spread = (found.variance - variance) * spacing**2
    if spread < rule.SURE * (_variance_error(found, numbers, frames) + pull) + rule.NARROWEST**2:
        peak.width, peak.power = 0, numbers.sides * (middle * _between(job.gains_at_offsets, position)) ** 2
    else:
        peak.width, peak.power = sqrt(spread), numbers.sides * found.power / share
        offset += found.centre - centre if cell.per_log != 0 else 0

    scatter = rule.THREE_BINS * max(sqrt(found.line / (top * frames)), found.line / top)
    peak.uncertainty = sqrt((scatter + pull + rule.FINEST) ** 2 + peak.width**2)
    peak.cycles, peak.height = cell.cycles + offset * spacing, found.height
    if cell.lower_weight + cell.upper_weight == 0:
        for other in range(job.count):
            top = min(top, at(job.power, lane, other))
        peak.height = min(log(at(job.power, lane, place) / top), found.height)


@inlined
def _list_of(job: Any, lane: int) -> int:
    return job.lists + lane * 2 * job.wanted * MEASURED_BYTES


@subroutine
def _keep_strongest(job: Any, lane: int, length: int) -> None:
    """Put the row's list in order, without the peaks that have no power."""
    peaks, used = _list_of(job, lane), 0
    fields = elements(peaks, np.float64)
    for index in range(length):
        power, rank = record_at(peaks, MEASURED, index).power, index
        used += power > 0
        while rank and power > record_at(peaks, MEASURED, rank - 1).power:
            for field in range(rank * FIELDS, (rank + 1) * FIELDS):
                fields[field], fields[field - FIELDS] = fields[field - FIELDS], fields[field]
            rank -= 1
    record_at(job.rows, ROW, lane).used = min(used, job.wanted)


@subroutine
def _list_narrow(job: Any, lane: int) -> None:
    length, weakest = 0, math.inf
    while length < job.wanted and record_at(job.best, CANDIDATE, lane * job.wanted + length).place >= 0:
        peak = record_at(_list_of(job, lane), MEASURED, length)
        _measure_narrow(job, lane, record_at(job.best, CANDIDATE, lane * job.wanted + length), peak)
        peak.power = peak.power if _is_real(job, lane, peak.power) else 0
        length, weakest = length + 1, min(weakest, peak.power)
    record_at(job.rows, ROW, lane).unlisted = weakest if length == job.wanted else 0
    _keep_strongest(job, lane, length)


@inlined
def _measure_broad(job: Any, scale: Any, found: Any, peak: Any) -> None:
    spacing = record_at(job.numbers, NUMBERS, 0).spacing * scale.factor
    cycles = record_at(scale.cells, CELL, int(found.place)).cycles
    peak.cycles, peak.height = cycles + found.centre * spacing, found.height
    peak.power = found.power * record_at(job.numbers, NUMBERS, 0).per_cell
    peak.width = sqrt(max(found.variance, 0.0)) * spacing
    peak.uncertainty = sqrt(peak.width**2 + spacing**2 / 12)
    peak.low, peak.high = cycles + (found.low - 0.5) * spacing, cycles + (found.high + 0.5) * spacing


@subroutine
def _join_broad(job: Any, scale: Any, lane: int) -> None:
    row, peaks = record_at(job.rows, ROW, lane), _list_of(job, lane)
    length = row.used
    for rank in range(job.wanted):
        found, peak = record_at(scale.best, CANDIDATE, lane * job.wanted + rank), record_at(peaks, MEASURED, length)
        if found.place < 0:
            break
        _measure_broad(job, scale, found, peak)
        inside = in_tones = 0.0
        for index in range(row.used):
            known = record_at(peaks, MEASURED, index)
            if peak.low <= known.cycles <= peak.high:
                inside, in_tones = inside + known.power, in_tones + known.power * (known.width == 0)
        least = max(2 * inside, row.unlisted * (peak.high - peak.low) / rule.CLOSEST_LINES)
        is_broad = peak.width > record_at(job.numbers, NUMBERS, 0).least_broad
        if is_broad and peak.power > least and _is_real(job, lane, peak.power):
            peak.power, length = peak.power - in_tones, length + 1
    for new in range(row.used, length):
        peak = record_at(peaks, MEASURED, new)
        for index in range(row.used):
            known = record_at(peaks, MEASURED, index)
            if known.width != 0 and peak.low <= known.cycles <= peak.high:
                known.power = 0
    if length > row.used:
        _keep_strongest(job, lane, length)


@inlined
def _write(job: Any, row: int, lane: int) -> None:
    numbers = record_at(job.numbers, NUMBERS, 0)
    for rank in range(job.listed):
        peak, index = record_at(_list_of(job, lane), MEASURED, rank), row * job.listed + rank
        if rank >= record_at(job.rows, ROW, lane).used:
            peak.cycles = peak.power = peak.height = peak.width = peak.uncertainty = math.nan
        elements(job.frequency, np.float64)[index] = peak.cycles * numbers.hertz
        elements(job.width, np.float64)[index] = peak.width * numbers.hertz
        elements(job.uncertainty, np.float64)[index] = peak.uncertainty * numbers.hertz
        amplitude, height = sqrt(peak.power * numbers.sides), peak.height * rule.DECIBELS
        if job.is_double:
            elements(job.amplitude, np.float64)[index], elements(job.prominence, np.float64)[index] = amplitude, height
        else:
            elements(job.amplitude, np.float32)[index], elements(job.prominence, np.float32)[index] = amplitude, height


def list_peaks(address: int, _block: int, _out: int, _position: int) -> None:
    """It has the other drivers' arguments, so that helpers can run it."""
    job = record_at(address, JOB, 0)
    for first in range(job.first_channel, job.end_channel, TILE):
        rows, scale_address = min(job.end_channel - first, TILE), address
        for lane in range(rows):
            row = record_at(job.rows, ROW, lane)
            frames = elements(job.evidence_frames, np.float64)[(first + lane) * job.frames_step]
            row.frames = frames if frames > 1 else 1.0
            row.rounding = elements(job.evidence_rounding, np.float64)[(first + lane) * job.rounding_step]
        while scale_address:
            scale = record_at(scale_address, JOB, 0)
            scale.end_channel = job.end_channel
            _set_noise(job, scale, rows)
            search_tile(scale, scale_address, first)
            for lane in range(rows):
                if scale_address == address:
                    _list_narrow(job, lane)
                else:
                    _join_broad(job, scale, lane)
            scale_address = scale.coarser
        for lane in range(rows):
            _write(job, first + lane, lane)
