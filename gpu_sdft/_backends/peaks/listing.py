"""A list of peaks in NumPy: those that the search finds at each scale, measured and joined."""

from collections.abc import Iterator

import numpy as np

from ..._design.cells import Cells
from ..._design.tone_shape import MOMENT_STEPS, MOST_OFFSET, ToneShape, ratio_of
from . import rule
from .reference import between_entries, ratio_position, search
from .rule import Candidates, Evidence, Measured, noise_of
from .tables import ListTables, Scale, first_pooled, scales_of

_PIECE_VALUES = 2**21


def _where(peaks: Measured, kept: np.ndarray) -> Measured:
    return peaks._replace(power=np.where(kept, peaks.power, 0))


def _strongest(peaks: Measured, count: int) -> Measured:
    order = np.argsort(-peaks.power, axis=1)[:, : min(count, (peaks.power > 0).sum(axis=1).max(initial=0))]
    return Measured(*(np.take_along_axis(each, order, axis=1) for each in peaks))


class _Rows:
    """Of power."""

    def __init__(self, power: np.ndarray, shape: ToneShape, evidence: Evidence) -> None:
        self._power, self._shape, self._tables = power, shape, ListTables.of(shape)
        self._frames = np.fmax(evidence.frames, 1.0)[:, None]
        self._cell_power = power[:, shape.cells.column] * shape.cells.gain
        tallest = self._cell_power.max(axis=1, keepdims=True)
        self._least_real = np.maximum(tallest * rule.ACCURACY**2, self._undithered_rounding(evidence, tallest))

    def _undithered_rounding(self, evidence: Evidence, tallest: np.ndarray) -> np.ndarray:
        """Rounding makes lines of up to its own power, unless there is noise enough to dither it."""
        mean_square = self._cell_power.sum(axis=1, keepdims=True) * self._tables.per_cell
        is_swinging = evidence.counts & (mean_square > rule.LEAST_SWING)
        usual = np.maximum(evidence.rounding[:, None], is_swinging * rule.EVEN_ROUNDING)
        most = np.maximum(evidence.rounding[:, None], is_swinging * rule.WORST_ROUNDING)
        resolved = np.maximum(self._cell_power, tallest * (rule.ROUNDING * np.finfo(self._power.dtype).eps) ** 2)
        typical = np.exp(np.log(resolved).mean(axis=1, keepdims=True) + rule.geometric_bias(self._frames))
        return np.where(typical * self._tables.per_typical < 2 * usual, most, 0)

    def _candidates(self, power: np.ndarray, cells: Cells, independent: float, count: int) -> Candidates:
        found = search(power, cells, noise_of(self._frames[:, 0] * independent, cells.ruler.length), count)
        used = (found.place >= 0).any(axis=0).sum()
        return Candidates(*(each[:, :used].astype(int if field < 3 else float) for field, each in enumerate(found)))

    def _real(self, peaks: Measured, found: Candidates) -> Measured:
        return _where(peaks, (found.place >= 0) & (peaks.power > self._least_real))

    def narrow(self, count: int) -> Measured:
        """Each is compared with the steady tone that its three tallest bins imply."""
        tables, cells, spacing = self._tables, self._shape.cells, self._shape.spacing
        found = self._candidates(self._power, cells, 1, count)
        place = np.maximum(found.place, 1)
        three = [np.take_along_axis(self._cell_power, place + step, axis=1) for step in (-1, 0, 1)]
        noise = np.maximum(found.line - three[1] * tables.own_floor, 0)
        magnitudes = [np.sqrt(np.maximum(each - noise, 0)) for each in three]
        position = ratio_position(self._shape.by_magnitudes, ratio_of(*magnitudes))
        offset = between_entries(tables.offsets, position) / spacing
        share, centre, variance = self._steady_moments(found, offset)

        cycles = cells.cycles[place]
        pull = rule.PULL / np.abs(cycles + offset * spacing) ** 3 + tables.image_share[place]
        spread = (found.variance - variance) * spacing**2
        steady = spread < rule.SURE * (self._variance_error(found) + pull) + rule.NARROWEST**2
        width = np.sqrt(np.where(steady, 0, spread))
        # With one side cut short, the floor is too uncertain to weigh the skirts.
        offset = np.where(~steady & (cells.per_log[place] != 0), offset + found.centre - centre, offset)

        at_the_tone = magnitudes[1] * between_entries(tables.gains_at_offsets, position)
        over_noise = three[1] / found.line
        scatter = rule.THREE_BINS * np.maximum(1 / np.sqrt(over_noise * self._frames), 1 / over_noise)
        # With no side at all, there is no floor but the lowest bin.
        is_unjudged = (cells.lower_weight + cells.upper_weight == 0)[place]
        over_lowest = np.log(three[1] / self._cell_power.min(axis=1, keepdims=True))
        peaks = Measured(
            cycles=cycles + offset * spacing,
            power=tables.sides * np.where(steady, at_the_tone**2, found.power / share),
            height=np.where(is_unjudged, np.minimum(over_lowest, found.height), found.height),
            width=width,
            uncertainty=np.hypot(scatter + pull + rule.FINEST, width),
            low=cycles + (found.low - 0.5) * spacing,
            high=cycles + (found.high + 0.5) * spacing,
        )
        return self._real(peaks, found)

    def _steady_moments(self, found: Candidates, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The power, centre and variance that a unit tone there would have over the same cells."""
        table = self._tables.moments
        middle, position = table.shape[2] // 2, (offset / MOST_OFFSET + 1) * (MOMENT_STEPS / 2)
        below = np.minimum(position.astype(np.int64), MOMENT_STEPS - 1)
        ends = [table[:, at, middle + found.high] - table[:, at, middle + found.low - 1] for at in (below, below + 1)]
        total, first, second = ends[0] + (ends[1] - ends[0]) * (position - below)
        centre = first / total
        return total, centre, second / total - centre**2

    def _variance_error(self, found: Candidates) -> np.ndarray:
        """In bins squared: from the noise beating with the peak, and from the noise alone in its outer cells."""
        share = found.line / found.power
        fourth_powers = ((0.5 - found.low) ** 5 + (0.5 + found.high) ** 5) / 5
        variance = 2 * share * (2 * found.variance**2) + share**2 * fourth_powers
        return np.sqrt(variance * self._tables.overlap / self._frames) * self._shape.spacing**2

    def broad(self, scales: list[Scale], count: int) -> Iterator[Measured]:
        """At each of these in turn."""
        first, most_gain = first_pooled(self._shape), self._shape.cells.gain.max()
        for cells, factor, independent in scales:
            own = self._cell_power[:, first : first + cells.ruler.length * factor]
            pooled = own.reshape(len(own), cells.ruler.length, factor).sum(axis=-1)
            # It goes back to the power's own precision, whose rounding is no peak.
            found = self._candidates((pooled / most_gain).astype(self._power.dtype), cells, independent, count)
            if not found.place.size:
                continue
            spacing, cycles = cells.ruler.spacing, cells.cycles[np.maximum(found.place, 0)]
            width = np.sqrt(np.maximum(found.variance, 0)) * spacing
            peaks = Measured(
                cycles=cycles + found.centre * spacing,
                power=found.power * (most_gain * self._tables.per_cell),
                height=found.height,
                width=width,
                uncertainty=np.hypot(width, spacing / 12**0.5),  # where in its cell the power lies is not known
                low=cycles + (found.low - 0.5) * spacing,
                high=cycles + (found.high + 0.5) * spacing,
            )
            yield _where(self._real(peaks, found), width > self._tables.least_broad)


def absorbed(
    known_places: np.ndarray,
    known_power: np.ndarray,
    steady: np.ndarray,
    spans: tuple[np.ndarray, np.ndarray],
    power: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Weigh some peaks, each with its span and its power, against those that are known. All are (rows, peaks).

    One is new if most of its power is not that of the known ones within its span. Of those, steady tones stay peaks of
    their own, and the rest were only parts of it. Returns the new ones' own power, or 0; and which known ones stay.
    """
    low, high = spans
    within = (known_places[:, None] >= low[..., None]) & (known_places[:, None] <= high[..., None])
    inside = np.where(within, known_power[:, None], 0)
    new = power > 2 * inside.sum(axis=-1)
    own = power - (inside * steady[:, None]).sum(axis=-1)
    return np.where(new, own, 0), steady | ~(within & new[..., None]).any(axis=1)


def _joined(finer: Measured, coarser: Measured) -> Measured:
    power, stay = absorbed(finer.cycles, finer.power, finer.width == 0, (coarser.low, coarser.high), coarser.power)
    return Measured(*map(np.hstack, zip(_where(finer, stay), coarser._replace(power=power), strict=True)))


def _listed(rows: _Rows, scales: list[Scale], searched: int) -> Measured:
    peaks = rows.narrow(searched)
    unlisted = peaks.power.min(axis=1, keepdims=True) if peaks.power.shape[1] == searched else 0
    for coarser in rows.broad(scales[1:], searched):
        # A comb has more lines than are listed, and a few of those together are no broad peak.
        in_lines = unlisted * (coarser.high - coarser.low) / rule.CLOSEST_LINES
        peaks = _strongest(_joined(peaks, _where(coarser, coarser.power > in_lines)), searched)
    return peaks


@np.errstate(all="ignore")
def list_peaks(power: np.ndarray, shape: ToneShape, evidence: Evidence, count: int, broad: bool) -> list[np.ndarray]:
    tables, searched = ListTables.of(shape), rule.searched_for(count, broad)
    found = rule.empty_figures(np, len(power), count, power.dtype)
    step = max(_PIECE_VALUES // (power.shape[1] + searched**2), 1)
    for first in range(0, len(power), step):
        piece = slice(first, first + step)
        rows = _Rows(power[piece], shape, evidence.of_rows(piece))
        peaks = _strongest(_listed(rows, scales_of(shape, broad), searched), count)
        figures = (
            peaks.cycles * tables.hertz,
            np.sqrt(peaks.power * tables.sides),
            peaks.height * rule.DECIBELS,
            peaks.width * tables.hertz,
            peaks.uncertainty * tables.hertz,
        )
        for whole, values in zip(found, figures, strict=True):
            whole[piece] = np.nan
            whole[piece, : values.shape[1]] = np.where(peaks.power > 0, values, np.nan)
    return found
