"""The search for peaks in NumPy, which the compiled ones are checked against."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._design.cells import LEAST_SIDE, SIDE_BINS, Cells, Role, side_means
from ..._design.tone_shape import IMAGE_STEPS, NEIGHBOURS, RATIO_STEPS, RatioTable, ToneShape, ratio_of
from . import rule
from .rule import Candidates, Fitted, Noise

_PIECE_VALUES = 2**17


class _Side(NamedTuple):
    """Each hopeful's cells on one side, going outwards: (hopefuls, lobe + side), and NaN past the surroundings."""

    heights: np.ndarray
    log_cycles: np.ndarray
    """Less the hopeful's own."""

    @classmethod
    def of(cls, heights: np.ndarray, cells: Cells, rows: np.ndarray, places: np.ndarray, direction: int) -> "_Side":
        outwards = places[:, None] + direction * np.arange(1, cells.lobe + cells.side + 1)
        inside = (outwards >= cells.first[places, None]) & (outwards <= cells.last[places, None])
        outwards = outwards.clip(0, len(cells.column) - 1)
        log_cycles = cells.log_cycles[outwards] - cells.log_cycles[places, None]
        return cls(np.where(inside, heights[rows[:, None], outwards], np.nan), log_cycles)

    def valley(self, top: np.ndarray, frames: np.ndarray, cells: Cells, otherwise: np.ndarray) -> np.ndarray:
        """The lowest mean of a run of cells. A side that is cut short may also count as `otherwise`."""
        beyond_lobe = np.isfinite(self.heights[:, cells.lobe :]).sum(axis=1)
        wanted = np.minimum(np.ceil(rule.VALLEY_FRAMES / frames * cells.side / SIDE_BINS), cells.side)
        runs = np.where(beyond_lobe >= LEAST_SIDE, np.minimum(wanted, beyond_lobe), 1)
        before_taller = np.logical_and.accumulate(self.heights <= top[:, None], axis=1)
        lowest = np.full(len(top), np.inf)
        for run in np.unique(runs).astype(int).tolist():
            chosen = runs == run
            means = sliding_window_view(self.heights[chosen], run, axis=1).mean(axis=-1)
            usable = before_taller[chosen, : means.shape[1]] & np.isfinite(means)
            lowest[chosen] = np.where(usable, means, np.inf).min(axis=1)
        # A run may reach past a taller cell, to the end of a plateau. That is no valley unless a cell before it is low.
        lowest = np.maximum(lowest, np.where(before_taller, self.heights, np.inf).min(axis=1))
        # A single cell is trusted less, and detrending may have taken up to LEAST_HEIGHT from it.
        return np.where(
            beyond_lobe >= LEAST_SIDE,
            lowest,
            np.minimum(lowest + rule.SINGLE_CELL / frames + rule.LEAST_HEIGHT, otherwise),
        )

    def beside_lobe(self, cells: Cells) -> np.ndarray:
        """The mean of the first cells beyond the lobe, or minus infinity if there are too few."""
        return np.nan_to_num(self.heights[:, cells.lobe : cells.lobe + LEAST_SIDE].mean(axis=1), nan=-np.inf)

    def scatter(self, line: np.ndarray, slope: np.ndarray, cells: Cells) -> np.ndarray:
        """The variance about the line, from the dips alone as other peaks may be there. NaN for a short side."""
        residuals = (self.heights - line[:, None] - slope[:, None] * self.log_cycles)[:, cells.lobe :]
        count = np.isfinite(residuals).sum(axis=1)
        return np.where(count >= LEAST_SIDE, 2 * (np.fmin(residuals, 0) ** 2).sum(axis=1) / count, np.nan)

    def extent(self, top: np.ndarray, foot: np.ndarray) -> np.ndarray:
        """How many cells are the peak's: until they sink to its foot, or up to the valley before another peak."""
        lowest = np.fmin.accumulate(self.heights, axis=1)
        sinks = ~(self.heights > foot[:, None])
        rises = self.heights > np.minimum(lowest + np.log(rule.RISE), top[:, None])
        end = np.logical_and.accumulate(~(sinks | rises), axis=1).sum(axis=1)
        meets_another = np.take_along_axis(rises & ~sinks, np.minimum(end, rises.shape[1] - 1)[:, None], 1)[:, 0]
        own = np.where(np.arange(rises.shape[1]) < end[:, None], self.heights, np.inf)
        return np.where(meets_another & (end > 0), own.argmin(axis=1) + 1, end)


def _search_piece(power: np.ndarray, resolution: np.finfo, cells: Cells, noise: Noise, found: Candidates) -> None:
    """`power` is (rows, cells) and `noise` has an entry for each row."""
    # Heights count from the rounding of the tallest cell.
    least = np.maximum(power.max(axis=1) * (rule.ROUNDING * float(resolution.eps)) ** 2, float(resolution.tiny))
    heights = np.maximum(np.log(power / least[:, None]), 0)
    lower, upper = np.moveaxis(side_means(heights, cells.side_ends), -1, 0)
    lines = cells.lower_weight * lower + cells.upper_weight * upper

    hopeful = (cells.role != Role.NO_PEAK) & (heights - lines > noise.needed[:, None])
    hopeful[:, 1:-1] &= (power[:, 1:-1] > power[:, :-2]) & (power[:, 1:-1] >= power[:, 2:])
    hopeful &= (cells.role != Role.BESIDE_LEVEL) | (power > 2 * power[:, cells.level, None])
    rows, places = np.nonzero(hopeful & np.isfinite(least)[:, None])
    if not len(rows):
        return
    top, line, frames = heights[rows, places], lines[rows, places], noise.frames[rows]
    sides = [_Side.of(heights, cells, rows, places, direction) for direction in (-1, 1)]

    valleys, pointed = [], 2 * top - heights[rows, places - 1] - heights[rows, places + 1] > cells.bend
    for side, other, direction in zip(sides, sides[::-1], (-1, 1), strict=True):
        narrow = pointed & (top - other.beside_lobe(cells) > cells.fall)
        towards_zero = np.where(narrow, line + cells.drift[places], np.inf)
        valleys.append(
            side.valley(top, frames, cells, np.where(cells.cycles[places] * direction < 0, towards_zero, line))
        )
    height = top - np.maximum(line, np.maximum(*valleys))
    slope = (upper - lower)[rows, places] * cells.per_log[places]
    scatter = np.fmin(*(side.scatter(line, slope, cells) for side in sides))
    ripple = np.minimum(rule.RIPPLE * np.sqrt(np.fmax(scatter - rule.log_variance(frames), 0)), rule.TALLEST_RIPPLE)
    stands = np.minimum(height, top - line - ripple) > noise.needed[rows]

    under = line + rule.geometric_bias(frames)
    foot = np.maximum(under + rule.LEAST_HEIGHT / 2, top - height)
    low, high = -sides[0].extent(top, foot), sides[1].extent(top, foot)
    distances, under = np.arange(low.min(), high.max() + 1), np.exp(under) * least[rows]
    excess = power[rows[:, None], (places[:, None] + distances).clip(0, power.shape[1] - 1)] - under[:, None]
    excess[(distances < low[:, None]) | (distances > high[:, None])] = 0
    total = excess.sum(axis=1)
    centre = excess @ distances / total
    variance = excess @ distances**2 / total - centre**2
    stands &= variance <= cells.widest**2

    order = np.flatnonzero(stands)[np.lexsort((-total[stands], rows[stands]))]
    rank = np.arange(len(order)) - np.searchsorted(rows[order], rows[order])
    order, rank = order[rank < found.place.shape[1]], rank[rank < found.place.shape[1]]
    for result, values in zip(found, (places, low, high, under, height, total, centre, variance), strict=True):
        result[rows[order], rank] = values[order]


def search(values: np.ndarray, cells: Cells, noise: Noise, count: int) -> Candidates:
    """`values` are power, or complex frames."""
    rows, step = len(values), max(_PIECE_VALUES // len(cells.column), 1)
    found = Candidates(np.full((rows, count), -1.0), *np.zeros((len(Candidates._fields) - 1, rows, count)))
    frames, needed = (np.broadcast_to(each, rows) for each in noise)
    for first in range(0, rows, step):
        piece = slice(first, first + step)
        with np.errstate(all="ignore"):
            power = values[piece][:, cells.column].astype(np.result_type(values, float))
            power = (power.real**2 + power.imag**2 if power.dtype.kind == "c" else power) * cells.gain
            in_piece = Noise(frames[piece], needed[piece])
            _search_piece(power, np.finfo(values.dtype), cells, in_piece, Candidates(*(each[piece] for each in found)))
    return found


def between_entries(table: np.ndarray, position: np.ndarray) -> np.ndarray:
    """By a straight line, at a position that is within the table."""
    below = np.minimum(position.astype(np.int64), len(table) - 2)
    return table[below] + (table[below + 1] - table[below]) * (position - below)


def ratio_position(table: RatioTable, ratio: np.ndarray) -> np.ndarray:
    return np.fmin(np.fmax((ratio - table.first) * table.per_step, 0), RATIO_STEPS)


def _image(shape: ToneShape, distance: np.ndarray) -> np.ndarray:
    """The response to a tone that many bins above, round the circle."""
    distance = distance - shape.design.size * np.rint(distance / shape.design.size)
    position = np.abs(distance) * IMAGE_STEPS
    found = between_entries(shape.image, np.minimum(position, len(shape.image) - 1))
    return np.where(position < len(shape.image) - 1, np.where(distance < 0, found.conj(), found), 0)


def fit_tones(frames: np.ndarray, shape: ToneShape, noise: Noise) -> Fitted:
    design, cells = shape.design, shape.cells
    places = search(frames, cells, noise, 1).place[:, 0].astype(int)
    rows = np.flatnonzero(places >= 0)
    neighbours, centres = places[rows, None] + NEIGHBOURS, cells.cycles[places[rows]]
    three = frames[rows[:, None], cells.column[neighbours]] * shape.unscale[neighbours]

    # Phases that are each referred to the stream's origin cannot be compared from one bin to the next.
    coherent = design.phase != "origin"
    table, has_image, own = shape.by_phasors if coherent else shape.by_magnitudes, coherent and design.onesided, three
    for _ in range(rule.IMAGE_ROUNDS if has_image else 1):
        position = ratio_position(table, ratio_of(*(own * shape.alignment if coherent else np.abs(own)).T))
        offset, phasor = between_entries(table.offsets, position), own[:, 1] * between_entries(table.inverse, position)
        if has_image:  # a real tone has a mirror image, which reaches these bins too
            distance = -(2 * centres + offset)[:, None] - NEIGHBOURS * shape.spacing
            own = three - phasor.conj()[:, None] * _image(shape, distance)

    if design.phase == "oldest":
        phasor = phasor * np.exp(-2j * np.pi * (centres + offset) * (design.size - 1) / design.size)
    real = np.finfo(frames.dtype).dtype
    found = Fitted(*(np.full(len(frames), np.nan, kind) for kind in (float, real, real)))
    found.frequency[rows] = (centres + offset) * design.fs / design.size
    found.amplitude[rows], found.phase[rows] = np.abs(phasor) * (1 + design.onesided), np.angle(phasor)
    return found
