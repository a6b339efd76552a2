"""What an average sums over its frames.

Each statistic is written once, here, as arithmetic on a `Frame`. NumPy runs that arithmetic on arrays, the cpu back end
turns it into vector code, and the cuda back end into CUDA C++. So a term may use only +, -, * and /, and numbers.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._support.arrays import Array
from . import histogram


class Bin(NamedTuple):
    re: Any
    im: Any

    def power(self) -> Any:
        return self.re * self.re + self.im * self.im


class Frame(NamedTuple):
    """What a term may use, at one bin of one channel's frame."""

    bin: Bin
    reference: Bin
    """The same bin of the reference's frame."""
    rounding: Any
    """The mean square of the rounding error that detrending this window laid bare."""


class Over(IntEnum):
    """What a channel has one total for."""

    BINS = 0
    LEVEL_BINS = 1  # those of `Layout.level_bins`
    CHANNEL = 2  # just one; its term is not of a bin


class Statistic:
    """A weighted sum of `term` over the frames that count. A term that gives two parts makes a complex total.

    A `paired` statistic exists only with a reference, and takes only the frames that the reference has too. One that
    `holds` is the term's greatest value, in place of a sum; so that term must not be negative.
    """

    def __init__(
        self,
        term: Callable[[Frame], Any],
        over: Over = Over.BINS,
        *,
        paired: bool = False,
        weighted: bool = True,
        holds: bool = False,
    ) -> None:
        self._term, self.over, self.paired, self.holds = term, over, paired, holds
        self.weighted = weighted and not holds
        self.parts = len(self.terms(Frame(Bin(1, 1), Bin(1, 1), 0)))

    def terms(self, frame: Frame) -> tuple[Any, ...]:
        found = self._term(frame)
        return found if isinstance(found, tuple) else (found,)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, totals: "Totals | None", owner: type | None = None) -> Any:
        return self if totals is None else totals.view(self)

    def __repr__(self) -> str:
        return self.name


def _cross(frame: Frame) -> tuple[Any, Any]:
    own, reference = frame.bin, frame.reference
    return reference.re * own.re + reference.im * own.im, reference.re * own.im - reference.im * own.re


class Totals:
    """Sums in double precision, which live where the engine's state does.

    Each statistic reads as a view shaped (channels, its bins or 1). A paired one has the references before those.
    """

    power = Statistic(lambda frame: frame.bin.power())
    weight = Statistic(lambda frame: 1, Over.CHANNEL)
    count = Statistic(lambda frame: 1, Over.CHANNEL, weighted=False)
    rounding = Statistic(lambda frame: frame.rounding, Over.CHANNEL)
    level = Statistic(lambda frame: frame.bin, Over.LEVEL_BINS)
    most = Statistic(lambda frame: frame.bin.power(), holds=True)
    inverse_least = Statistic(lambda frame: 1 / frame.bin.power(), holds=True)  # so that it, too, starts from 0

    # A pair has sums of its own. Taking a left-out frame back out of the channel's would leave only rounding.
    cross = Statistic(_cross, paired=True)
    pair_power = Statistic(lambda frame: frame.bin.power(), paired=True)
    reference_power = Statistic(lambda frame: frame.reference.power(), paired=True)
    pair_weight = Statistic(lambda frame: 1, Over.CHANNEL, paired=True)

    def __init__(self, layout: "Layout", own: Array, pairs: Array, histogram: Array | None = None) -> None:
        """`own` is (channels, columns) and `pairs` (references, channels, columns). Kernels add to these."""
        self.layout, self.own, self.pairs, self.histogram = layout, own, pairs, histogram

    @classmethod
    def zeros(cls, layout: "Layout", channels: int, xp: Any = np) -> "Totals":
        own = xp.zeros((channels, layout.own_columns))
        pairs = xp.zeros((layout.references(channels), channels, layout.pair_columns))
        counts = (
            xp.zeros((channels, layout.bins, histogram.ROW), histogram.COUNT_TYPE) if layout.has_histogram else None
        )
        return cls(layout, own, pairs, counts)

    @property
    def sums(self) -> "Totals":
        """The same arrays, without any histogram."""
        return Totals(self.layout, self.own, self.pairs)

    def clear(self, channels: Any = slice(None)) -> None:
        """Forget those channels' frames, and their pairs' with each reference."""
        self.own[channels] = 0
        if self.layout.pairing:
            self.pairs[:, channels] = 0
        if self.histogram is not None:
            self.histogram[channels] = 0

    def view(self, statistic: Statistic) -> Array:
        sums, columns = self.pairs if statistic.paired else self.own, self.layout.columns[statistic]
        if statistic.parts == 1:
            return sums[..., columns]
        return sums.view(np.complex128)[..., columns.start // 2 : columns.stop // 2]

    @property
    def nbytes(self) -> int:
        return self.own.nbytes + self.pairs.nbytes + (0 if self.histogram is None else self.histogram.nbytes)

    def map(self, change: Callable[[Array], Array]) -> "Totals":
        counts = None if self.histogram is None else change(self.histogram)
        return Totals(self.layout, change(self.own), change(self.pairs), counts)

    def __iadd__(self, other: "Totals") -> "Totals":
        """On the host."""
        summed = self.layout.summed_columns
        self.own[:, :summed] += other.own[:, :summed]
        np.maximum(self.own[:, summed:], other.own[:, summed:], out=self.own[:, summed:])
        self.pairs += other.pairs
        if self.histogram is not None and other.histogram is not None:
            histogram.merge(self.histogram, other.histogram)
        return self

    def fade(self, factor: float) -> None:
        """Multiply the weights of all frames so far."""
        if factor != 1:
            for statistic in self.layout.columns:
                if statistic.weighted:
                    sums = self.view(statistic)
                    sums *= factor


STATISTICS: dict[str, Statistic] = {name: each for name, each in vars(Totals).items() if isinstance(each, Statistic)}


@dataclass(frozen=True)
class Layout:
    """Which statistics an average keeps, and the columns of each."""

    bins: int
    level_bins: tuple[int, ...]
    """Those that hear a channel's level. With their plain sums, a mean known only at the end can be taken out."""
    pairing: str | None
    """Channels are paired with "one" reference, or "all" with each other."""
    columns: dict[Statistic, slice]
    own_columns: int
    pair_columns: int
    summed_columns: int
    """Of the channels' own. Those that hold come after them."""
    has_histogram: bool

    def references(self, channels: int) -> int:
        return {None: 0, "one": 1, "all": channels}[self.pairing]

    def histogram_bytes(self, channels: int) -> int:
        return self.has_histogram * channels * self.bins * histogram.ROW * histogram.COUNT_TYPE.itemsize

    def nbytes(self, channels: int) -> int:
        """Of the statistics."""
        return 8 * channels * (self.own_columns + self.references(channels) * self.pair_columns)

    @property
    def frame_by_frame(self) -> tuple[Statistic, ...]:
        """What an engine adds as it makes each frame. All pairs are a matrix product, which takes many at once."""
        return tuple(each for each in self.columns if not (each.paired and self.pairing == "all"))


@functools.lru_cache(maxsize=32)
def lay_out(bins: int, level_bins: tuple[int, ...], pairing: str | None, percentiles: tuple[float, ...]) -> Layout:
    widths = {Over.BINS: bins, Over.LEVEL_BINS: len(level_bins), Over.CHANNEL: 1}
    kept = [each for each in STATISTICS.values() if widths[each.over] and (pairing or not each.paired)]
    if pairing == "all":  # it is `pair_power`, transposed
        kept.remove(Totals.reference_power)
    has_histogram = any(0 < each < 100 for each in percentiles)
    for percentile, hold in ((0, Totals.inverse_least), (100, Totals.most)):
        if percentile not in percentiles:
            kept.remove(hold)
    columns, used = {}, {False: 0, True: 0}
    # Complex totals come first and rows have an even length, so that a row can be viewed as complex numbers.
    for statistic in sorted(kept, key=lambda each: (each.holds, -each.parts)):
        first = used[statistic.paired]
        used[statistic.paired] += statistic.parts * widths[statistic.over]
        columns[statistic] = slice(first, used[statistic.paired])
    own_columns, pair_columns = (count + count % 2 for count in used.values())
    summed = min((place.start for each, place in columns.items() if each.holds), default=own_columns)
    return Layout(bins, level_bins, pairing, columns, own_columns, pair_columns, summed, has_histogram)
