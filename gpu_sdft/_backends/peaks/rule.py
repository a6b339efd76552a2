"""The one test for a peak: a local maximum that stands further above its floor than noise would.

Heights are logarithms of power. A peak's floor is the highest of three things:

- the line, against log frequency, through the mean heights of its two sides;
- the lowest that its lower side gets, before anything taller than the peak;
- the same for its upper side. These two valleys keep a step or a slope from being a peak.

Where even the calmer side scatters more than the number of frames explains, the spectrum has ripples of its own, and a
peak must clear those too. So the side lobes of smoothed noise, which have more side lobes for surroundings, are none.

Near zero frequency there is no room for a lower side. A peak there must either top the few cells that there are, or be
as pointed and as narrow as a tone, and clear a random walk through its upper side.

Narrow peaks are found among the bins. A broad one is narrow once enough bins are pooled, so the test is run again on
pairs of bins, on fours, and so on, and each scale's peaks are joined to the list.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..._design.cells import SIDE_BINS
from ..._support.arrays import Array

FALSE_ALARMS = 0.002
"""The share of spectra of noise in which one search should find a peak."""
LEAST_HEIGHT = math.log(10**0.2)
"""2 dB. However many frames there are, real noise is not smoother than this."""
RIPPLE, TALLEST_RIPPLE = 2.0, math.log(10**0.9)
"""A ripple's top stands about twice its scatter above its mean, and at most 9 dB, as one between two nulls does."""
VALLEY_FRAMES = 48
"""A valley is a mean of enough cells to hold this many frames, as a single noisy cell can be as low as it likes."""
SINGLE_CELL = math.log(6)
"""Over the number of frames: how much lower than a valley one cell must be, where there is no room for more."""
RISE = 2.0
"""Times a valley's power, beyond which the next cell is another peak's."""
ROUNDING = 4
"""Times the precision's resolution. Nothing under that share of the tallest cell's magnitude is told apart."""
DECIBELS = 10 / math.log(10)
"""In a unit of height."""
IMAGE_ROUNDS = 4
SETTLED = 1e-7
"""The share of a tone that its image may be left wrong by. Each round multiplies that by the image's own share."""
SURE = 3.0
"""Standard errors by which a peak must be wider than a steady tone for its width to count."""
THREE_BINS = 0.7
"""The standard error of a tone's place from three bins is this many bins, over the root of its height in all frames."""
FINEST = 1e-4
"""In bins: the bias that averaging leaves in a tone's place."""
PULL = 1.2
"""Over the cube of a tone's cycles: how far, in bins, the level can pull it."""
EVEN_ROUNDING, WORST_ROUNDING = 1 / 12, 1 / 4
"""The mean square of an error that is spread evenly over one count; and the most, which a short period can near."""
LEAST_SWING = 100 * EVEN_ROUNDING
"""A mean square in counts, under which a signal's steps may be the signal itself, as a trigger's are."""
ACCURACY = 1e-12
"""Of the tallest bin. Rounding in double precision, such as of a long sine's phase, leaves lines below it."""
CLOSEST_LINES = 4
"""In bins: the main lobe of a Hann window."""
NARROWEST = 0.005
"""In bins: the least width that the tables of a steady tone can tell from none."""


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


class Noise(NamedTuple):
    """Of each row, or of all if the arrays have one entry."""

    frames: Array
    """How many independent ones each cell is the mean of."""
    needed: Array
    """The height over its floor that noise reaches in `FALSE_ALARMS` of rows."""


class Candidates(NamedTuple):
    """(rows, count), strongest first. Distances are in cells from `place`, and power is that of cells."""

    place: Array
    """The tallest cell, or -1 if there is no peak."""
    low: Array
    """The distance of the peak's first cell, so at most 0."""
    high: Array
    line: Array
    """The mean power of the noise under it."""
    height: Array
    """Over its floor."""
    power: Array
    """Above `line`, summed over its cells."""
    centre: Array
    variance: Array


class Measured(NamedTuple):
    """(rows, peaks), in bins and in mean squares. `power` is 0 where there is no peak."""

    cycles: Array
    power: Array
    height: Array
    width: Array
    uncertainty: Array
    low: Array
    """Where the peak's cells begin."""
    high: Array


class Fitted(NamedTuple):
    """(rows,), and NaN where there is no tone."""

    frequency: Array
    """In Hz, and in double precision."""
    amplitude: Array
    phase: Array


def geometric_bias(frames: Array) -> Array:
    """The logarithm of noise's mean power over its geometric mean: log N - digamma(N)."""
    return 1 / (2 * frames) + 1 / (12 * frames * frames)


def log_variance(frames: Array) -> Array:
    """Of the logarithm of noise's power: trigamma(N)."""
    return (1 + (1 / 2 + 1 / (6 * frames)) / frames) / frames


@functools.cache
def deviations_for(tests: int) -> float:
    """That a normal variate exceeds once in `tests / FALSE_ALARMS`, from Mills' ratio."""
    deviations = 3.0
    for _ in range(8):
        tail = FALSE_ALARMS / tests * math.sqrt(2 * math.pi) * (deviations + 1 / deviations)
        deviations = math.sqrt(-2 * math.log(tail))
    return deviations


def _needed(frames: Array, tests: int) -> Array:
    """A cell over an estimated floor is an F variate, and this is Paulson's approximation of its quantile."""
    floor_frames = SIDE_BINS / log_variance(frames) + 0.5  # both sides, of which every second cell is independent
    own, floors, z = 1 / (9 * frames), 1 / (9 * floor_frames), deviations_for(tests)
    spread = np.sqrt((1 - floors) ** 2 * own + (1 - own) ** 2 * floors - z * z * own * floors)
    cube_root = ((1 - own) * (1 - floors) + z * spread) / ((1 - floors) ** 2 - z * z * floors)
    return np.maximum(3 * np.log(cube_root) + geometric_bias(frames), LEAST_HEIGHT)


def noise_of(frames: Array, tests: int) -> Noise:
    """For a search of that many cells."""
    return Noise(frames, _needed(frames, tests))


def searched_for(count: int, broad: bool) -> int:
    """How many peaks are kept while `count` are sought. The weak ones, too, are no part of a broad peak."""
    return max(2 * count, 16) if broad else count + 1


def empty_figures(xp: Any, rows: int, count: int, real: np.dtype) -> list[Array]:
    """For the fields of `Peaks`. Those in hertz have double precision."""
    return [xp.empty((rows, count), kind) for kind in (float, real, real, float, float)]
