"""What is measured in a picture, and how its band-passed part goes back in. OpenCV blurs and warps."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._support.errors import require

Planes = list[np.ndarray]
_MEDIAN_SQUARE = 0.455  # of a normal variate


class Magnifier(ABC):
    USUAL_GAIN: float
    TOO_LARGE: str
    """What to tell the user if the changes are often bounded."""
    sample_bytes: int
    """Of what is measured in one picture."""

    def __init__(self, first: Planes, bits: int, colour_planes: int, gain: float) -> None:
        self._cv: Any = require("cv2", "cli")
        self._shape, self._brightest, self._colour_planes, self._added = (
            first[0].shape,
            2**bits - 1,
            colour_planes,
            gain - 1,
        )

        self.bounded = 0.0
        """The share of each picture that changed by more than is magnified, summed over the pictures."""

    @abstractmethod
    def measure(self, planes: Planes) -> np.ndarray:
        """The channels that go through the filter, flat."""

    @abstractmethod
    def apply(self, planes: Planes, measured: np.ndarray, band: np.ndarray) -> Planes:
        """`measured` is this picture's channels, and `band` what the filter made of them."""

    def _resized(self, values: np.ndarray, shape: tuple[int, ...], shrinks: bool = False) -> np.ndarray:
        return self._cv.resize(
            values, shape[::-1], interpolation=self._cv.INTER_AREA if shrinks else self._cv.INTER_LINEAR
        )

    def _within_range(self, plane: np.ndarray) -> np.ndarray:
        """OpenCV saturates at its type's limit, which ten bits do not reach."""
        return plane if self._brightest == np.iinfo(plane.dtype).max else np.minimum(plane, self._brightest)


def _dither(shape: tuple[int, ...]) -> np.ndarray:
    """Just under half a count either way, evenly mixed, so that a region can take a fraction of a count."""
    rows, columns = np.indices(shape, sparse=True)
    plastic = 1.324717957  # the number whose powers spread points most evenly over a plane
    return (0.98 * ((rows / plastic + columns / plastic**2) % 1 - 0.5)).astype(np.float32)


class Colour(Magnifier):
    """A change of colour is far below one pixel's noise, so it is measured in patches."""

    USUAL_GAIN = 50
    TOO_LARGE = "its changes of colour are too large for this gain; give a smaller --gain, or try --mode motion"
    _MOST_PATCHES, _FEWEST_PATCHES = 40, 8  # along the shorter side
    _LEAST_SIDE = 8  # pixels, if the picture has room
    _MOST_ADDED = 0.4  # of the range, so that what is no small change leaves the picture recognisable
    _GRAIN_BLUR, _SURE = 1.0, 3  # patches; and times the grain's power, which a few patches of it seldom reach
    _JUMP = 4  # times the recent changes, which no steady tone does

    def __init__(self, first: Planes, bits: int, colour_planes: int, gain: float) -> None:
        super().__init__(first, bits, colour_planes, gain)
        shorter = min(self._shape)
        side = max(round(shorter / self._MOST_PATCHES), min(self._LEAST_SIDE, shorter // self._FEWEST_PATCHES), 1)
        self._patches = tuple(math.ceil(length / side) for length in self._shape)
        self._dither = {plane.shape: _dither(plane.shape) for plane in first}
        self._last = self._means(first)
        self.sample_bytes = self._last.nbytes
        self._skipped, self._recent_change = np.zeros_like(self._last), np.full_like(self._last, self._brightest)

    def _patch_means(self, plane: np.ndarray) -> np.ndarray:
        """Whole rows are added up first, which is several times as quick."""
        together = max(
            count for count in range(1, max(len(plane) // self._patches[0], 1) + 1) if len(plane) % count == 0
        )
        wide = np.uint16 if together * self._brightest < 2**16 else np.uint32
        rows = plane.reshape(-1, together, plane.shape[1]).sum(axis=1, dtype=wide)
        return self._resized(rows.astype(np.float32), self._patches, shrinks=True) / together

    def _means(self, planes: Planes) -> np.ndarray:
        return np.ravel([self._patch_means(plane) for plane in planes[: self._colour_planes]])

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

    def _without_grain(self, band: np.ndarray) -> np.ndarray:
        """Grain differs from one patch to the next, and a flush does not. What exceeds the grain stays."""
        noise = float(np.median(np.diff(band) ** 2)) / (2 * _MEDIAN_SQUARE) if band.shape[1] > 1 else 0
        if not noise:
            return band

        def smoothed(values: np.ndarray) -> np.ndarray:
            return self._cv.GaussianBlur(values, (0, 0), self._GRAIN_BLUR, borderType=self._cv.BORDER_REFLECT)

        def beyond(values: np.ndarray, expected: float) -> np.ndarray:
            return values * (1 - expected / np.maximum(smoothed(values * values), expected))

        broad = smoothed(band)
        patches = 4 * math.pi * self._GRAIN_BLUR**2  # that the blur is a mean of
        return beyond(broad, self._SURE * noise / patches) + beyond(band - broad, self._SURE * noise)

    def apply(self, planes: Planes, measured: np.ndarray, band: np.ndarray) -> Planes:
        most, cv = self._MOST_ADDED * self._brightest, self._cv
        added = (self._added * np.stack([*map(self._without_grain, band.reshape(-1, *self._patches))])).clip(
            -most, most
        )
        self.bounded += (np.abs(added) > 0.999 * most).any(axis=0).mean()
        depth = cv.CV_8U if planes[0].itemsize == 1 else cv.CV_16U
        sums = []
        for plane, patches in zip(planes, added, strict=False):
            change = self._resized(patches, plane.shape)
            change += self._dither[plane.shape]
            sums.append(cv.add(plane, change, dtype=depth))
        return [*map(self._within_range, sums), *planes[len(sums) :]]


class Motion(Magnifier):
    """A small shift changes a pixel by minus its gradient times the shift. That is solved for the shift over a
    neighbourhood, as Lucas and Kanade did, and the pixels are moved.
    """

    USUAL_GAIN = 10
    TOO_LARGE = "its motions are over a pixel or two, so they are magnified less than was asked, and may look warped"
    _MOST_PIXELS = 600_000  # that are measured. A larger picture is halved until it fits
    _BLUR = 0.9  # in those pixels, which leaves no detail too fine for the differences
    _NEIGHBOURHOOD = 4  # likewise
    _FLAT = 0.02 / 255**2  # a squared gradient, of the range, that rounding to eight bits gives by itself
    _MOST_SHIFT = 1.5  # in measured pixels. Beyond it the gradient says nothing, and what changed is no small motion
    _STRAY = 3  # measured pixels: about twice as far as noise may move any, after the gain
    _DIFFERENCE = np.array([[1, -8, 0, 8, -1]], np.float32) / 12
    _HALF_WAY = np.array([1, -5, 20, 20, -5, 1], np.float32) / 32  # H.264's, for the values between pixels
    _WHITE = 2**16 - 1  # measured pictures are kept in 16 bits

    def __init__(self, first: Planes, bits: int, colour_planes: int, gain: float) -> None:
        super().__init__(first, bits, colour_planes, gain)
        self._halvings = max(math.ceil(math.log(math.prod(self._shape) / self._MOST_PIXELS, 4)), 0)
        self._measured = tuple(math.ceil(length / 2**self._halvings) for length in self._shape)
        self.sample_bytes = 2 * math.prod(self._measured)

    def measure(self, planes: Planes) -> np.ndarray:
        picture = planes[0] * np.uint16(self._WHITE // self._brightest)
        for _halving in range(self._halvings):
            picture = self._cv.pyrDown(picture)
        return np.rint(self._cv.GaussianBlur(picture.astype(np.float32), (0, 0), self._BLUR)).astype(np.uint16).ravel()

    def _shifts(self, picture: np.ndarray, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Down and across, in measured pixels, on a grid half as fine."""
        cv, coarse = self._cv, tuple(max(length // 2, 1) for length in self._measured)
        across, down = (cv.filter2D(picture, -1, taps) for taps in (self._DIFFERENCE, self._DIFFERENCE.T))

        def local_mean(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return cv.GaussianBlur(self._resized(first * second, coarse, shrinks=True), (0, 0), self._NEIGHBOURHOOD / 2)

        xx, xy, yy = local_mean(across, across), local_mean(across, down), local_mean(down, down)
        xt, yt = local_mean(across, change), local_mean(down, change)
        # Along a straight edge no shift shows, so that direction is held near zero, and so is a flat region.
        doubt = self._FLAT * self._WHITE**2 + 0.005 * (xx + yy)

        def solved(doubt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            determinant = (xx + doubt) * (yy + doubt) - xy * xy
            return (xy * yt - (yy + doubt) * xt) / determinant, (xy * xt - (xx + doubt) * yt) / determinant

        # What no shift explains is noise, as on a flat wall. It must not move the pixels by more than a little.
        x, y = solved(doubt)
        unexplained = np.maximum(local_mean(change, change) + x * xt + y * yt, 0)
        x, y = solved(doubt + unexplained * (self._added * self._BLUR / self._NEIGHBOURHOOD / self._STRAY) ** 2)
        bounded = self._MOST_SHIFT / np.maximum(cv.magnitude(x, y), self._MOST_SHIFT)
        self.bounded += (bounded < 1).mean()
        return y * bounded, x * bounded

    def _twice_as_fine(self, plane: np.ndarray) -> np.ndarray:
        """Straight lines between its values keep detail as sharp as a slower interpolation would."""
        cv, one = self._cv, np.ones(1, np.float32)
        across = cv.sepFilter2D(plane, -1, self._HALF_WAY, one, anchor=(2, 0))
        wide = cv.merge([plane, across]).reshape(len(plane), -1)
        return np.hstack([wide, cv.sepFilter2D(wide, -1, one, self._HALF_WAY, anchor=(0, 2))]).reshape(
            2 * len(plane), -1
        )

    def _sources(self, shifts: tuple[np.ndarray, ...], shape: tuple[int, ...], fineness: int) -> list[np.ndarray]:
        """Where each pixel of such a plane comes from, across and down."""
        found: list[np.ndarray] = []
        for axis, places in enumerate(np.indices(shape, np.float32, sparse=True)):
            back = self._resized(shifts[axis] * (-self._added * fineness * shape[axis] / self._measured[axis]), shape)
            found.insert(0, np.add(back, fineness * places, out=back))
        return found

    def apply(self, planes: Planes, measured: np.ndarray, band: np.ndarray) -> Planes:
        half_way = measured - band / 2  # where the gradient is the truest for the whole shift
        shifts = self._shifts(half_way.reshape(self._measured), band.reshape(self._measured))
        sources, moved = {}, []
        for plane in planes:
            is_fine = plane.shape == self._shape  # a smaller plane is colour, whose detail the eye misses
            if plane.shape not in sources:
                sources[plane.shape] = self._sources(shifts, plane.shape, 1 + is_fine)
            values = self._twice_as_fine(plane) if is_fine else plane
            moved.append(
                self._cv.remap(
                    values, *sources[plane.shape], self._cv.INTER_LINEAR, borderMode=self._cv.BORDER_REPLICATE
                )
            )
        return list(map(self._within_range, moved))


MODES: dict[str, type[Magnifier]] = {"colour": Colour, "motion": Motion}
