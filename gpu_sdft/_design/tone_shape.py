"""What a steady tone looks like across a design's bins, as tables that place it between them."""

import functools
from typing import NamedTuple

import numpy as np

from .._support.forking import cached_property
from .cells import LEAST_SIDE, Cells, Ruler
from .design import Design, plan_of

NEIGHBOURS = np.array([-1, 0, 1])
MOST_OFFSET = 0.7
"""Of a tone from its tallest bin, in spacings. Noise can take it a little past a half."""
RATIO_STEPS, MOMENT_STEPS = 4096, 256
IMAGE_STEPS = 64
"""For each bin of distance. Straight lines between them are within 0.1% of the image."""
_FAINTEST_IMAGE, _FARTHEST_IMAGE = 1e-7, 4096
_MOST_FALL = 7.3  # 32 dB, as with Hann: a quieter window should not ask for a cleaner tone
_SAMPLED_LEAKAGE = 256  # bins, beyond which leakage falls at least as 1 / distance


class RatioTable(NamedTuple):
    """A tone's distance from its bin follows from (c - a) / (a + 2b + c), of the three bins about it."""

    first: float
    """The ratio of the first entry."""
    per_step: float
    """Entries for each unit of the ratio."""
    offsets: np.ndarray
    """In bins."""
    inverse: np.ndarray
    """One over the middle bin's response there."""


class ToneShape:
    def __init__(self, design: Design) -> None:
        plan = plan_of(design)
        freqs, column = np.unique(design.freqs, return_index=True)
        steps = np.diff(freqs) * design.size / design.fs
        self.design, self.spacing = design, float(steps.mean()) if len(steps) else 1.0
        if len(steps) < 2 or self.spacing > 1 + 1e-6 or not np.allclose(steps, self.spacing, rtol=1e-6, atol=0):
            raise self._refusal("it needs three or more evenly spaced bins, at most fs/size apart; use band=")
        are_coupled = plan.recurrence.kind == "feedback" or plan.mix is not None
        if are_coupled or plan.window.untapered.any() or np.ndim(design.sigma):
            raise self._refusal("they do not share one shape of response; use method='refresh' with edges='guard'")
        arguments = {name: value for name, value in design.to_dict().items() if name != "freqs"}
        arguments.update(bins=[0], fs=design.size, onesided=False, phase="newest", scaling="spectrum")
        self._one_bin = Design(**arguments)

        lobe_end = (np.abs(self.response(np.arange(0, 12, 0.05))) > 0.1).argmin() * 0.05  # 20 dB down
        first = float(freqs[0] * design.size / design.fs)
        ruler = Ruler(first, self.spacing, len(freqs), design.size, design.onesided)
        lobe = max(int((lobe_end + 0.5) / self.spacing), 1)
        gain = np.abs(plan.scale[column]) ** -2.0
        self.cells = Cells.of(ruler, lobe, column, gain, self._least_fall(lobe), self._least_bend())
        self.unscale = 1 / plan.scale[self.cells.column]

        halfway = self.response(np.array([0.5, -0.5]) * self.spacing)
        self.alignment = np.exp(1j * np.angle(halfway[0] / halfway[1]) * NEIGHBOURS)
        """What turns the three bins about a tone to one phase."""
        offsets = np.linspace(-MOST_OFFSET, MOST_OFFSET, 2801) * self.spacing
        three = self.response(offsets[:, None] - NEIGHBOURS * self.spacing)
        self.by_phasors = self._ratio_table(offsets, three * self.alignment, three[:, 1])
        self.by_magnitudes = self._ratio_table(offsets, np.abs(three), three[:, 1])

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"the bins of {self.design!r} cannot be interpolated: {reason}")

    def response(self, bins_above: np.ndarray) -> np.ndarray:
        """Of a bin to a unit complex tone that far above it."""
        return self._one_bin.frequency_response(bins_above)[..., 0]

    def _least_fall(self, lobe: int) -> float:
        """From a tone half-way between two bins, less a fifth for noise and for its image."""
        top, *beside = np.abs(self.response((np.r_[0, lobe + 1 : lobe + 1 + LEAST_SIDE] - 0.5) * self.spacing)) ** 2
        return min(0.8 * float(np.log(top / np.maximum(beside, np.finfo(float).tiny)).mean()), _MOST_FALL)

    def _least_bend(self) -> float:
        """Half of that of a tone between two bins, as drift may fill one neighbour."""
        top, beyond = np.abs(self.response(np.array([0.5, 1.5]) * self.spacing)) ** 2
        return float(np.log(top / beyond)) / 2

    def _ratio_table(self, offsets: np.ndarray, three: np.ndarray, middle: np.ndarray) -> RatioTable:
        ratios = ratio_of(*three.T)
        if not (np.diff(ratios) > 0).all():
            raise self._refusal("its response does not fall steadily from one to the next; use window='hann'")
        even = np.linspace(ratios[0], ratios[-1], RATIO_STEPS + 1)
        per_step = RATIO_STEPS / (ratios[-1] - ratios[0])
        return RatioTable(ratios[0], per_step, np.interp(even, ratios, offsets), np.interp(even, ratios, 1 / middle))

    @cached_property
    def overlap(self) -> float:
        """How many neighbouring bins of noise are worth one independent one: 1.94 with Hann."""
        envelope = np.abs(self._one_bin.impulse_response(self.design.warmup)[:, 0]) ** 2
        return max(self.design.size * float((envelope**2).sum() / envelope.sum() ** 2) / self.spacing, 1)

    @cached_property
    def own_floor(self) -> float:
        """The highest floor that a tone's own leakage gives it, as a share of its tallest bin."""
        beyond_lobe = self.cells.lobe + np.arange(1, self.cells.side + 1)
        top, *sides = np.abs(self.response((np.r_[0, beyond_lobe, -beyond_lobe] - 0.5) * self.spacing)) ** 2
        return float(np.exp(np.log(np.maximum(sides, np.finfo(float).tiny)).mean()) / top)

    @cached_property
    def noise_bins(self) -> float:
        """The equivalent noise bandwidth: 1.5 with Hann."""
        return float(self._one_bin.noise_bandwidth[0])

    def leakage(self, distances: np.ndarray) -> np.ndarray:
        """About the most that a bin hears of a tone that many bins away, or further."""
        sampled = self._leakage[np.minimum(distances, len(self._leakage) - 1).astype(int)]
        return sampled * np.minimum(_SAMPLED_LEAKAGE / np.maximum(distances, 1), 1)

    @cached_property
    def image_share(self) -> np.ndarray:
        """For a tone at each cell: about the most of it that its mirror image adds there."""
        twice = 2 * np.abs(self.cells.cycles)
        return self.design.onesided * self.leakage(np.abs(np.minimum(twice, self.design.size - twice)))

    @cached_property
    def _leakage(self) -> np.ndarray:
        between = np.abs(self.response(np.arange(0.5, min(_SAMPLED_LEAKAGE, self.design.size / 2) + 0.5)))
        return np.maximum.accumulate(between[::-1])[::-1]

    @cached_property
    def image(self) -> np.ndarray:
        """The response to a tone 0, 1 / IMAGE_STEPS... bins above, as far as a mirror image matters.

        Below the bin it is the conjugate.
        """
        has_formula = self._one_bin.method != "dft"  # which otherwise takes a sum over the window for each entry
        farthest = _FARTHEST_IMAGE if has_formula else max(2**21 // self.design.size, 32)
        distances = np.arange(min(self.design.size // 2 + 1, farthest))
        reach = max(int((self.leakage(distances) > _FAINTEST_IMAGE).sum()), 1)
        return self.response(np.arange(reach * IMAGE_STEPS + 1) / IMAGE_STEPS)

    @cached_property
    def moments(self) -> np.ndarray:
        """(3, offsets, cells): running sums of a tone's power above its own floor, times 1, distance and its square.

        The cells are those of a peak and its surroundings, after one of zeros. Distances are from the middle one.
        """
        reach = self.cells.lobe + self.cells.side
        distances = np.arange(-reach, reach + 1)
        offsets = np.linspace(-MOST_OFFSET, MOST_OFFSET, MOMENT_STEPS + 1)
        power = np.abs(self.response((offsets[:, None] - distances) * self.spacing)) ** 2
        sides = power[:, np.abs(distances) > self.cells.lobe]
        floor = np.exp(np.log(sides + np.finfo(float).tiny).mean(axis=1, keepdims=True))
        weighted = np.maximum(power - floor, 0) * distances ** np.arange(3)[:, None, None]
        return np.concatenate([np.zeros((3, len(offsets), 1)), weighted.cumsum(axis=-1)], axis=-1)


def ratio_of(below: np.ndarray, middle: np.ndarray, above: np.ndarray) -> np.ndarray:
    return ((above - below) / (below + 2 * middle + above)).real


@functools.lru_cache(maxsize=8)
def tone_shape(design: Design) -> ToneShape:
    return ToneShape(design)
