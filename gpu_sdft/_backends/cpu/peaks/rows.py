"""The search for peaks, a row at a time. `_backends/peaks/reference.py` is the same in NumPy."""

import math
from typing import Any

import numpy as np

from ...._design.cells import LEAST_SIDE, SIDE_BINS, Role
from ...peaks import rule
from ...peaks.tables import cell_type
from ..codegen.intrinsics import elements, inlined, record_at, run_stage, sqrt, subroutine, trailing_zeros
from .elementary import exp
from .job import NUMBERS, TILE, PeakJob

JOB, CELL = PeakJob.dtype(), cell_type(np.dtype(float))
CANDIDATE = np.dtype([(name, float) for name in rule.Candidates._fields])
FIELDS, CANDIDATE_BYTES = len(rule.Candidates._fields), CANDIDATE.itemsize
LOG_RISE = math.log(rule.RISE)

geometric_bias, log_variance = inlined(rule.geometric_bias), inlined(rule.log_variance)


@inlined
def at(table: int, lane: int, place: int) -> float:
    """One row's entry in one of the tile's tables."""
    return elements(table, np.float64)[place * TILE + lane]


@inlined
def _mean(job: Any, lane: int, place: int, direction: int, nearest: int, cells: int) -> float:
    """The mean height of that many cells, from the one at the distance `nearest` outwards."""
    first = place + nearest if direction > 0 else place - nearest - cells + 1
    first = first if cells else 0
    return (at(job.sums, lane, first + cells) - at(job.sums, lane, first)) * elements(job.inverses, np.float64)[cells]


@subroutine
def _valley(job: Any, lane: int, place: int, direction: int, frames: float, line: float) -> float:
    cell, top = record_at(job.cells, CELL, place), at(job.heights, lane, place)
    reach, other_reach = place - cell.first, cell.last - place
    if direction > 0:
        reach, other_reach = other_reach, reach
    wanted = min(int(np.ceil(rule.VALLEY_FRAMES / SIDE_BINS * job.side / frames)), job.side)
    is_short = reach - job.lobe < LEAST_SIDE
    run = 1 if is_short else min(wanted, reach - job.lobe)
    lowest, nearest = math.inf, 1
    while nearest + run - 1 <= reach and at(job.heights, lane, place + direction * nearest) <= top:
        lowest, nearest = min(lowest, _mean(job, lane, place, direction, nearest, run)), nearest + 1
    single, nearest = math.inf, 1
    while single > lowest and nearest <= reach and at(job.heights, lane, place + direction * nearest) <= top:
        single, nearest = min(single, at(job.heights, lane, place + direction * nearest)), nearest + 1
    lowest = max(lowest, single)
    if not is_short:
        return lowest

    otherwise = line
    if cell.cycles * direction < 0:  # towards zero frequency
        numbers = record_at(job.numbers, NUMBERS, 0)
        is_narrow = 2 * top - at(job.heights, lane, place - 1) - at(job.heights, lane, place + 1) > numbers.bend
        if is_narrow and other_reach - job.lobe >= LEAST_SIDE:
            is_narrow = top - _mean(job, lane, place, -direction, job.lobe + 1, LEAST_SIDE) > numbers.fall
        otherwise = line + cell.drift if is_narrow else math.inf
    return min(lowest + rule.SINGLE_CELL / frames + rule.LEAST_HEIGHT, otherwise)


@subroutine
def _scatter(job: Any, lane: int, place: int, first: int, end: int, line: float, slope: float) -> float:
    if end - first < LEAST_SIDE:
        return math.inf
    total, here = 0.0, record_at(job.cells, CELL, place).log_cycles
    for j in range(first, end):
        expected = line + slope * (record_at(job.cells, CELL, j).log_cycles - here)
        dip = min(at(job.heights, lane, j) - expected, 0.0)
        total += dip * dip
    return 2 * total / (end - first)


@inlined
def _extent(job: Any, lane: int, place: int, direction: int, reach: int, foot: float) -> int:
    lowest, valley = math.inf, 0
    for distance in range(1, reach + 1):
        height = at(job.heights, lane, place + direction * distance)
        if height <= foot:
            return distance - 1
        if height > min(lowest + LOG_RISE, at(job.heights, lane, place)):
            return valley
        if height < lowest:
            lowest, valley = height, distance
    return max(reach, 0)


@inlined
def _judge(job: Any, lane: int, place: int, best: int) -> None:
    """If a local maximum that clears its line is a peak, put it among the `best`, which are in order."""
    cell, top = record_at(job.cells, CELL, place), at(job.heights, lane, place)
    frames = elements(job.frames, np.float64)[lane]
    needed = elements(job.needed, np.float64)[lane]
    if cell.role == Role.NO_PEAK:
        return
    if cell.role == Role.BESIDE_LEVEL and at(job.power, lane, place) <= 2 * at(job.power, lane, job.level):
        return
    lower = _mean(job, lane, place, -1, job.lobe + 1, max(place - job.lobe - cell.first, 0))
    upper = _mean(job, lane, place, 1, job.lobe + 1, max(cell.last - place - job.lobe, 0))
    floor = line = cell.lower_weight * lower + cell.upper_weight * upper
    for direction in (-1, 1):
        floor = max(floor, _valley(job, lane, place, direction, frames, line))
    if not top - floor > needed:
        return
    if top - line - rule.TALLEST_RIPPLE <= needed:
        slope = (upper - lower) * cell.per_log
        scatter = _scatter(job, lane, place, np.int64(cell.first), place - job.lobe, line, slope)
        scatter = min(scatter, _scatter(job, lane, place, place + job.lobe + 1, cell.last + 1, line, slope))
        if scatter < math.inf and top - line - rule.RIPPLE * sqrt(max(scatter - log_variance(frames), 0.0)) <= needed:
            return

    under = line + geometric_bias(frames)
    foot = max(under + rule.LEAST_HEIGHT / 2, floor)
    low, high = (
        -_extent(job, lane, place, -1, place - cell.first, foot),
        _extent(job, lane, place, 1, cell.last - place, foot),
    )
    under = at(job.power, lane, place) * exp(under - top)
    total = first = second = 0.0
    for distance in range(low, high + 1):
        excess = at(job.power, lane, place + distance) - under
        total, first, second = total + excess, first + excess * distance, second + excess * (distance * distance)
    centre = first / total
    variance = second / total - centre * centre
    rank = job.wanted - 1
    if not (variance <= job.widest * job.widest and total > record_at(best, CANDIDATE, rank).power):
        return

    while rank > 0 and total > record_at(best, CANDIDATE, rank - 1).power:
        fields = elements(best + rank * CANDIDATE_BYTES, np.float64)
        for field in range(FIELDS):
            fields[field] = fields[field - FIELDS]
        rank -= 1
    peak = record_at(best, CANDIDATE, rank)
    peak.place, peak.low, peak.high, peak.line = place, low, high, under
    peak.height, peak.power, peak.centre, peak.variance = top - floor, total, centre, variance


@subroutine
def search_tile(job: Any, address: int, first_row: int) -> None:
    """Fill the job's `best` with its `wanted` candidates for each of a tile's rows."""
    rows, best = min(job.end_channel - first_row, TILE), job.best
    for entry in range(rows * job.wanted):
        record_at(best, CANDIDATE, entry).place = -1
        record_at(best, CANDIDATE, entry).power = 0
    run_stage(job.load, address, first_row, first_row + rows - 1)
    for place in range(1, job.count - 1):
        lanes = elements(job.hopefuls, np.int64)[place] & ((1 << rows) - 1)
        while lanes:
            lane, lanes = trailing_zeros(lanes), lanes & (lanes - 1)
            _judge(job, lane, place, best + lane * job.wanted * CANDIDATE_BYTES)
