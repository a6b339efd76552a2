"""What is measured in a picture, and how its band-passed part goes back in. OpenCV blurs and warps."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._support.errors import require

Planes = list[np.ndarray]


class Magnifier(ABC):
    USUAL_GAIN: float

    def __init__(self, first: Planes, bits: int, colour_planes: int, gain: float) -> None:
        self._cv: Any = require("cv2", "cli")
        self._shape, self._brightest, self._colour_planes, self._added = (
            first[0].shape,
            2**bits - 1,
            colour_planes,
            gain - 1,
        )

    @abstractmethod
    def measure(self, planes: Planes) -> np.ndarray:
        """The channels that go through the filter, flat."""

    @abstractmethod
    def apply(self, planes: Planes, band: np.ndarray) -> Planes:
        """`band` is what the filter made of this picture's channels."""

    def _resized(self, values: np.ndarray, shape: tuple[int, ...], shrinks: bool = False) -> np.ndarray:
        return self._cv.resize(
            values, shape[::-1], interpolation=self._cv.INTER_AREA if shrinks else self._cv.INTER_LINEAR
        )

    def _within_range(self, plane: np.ndarray) -> np.ndarray:
        """OpenCV saturates at its type's limit, which ten bits do not reach."""
        return plane if self._brightest == np.iinfo(plane.dtype).max else np.minimum(plane, self._brightest)


class Colour(Magnifier):
    """A change of colour is far below one pixel's noise, so it is measured in patches."""

    USUAL_GAIN = 50
    _PATCHES = 40  # along the shorter side
    _MOST_ADDED = 0.4  # of the range, so that what is no small change leaves the picture recognisable
    _JUMP = 4  # times the recent changes, which no steady tone does

    def __init__(self, first: Planes, bits: int, colour_planes: int, gain: float) -> None:
        super().__init__(first, bits, colour_planes, gain)
        side = max(round(min(self._shape) / self._PATCHES), 2)
        self._patches = tuple(math.ceil(length / side) for length in self._shape)
        self._last = self._means(first)
        self._skipped, self._recent_change = np.zeros_like(self._last), np.full_like(self._last, self._brightest)

    def _means(self, planes: Planes) -> np.ndarray:
        colours = planes[: self._colour_planes]
        return np.ravel([self._resized(plane.astype(np.float32), self._patches, shrinks=True) for plane in colours])

    def measure(self, planes: Planes) -> np.ndarray:
        """Less any jumps: a cut or a step in the lighting would ring for a whole window."""
        means = self._means(planes)
        change, self._last = means - self._last, means
        size = np.abs(change)
        is_jump = (size * abs(self._added) > self._MOST_ADDED * self._brightest) & (
            size > self._JUMP * self._recent_change
        )
        self._skipped += change * is_jump
        # A jump raises the bar only a little, so that a step over two pictures goes whole and a new tone soon passes.
        raised = np.maximum(2 * self._recent_change, size / (2 * self._JUMP))
        self._recent_change = np.maximum(np.where(is_jump, raised, size), 0.9 * self._recent_change)
        return means - self._skipped

    def apply(self, planes: Planes, band: np.ndarray) -> Planes:
        most, cv = self._MOST_ADDED * self._brightest, self._cv
        added = (self._added * band).clip(-most, most).reshape(-1, *self._patches)
        depth = cv.CV_8U if planes[0].itemsize == 1 else cv.CV_16U
        sums = [
            cv.add(plane, self._resized(each, plane.shape), dtype=depth)
            for plane, each in zip(planes, added, strict=False)
        ]
        return [*map(self._within_range, sums), *planes[len(sums) :]]


class Motion(Magnifier):
    """A small shift changes a pixel by minus its gradient times the shift. That is solved for the shift over a
    neighbourhood, as Lucas and Kanade did, and the pixels are moved.
    """

    USUAL_GAIN = 10
    _MOST_PIXELS = 300_000  # that are measured. A larger picture is measured at every second or third
    _BLUR = 0.9  # in those pixels, which leaves no detail too fine for the differences
    _NEIGHBOURHOOD = 4  # likewise
    _FLAT = 0.02 / 255**2  # a squared gradient, of the range, that rounding to eight bits gives by itself
    _MOST_SHIFT = 1.5  # in measured pixels. Beyond it the gradient says nothing, and what changed is no small motion
    _DIFFERENCE = np.array([[1, -8, 0, 8, -1]], np.float32) / 12
    _WHITE = 2**16 - 1  # measured pictures are kept in 16 bits

    def __init__(self, first: Planes, bits: int, colour_planes: int, gain: float) -> None:
        super().__init__(first, bits, colour_planes, gain)
        self._step = math.ceil(math.sqrt(math.prod(self._shape) / self._MOST_PIXELS))
        self._measured = tuple(max(length // self._step, 1) for length in self._shape)
        self._places = {
            plane.shape: np.indices(plane.shape, np.float32)[::-1].transpose(1, 2, 0).copy() for plane in first
        }

    def _smooth(self, planes: Planes) -> np.ndarray:
        picture = planes[0] * np.float32(self._WHITE / self._brightest)
        if self._step > 1:
            picture = self._resized(self._cv.blur(picture, (3, 3)), self._measured, shrinks=True)
        return self._cv.GaussianBlur(picture, (0, 0), self._BLUR)

    def measure(self, planes: Planes) -> np.ndarray:
        return np.rint(self._smooth(planes)).astype(np.uint16).ravel()

    def _shifts(self, picture: np.ndarray, change: np.ndarray) -> np.ndarray:
        """(rows, columns, 2), in measured pixels, on a grid half as fine."""
        cv, coarse = self._cv, tuple(max(length // 2, 1) for length in self._measured)
        across, down = (cv.filter2D(picture, -1, taps) for taps in (self._DIFFERENCE, self._DIFFERENCE.T))

        def local_mean(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return cv.GaussianBlur(self._resized(first * second, coarse, shrinks=True), (0, 0), self._NEIGHBOURHOOD / 2)

        xx, xy, yy = local_mean(across, across), local_mean(across, down), local_mean(down, down)
        xt, yt = local_mean(across, change), local_mean(down, change)
        # Along a straight edge no shift shows, so that direction is held near zero, and so is a flat region.
        doubt = self._FLAT * self._WHITE**2 + 0.005 * (xx + yy)
        xx, yy = xx + doubt, yy + doubt
        determinant = xx * yy - xy * xy
        x, y = (xy * yt - yy * xt) / determinant, (xy * xt - xx * yt) / determinant
        bounded = self._MOST_SHIFT / np.maximum(cv.magnitude(x, y), self._MOST_SHIFT)
        return cv.merge([x * bounded, y * bounded])

    def apply(self, planes: Planes, band: np.ndarray) -> Planes:
        cv, shifts = self._cv, self._added * self._shifts(self._smooth(planes), band.reshape(self._measured))
        sources = {}
        for shape, places in self._places.items():
            in_pixels = shifts * np.divide(shape, self._measured, dtype=np.float32)[::-1]
            sources[shape] = places - self._resized(in_pixels, shape)
        # OpenCV's cubic would move a smooth picture half as far again as a small shift asks.
        kinds = [cv.INTER_LANCZOS4 if plane.shape == self._shape else cv.INTER_LINEAR for plane in planes]
        moved = [
            cv.remap(plane, sources[plane.shape], None, kind, borderMode=cv.BORDER_REPLICATE)
            for plane, kind in zip(planes, kinds, strict=True)
        ]
        return list(map(self._within_range, moved))


MODES: dict[str, type[Magnifier]] = {"colour": Colour, "motion": Motion}
