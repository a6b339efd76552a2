"""The end of `emit` in an average: a channel's frame goes from the first-level cache into its totals."""

from typing import NamedTuple

import numpy as np

from ...totals import Bin, Frame, Over, Statistic
from ..codegen.simd import Kernel, Memory, Value


class Summing(NamedTuple):
    statistics: tuple[Statistic, ...]
    keeps_frames: bool


def _bins_at(cells: Memory, lanes: int, count: Value | None) -> Bin:
    """That many complex values, in double precision."""
    both = cells.load(2 * lanes, count and count * 2).convert(np.float64)
    return Bin(both.evens(), both.odds())


class _Adder:
    """Of one channel's frame to its own totals, or to its pair's."""

    def __init__(
        self, kernel: Kernel, summing: Summing, paired: bool, channel: Value, frame: Value, weight: Value
    ) -> None:
        kind, starts = "pair" if paired else "own", kernel.memory("first_columns", np.int64)
        row = kernel.memory(f"{kind}_totals", np.float64) + channel * kernel[f"{kind}_columns"]
        self._kernel, self._paired, self._weight = kernel, paired, weight
        self._totals = {
            each: row + (starts + i).load() for i, each in enumerate(summing.statistics) if each.paired == paired
        }
        self.reference = kernel.memory("reference") + frame * kernel["all_bins"] * 2

    def _add(self, over: Over, values: Memory, place: Value, number: Value, lanes: int, count: Value | None) -> None:
        """The terms of the bins from `place` on, to the totals from `number` on."""
        own = _bins_at(values + place * 2, lanes, count)
        reference = own
        if self._paired:
            reference = _bins_at(self.reference + (self._kernel["first_bin"] + place) * 2, lanes, count)
        for statistic, totals in self._totals.items():
            if statistic.over is over:
                terms = [own.re.like(each) for each in statistic.terms(Frame(own, reference, 0))]
                term = terms[0] if statistic.parts == 1 else terms[0].interleave(terms[1])
                cells, valid = totals + number * statistic.parts, count and count * statistic.parts
                total, term = cells.load(term.lanes, valid), term * self._weight if statistic.weighted else term
                cells.store(term.held(total) if statistic.holds else total + term, valid)

    def add(self, values: Memory) -> None:
        kernel, lanes = self._kernel, self._kernel.lanes // 2
        first_bin, zero = kernel["first_bin"], kernel.index(0)
        for place, count in kernel.vectors(kernel["bins"], lanes):
            self._add(Over.BINS, values, place, first_bin + place, lanes, count)
        for number in kernel.range(0, kernel["level_count"]):
            place = (kernel.memory("level_bins", np.int64) + number).load() - first_bin
            with kernel.when(place.compare(">=", 0) & place.compare("<", kernel["bins"])):
                self._add(Over.LEVEL_BINS, values, place, number, 1, None)
        with kernel.when(first_bin.compare("==", 0)):
            self._add(Over.CHANNEL, values, zero, zero, 1, None)


def add_frame(kernel: Kernel, summing: Summing, values: Memory, channel: Value, frame: Value) -> None:
    """`frame` counts from the call's first one that is due, and so may be negative."""
    with kernel.when(frame.compare(">=", 0)):
        place = frame * kernel["weight_pitch"] + channel * kernel["weight_step"]
        weight = (kernel.memory("weights", np.float64) + place).load()
        if summing.keeps_frames:
            row = kernel.memory("kept") + ((frame * kernel["all_channels"] + channel) * kernel["all_bins"]) * 2
            zero_or_nan = (weight - weight).convert(kernel.real)
            for first, count in kernel.vectors(kernel["bins"] * 2, kernel.lanes):
                cells = (values + first).load(kernel.lanes, count)
                (row + (kernel["first_bin"] * 2 + first)).store(cells + zero_or_nan, count)
        with kernel.when(weight.is_finite()):
            _Adder(kernel, summing, False, channel, frame, weight).add(values)
            if any(each.paired for each in summing.statistics):
                pair = _Adder(kernel, summing, True, channel, frame, weight)
                with kernel.when(pair.reference.load().is_finite()):
                    pair.add(values)
