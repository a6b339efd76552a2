"""The peaks of a mean spectrum, with the evidence for each.

The back ends search one scale at a time. Narrow peaks are found among the bins; a broad one is narrow once enough bins
are pooled. What is here measures them and joins the scales, in array code that runs where the spectrum lives.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._backends.peaks import Searcher, searching
from .._backends.peaks.reference import between_entries, ratio_position
from .._backends.peaks.rule import Candidates, geometric_bias, noise_of
from .._design.cells import LEAST_SIDE, Cells
from .._design.design import Design
from .._design.tone_shape import MOMENT_STEPS, MOST_OFFSET, ToneShape, ratio_of, tone_shape
from .._support import arrays
from .._support.arrays import Array
from .._support.forking import cached_property
from .._support.text import short_repr

_PIECE_VALUES = 2**21
_POOLED_LOBE = 2
_LEAST_POOLED = 2 * (_POOLED_LOBE + LEAST_SIDE) + 2  # cells: a peak, both of its sides and the level
_SURE = 3.0
"""Standard errors by which a peak must be wider than a steady tone for its width to count."""
_THREE_BINS = 0.7
"""The standard error of a tone's place from three bins is this many bins, over the root of its height in all frames."""
_FINEST = 1e-4
"""In bins: the bias that averaging leaves in a tone's place."""
_PULL = 1.2
"""Over the cube of a tone's cycles: how far, in bins, the level can pull it."""
EVEN_ROUNDING, _WORST_ROUNDING = 1 / 12, 1 / 4
"""The mean square of an error that is spread evenly over one count; and the most, which a short period can near."""
LEAST_SWING = 100 * EVEN_ROUNDING
"""A mean square in counts, under which a signal's steps may be the signal itself, as a trigger's are."""
_ACCURACY = 1e-12
"""Of the tallest bin. Rounding in double precision, such as of a long sine's phase, leaves lines below it."""
_CLOSEST_LINES = 4
"""In bins: the main lobe of a Hann window."""
_NARROWEST = 0.005
"""In bins: the least width that the tables of a steady tone can tell from none."""


class Peaks(NamedTuple):
    """Each is shaped (*channels, count), strongest first, and is NaN where there are no more peaks.

    >>> x = np.cos(2 * np.pi * 50 * np.arange(4000) / 1000)
    >>> peaks = average(np.stack([x, 3 * x], axis=1), Design(256, fs=1000, window="hann")).peaks()
    >>> print(peaks.frequency[:, 0].round(2), peaks.amplitude[:, 0].round(2))
    [50. 50.] [1. 3.]
    """

    frequency: Array
    """In Hz. A steady tone's, between bins; otherwise the centre of the peak's power."""
    amplitude: Array
    """Of a cosine with the power that the peak has above its floor; or of a complex tone, for a two-sided design."""
    prominence: Array
    """Its height over its floor, in dB."""
    width: Array
    """The standard deviation of its frequency in Hz, beyond the window's own. It is 0 for a steady tone."""
    uncertainty: Array
    """The standard error of `frequency`, and never under `width`."""

    def __repr__(self) -> str:
        return short_repr(self, "frequency", "amplitude", "prominence")


class Evidence(NamedTuple):
    """What is known of each row of power, or of all if an array has one entry."""

    frames: Array
    """How many independent ones it is the mean of."""
    rounding: Array
    """The mean square of its samples' rounding error."""
    counts: bool = False
    """The samples were whole numbers."""

    def of_rows(self, rows: slice | np.ndarray) -> "Evidence":
        frames, rounding = (each.reshape(-1) if each.size == 1 else each.reshape(-1)[rows] for each in self[:2])
        return Evidence(frames, rounding, self.counts)


class _Measured(NamedTuple):
    """(rows, peaks), in bins and in mean squares. `power` is 0 where there is no peak."""

    cycles: Array
    power: Array
    height: Array
    width: Array
    uncertainty: Array
    low: Array
    """Where the peak's cells begin."""
    high: Array

    def where(self, kept: Array) -> "_Measured":
        return self._replace(power=arrays.module_of(kept).where(kept, self.power, 0))

    def strongest(self, count: int) -> "_Measured":
        xp = arrays.module_of(self.power)
        order = xp.argsort(-self.power, axis=1)[:, :count]
        if xp is np:
            order = order[:, : (self.power > 0).sum(axis=1).max(initial=0)]
        return _Measured(*(xp.take_along_axis(each, order, axis=1) for each in self))


class _Search:
    """Of some rows of power."""

    def __init__(self, searcher: Searcher, power: Array, shape: ToneShape, evidence: Evidence) -> None:
        self._searcher, self._power, self._shape, self._xp = searcher, power, shape, arrays.module_of(power)
        self._frames = self._xp.fmax(evidence.frames, 1.0)
        design = shape.design
        self._sides = 2 if design.onesided else 1
        self._per_cell = self._sides * shape.spacing / shape.noise_bins
        """Turns a sum of cells into a mean square."""
        self._evidence = evidence

    @cached_property
    def _faintest(self) -> Array:
        cells = self._shape.cells
        return self._power.max(axis=1, keepdims=True).astype(float) * (cells.gain.min() * _ACCURACY**2)

    @cached_property
    def _undithered_rounding(self) -> Array:
        """Rounding makes lines of up to its own power, unless there is noise enough to dither it."""
        xp, shape, evidence = self._xp, self._shape, self._evidence
        power = self._power[:, self._table(shape.cells.column)] * self._table(shape.cells.gain)
        usual = most = evidence.rounding[:, None]
        if evidence.counts:
            is_swinging = power.sum(axis=1, keepdims=True) * self._per_cell > LEAST_SWING
            usual, most = (xp.maximum(usual, is_swinging * each) for each in (EVEN_ROUNDING, _WORST_ROUNDING))
        typical = xp.exp(xp.log(power).mean(axis=1, keepdims=True) + geometric_bias(self._frames[:, None]))
        return xp.where(typical * shape.design.size / shape.noise_bins < 2 * usual, most, 0)

    def _table(self, values: np.ndarray) -> Array:
        return self._xp.asarray(values)

    def _candidates(self, power: Array, cells: Cells, frames: Array, count: int) -> Candidates:
        found = self._searcher.search(power, cells, noise_of(frames, cells.ruler.length), count)
        if self._xp is np:  # most of the columns are as a rule empty; on a GPU, looking would mean waiting
            used = int((found.place >= 0).any(axis=0).sum())
            found = Candidates(*(each[:, :used] for each in found))
        return Candidates(*(each.astype(np.int64) for each in found[:3]), *(each.astype(float) for each in found[3:]))

    def _real(self, peaks: _Measured, found: Candidates) -> _Measured:
        is_real, evidence = (found.place >= 0) & (peaks.power > self._faintest), self._evidence
        most = evidence.rounding[:, None] + evidence.counts * _WORST_ROUNDING
        if self._xp is not np or (is_real & ~(peaks.power > most)).any():
            is_real = is_real & (peaks.power > self._undithered_rounding)
        return peaks.where(is_real)

    def narrow(self, count: int) -> _Measured:
        """Each is compared with the steady tone that its three tallest bins imply."""
        xp, shape, cells, frames = self._xp, self._shape, self._shape.cells, self._frames[:, None]
        found = self._candidates(self._power, cells, self._frames, count)
        place = xp.maximum(found.place, 1)
        three = [self._cell_power(place + step) for step in (-1, 0, 1)]
        noise = xp.maximum(found.line - three[1] * shape.own_floor, 0)
        magnitudes = [xp.sqrt(xp.maximum(each - noise, 0)) for each in three]
        position = ratio_position(shape.by_magnitudes, ratio_of(*magnitudes))
        offset = between_entries(self._table(shape.by_magnitudes.offsets), position) / shape.spacing
        share, centre, variance = self._steady_moments(found, offset)

        cycles = self._table(cells.cycles)[place]
        pull = _PULL / xp.abs(cycles + offset * shape.spacing) ** 3 + self._table(shape.image_share)[place]
        spread = (found.variance - variance) * shape.spacing**2
        steady = spread < _SURE * (self._variance_error(found) + pull) + _NARROWEST**2
        width = xp.sqrt(xp.where(steady, 0, spread))
        # With one side cut short, the floor is too uncertain to weigh the skirts.
        by_centre = ~steady & self._table(cells.per_log != 0)[place]
        offset = xp.where(by_centre, offset + found.centre - centre, offset)

        at_the_tone = magnitudes[1] * between_entries(self._table(abs(shape.by_magnitudes.inverse)), position)
        power = self._sides * xp.where(steady, at_the_tone**2, found.power / share)
        over_noise = three[1] / found.line
        scatter = _THREE_BINS * xp.maximum(1 / xp.sqrt(over_noise * frames), 1 / over_noise)
        height, unjudged = found.height, cells.lower_weight + cells.upper_weight == 0
        if unjudged.any():  # there is no floor but the lowest bin
            lowest = self._power.min(axis=1, keepdims=True) * self._table(cells.gain)[place]
            height = xp.where(self._table(unjudged)[place], xp.minimum(xp.log(three[1] / lowest), height), height)
        peaks = _Measured(
            cycles + offset * shape.spacing,
            power,
            height,
            width,
            xp.hypot(scatter + pull + _FINEST, width),
            cycles + (found.low - 0.5) * shape.spacing,
            cycles + (found.high + 0.5) * shape.spacing,
        )
        return self._real(peaks, found)

    def _cell_power(self, places: Array) -> Array:
        cells = self._shape.cells
        power = self._xp.take_along_axis(self._power, self._table(cells.column)[places], axis=1)
        return power * self._table(cells.gain)[places]

    def _steady_moments(self, found: Candidates, offset: Array) -> tuple[Array, Array, Array]:
        """The power, centre and variance that a unit tone there would have over the same cells."""
        xp, table = self._xp, self._table(self._shape.moments)
        middle, position = table.shape[2] // 2, (offset / MOST_OFFSET + 1) * (MOMENT_STEPS / 2)
        below = xp.minimum(position.astype(np.int64), MOMENT_STEPS - 1)
        ends = [table[:, at, middle + found.high] - table[:, at, middle + found.low - 1] for at in (below, below + 1)]
        total, first, second = ends[0] + (ends[1] - ends[0]) * (position - below)
        centre = first / total
        return total, centre, second / total - centre**2

    def _variance_error(self, found: Candidates) -> Array:
        """In bins squared: from the noise beating with the peak, and from the noise alone in its outer cells."""
        share = found.line / found.power
        fourth_powers = ((0.5 - found.low) ** 5 + (0.5 + found.high) ** 5) / 5
        variance = 2 * share * (2 * found.variance**2) + share**2 * fourth_powers
        return self._xp.sqrt(variance * self._shape.overlap / self._frames[:, None]) * self._shape.spacing**2

    def broad(self, count: int) -> Iterator[_Measured]:
        """At each coarser scale in turn."""
        xp, shape, bins = self._xp, self._shape, self._shape.cells
        own = (bins.cycles > bins.ruler.first - shape.spacing / 2).argmax() + np.arange(bins.ruler.length)
        columns, gain = bins.column[own], bins.gain[own]
        pooled = (
            self._power
            if np.array_equal(columns, np.arange(self._power.shape[1]))
            else self._power[:, self._table(columns)]
        )
        # It stays in the power's own precision, whose rounding is no peak.
        pooled, factor = pooled * self._table((gain / gain.max()).astype(pooled.dtype)), 1
        while pooled.shape[1] // 2 >= _LEAST_POOLED:
            even, factor = pooled.shape[1] // 2 * 2, 2 * factor
            pooled = pooled[:, 0:even:2] + pooled[:, 1:even:2]
            if factor * shape.spacing < 2:
                continue
            cells, independent = _pooled_cells(shape, factor), max(factor / shape.overlap, 1)
            found = self._candidates(pooled, cells, self._frames * independent, count)
            if not found.place.size:
                continue
            spacing, cycles = cells.ruler.spacing, self._table(cells.cycles)[xp.maximum(found.place, 0)]
            width = xp.sqrt(xp.maximum(found.variance, 0)) * spacing
            peaks = _Measured(
                cycles + found.centre * spacing,
                found.power * (gain.max() * self._per_cell),
                found.height,
                width,
                xp.hypot(width, spacing / 12**0.5),  # where in its cell the power lies is not known
                cycles + (found.low - 0.5) * spacing,
                cycles + (found.high + 0.5) * spacing,
            )
            yield self._real(peaks, found).where(width > bins.widest * shape.spacing / 2)


@functools.lru_cache(maxsize=64)
def _pooled_cells(shape: ToneShape, factor: int) -> Cells:
    ruler = shape.cells.ruler.pooled(factor)
    return Cells.of(ruler, _POOLED_LOBE, np.arange(ruler.length), np.ones(ruler.length))


def absorbed(
    known_places: Array, known_power: Array, steady: Array, spans: tuple[Array, Array], power: Array
) -> tuple[Array, Array]:
    """Weigh some peaks, each with its span and its power, against those that are known. All are (rows, peaks).

    One is new if most of its power is not that of the known ones within its span. Of those, steady tones stay peaks of
    their own, and the rest were only parts of it. Returns the new ones' own power, or 0; and which known ones stay.
    """
    xp, (low, high) = arrays.module_of(power), spans
    within = (known_places[:, None] >= low[..., None]) & (known_places[:, None] <= high[..., None])
    inside = xp.where(within, known_power[:, None], 0)
    new = power > 2 * inside.sum(axis=-1)
    own = power - (inside * steady[:, None]).sum(axis=-1)
    return xp.where(new, own, 0), steady | ~(within & new[..., None]).any(axis=1)


def _joined(finer: _Measured, coarser: _Measured) -> _Measured:
    power, stay = absorbed(finer.cycles, finer.power, finer.width == 0, (coarser.low, coarser.high), coarser.power)
    pairs = zip(finer.where(stay), coarser._replace(power=power), strict=True)
    return _Measured(*(arrays.module_of(power).concatenate(pair, axis=1) for pair in pairs))


def find_peaks(
    power: Array, design: Design, evidence: Evidence, count: int, broad: bool = True, backend: str = "auto"
) -> Peaks:
    """In (*channels, bins) of mean power; only the narrow ones unless `broad`. The results live where `power` does."""
    shape, device, real = tone_shape(design), arrays.gpu_of(power), np.result_type(power.dtype, np.float32)
    searched = max(2 * count, 16) if broad else count + 1  # the weak ones, too, are no part of a broad peak

    def find(searcher: Searcher, rows: Array) -> Peaks:
        xp, step = arrays.module_of(rows), max(_PIECE_VALUES // (rows.shape[1] + searched**2), 1)
        frames, rounding = (arrays.moved(each, arrays.gpu_of(rows)).reshape(-1).astype(float) for each in evidence[:2])
        known = Evidence(frames, rounding, evidence.counts)
        pieces = []
        for first in range(0, max(len(rows), 1), step):
            piece = slice(first, first + step)
            search = _Search(searcher, rows[piece], shape, known.of_rows(piece))
            peaks = search.narrow(searched)
            unlisted = peaks.power.min(axis=1, keepdims=True) if peaks.power.shape[1] == searched else 0
            for coarser in search.broad(searched) if broad else ():
                # A comb has more lines than are listed, and a few of those together are no broad peak.
                in_lines = unlisted * (coarser.high - coarser.low) / _CLOSEST_LINES
                peaks = _joined(peaks, coarser.where(coarser.power > in_lines)).strongest(searched)
            pieces.append(_in_hertz(peaks.strongest(count), design, real, count))
        whole = (xp.concatenate(parts).reshape(*power.shape[:-1], count) for parts in zip(*pieces, strict=True))
        return Peaks(*(arrays.moved(each, device) for each in whole))

    with arrays.device_of(power), np.errstate(all="ignore"):
        return searching(power.reshape(-1, power.shape[-1]).astype(real, copy=False), backend, find)


def _in_hertz(peaks: _Measured, design: Design, real: Any, count: int) -> Peaks:
    xp, hertz = arrays.module_of(peaks.power), design.fs / design.size
    if missing := count - peaks.power.shape[1]:
        peaks = _Measured(*(xp.concatenate([each, xp.zeros((len(each), missing))], axis=1) for each in peaks))
    found = Peaks(
        frequency=peaks.cycles * hertz,
        amplitude=xp.sqrt(peaks.power * (2 if design.onesided else 1)).astype(real),
        prominence=(peaks.height * (10 / np.log(10))).astype(real),
        width=peaks.width * hertz,
        uncertainty=peaks.uncertainty * hertz,
    )
    return Peaks(*(xp.where(peaks.power > 0, each, np.nan) for each in found))
