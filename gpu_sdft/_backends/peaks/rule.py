"""The one test for a peak: a local maximum that stands further above its floor than noise would.

Heights are logarithms of power. A peak's floor is the highest of three things:

- the line, against log frequency, through the mean heights of its two sides;
- the lowest that its lower side gets, before anything taller than the peak;
- the same for its upper side. These two valleys keep a step or a slope from being a peak.

Where even the calmer side scatters more than the number of frames explains, the spectrum has ripples of its own, and a
peak must clear those too. So the side lobes of smoothed noise, which have more side lobes for surroundings, are none.

Near zero frequency there is no room for a lower side. A peak there must either top the few cells that there are, or be
as pointed and as narrow as a tone, and clear a random walk through its upper side.
"""

import functools
import math
from typing import NamedTuple

from ..._design.cells import SIDE_BINS
from ..._support.arrays import Array, module_of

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
IMAGE_ROUNDS = 4
SETTLED = 1e-7
"""The share of a tone that its image may be left wrong by. Each round multiplies that by the image's own share."""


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
def _deviations(tests: int) -> float:
    """That a normal variate exceeds once in `tests / FALSE_ALARMS`, from Mills' ratio."""
    deviations = 3.0
    for _ in range(8):
        tail = FALSE_ALARMS / tests * math.sqrt(2 * math.pi) * (deviations + 1 / deviations)
        deviations = math.sqrt(-2 * math.log(tail))
    return deviations


def _needed(frames: Array, tests: int) -> Array:
    """A cell over an estimated floor is an F variate, and this is Paulson's approximation of its quantile."""
    xp = module_of(frames)
    floor_frames = SIDE_BINS / log_variance(frames) + 0.5  # both sides, of which every second cell is independent
    own, floors, z = 1 / (9 * frames), 1 / (9 * floor_frames), _deviations(tests)
    spread = xp.sqrt((1 - floors) ** 2 * own + (1 - own) ** 2 * floors - z * z * own * floors)
    cube_root = ((1 - own) * (1 - floors) + z * spread) / ((1 - floors) ** 2 - z * z * floors)
    return xp.maximum(3 * xp.log(cube_root) + geometric_bias(frames), LEAST_HEIGHT)


def noise_of(frames: Array, tests: int) -> Noise:
    """For a search of that many cells."""
    return Noise(frames, _needed(frames, tests))
