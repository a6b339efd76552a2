"""The shape of one bin's response: its main lobe and its highest side lobe."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_STEP, _REACH = 1 / 64, 24  # in bins


class Lobes(NamedTuple):
    main_width: float
    """Between the half-power points, in Hz."""
    highest_side_db: float | None
    """Beyond the first minimum under half power, on either side; None if the response only falls."""


def lobes(gain: Callable[[np.ndarray], np.ndarray], size: float, bin_width: float) -> Lobes:
    """`gain` takes distances from the bin's own frequency, in bins."""
    reach = min(_REACH, size / 2)
    # A long memory makes a main lobe far narrower than a bin.
    distances = np.r_[0, np.geomspace(1e-7, _STEP, 60)[:-1], np.arange(_STEP, reach + _STEP / 2, _STEP)]
    sides = [gain(sign * distances) ** 2 for sign in (-1, 1)]
    width, highest = 0.0, []
    for power in sides:
        power = power / power[0]
        if not (under := np.flatnonzero(power < 0.5)).size:
            width += reach
            continue
        edge = under[0]
        width += float(np.interp(0.5, power[[edge, edge - 1]], distances[[edge, edge - 1]]))
        if (rises := np.flatnonzero(np.diff(power[edge:]) > 1e-9 * power[edge:-1] + 1e-30)).size:
            highest.append(power[edge + rises[0] :].max())
    return Lobes(width * bin_width, float(10 * np.log10(max(highest))) if highest else None)
