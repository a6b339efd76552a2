"""A few bins of an average's last frame, from which a video's phases are drawn."""

import numpy as np

from .._backends.protocol import remembered
from .._measure.running import RunningAverage
from .._support.arrays import to_host

_PIECE_VALUES = 2**18


def last_frame(average: RunningAverage, bins: np.ndarray) -> np.ndarray:
    """At one bin for each channel, for a stream that ends on a frame. A method with no window has kept its frames."""
    engine = average.stream.engine
    windowed, setup = engine.setup.plan.windowed, engine.setup
    if windowed is None:
        assert average.frames is not None
        with engine.working():
            return to_host(average.frames[-1])[np.arange(len(bins)), bins]

    state, found = engine.export(), np.empty(len(bins), complex)
    trends = windowed.trends(average.averaging.detrend)
    trend_bins = windowed.sums(trends.astype(np.result_type(setup.value_type, float)))
    step = max(_PIECE_VALUES // len(state.history), 1)
    for first in range(0, len(bins), step):
        part = slice(first, first + step)
        windows = remembered(setup, state.history[:, part], None if state.levels is None else state.levels[part])
        found[part] = np.take_along_axis(windowed.sums(windows.T), bins[part, None], axis=1)[:, 0]
        found[part] -= (trends.astype(windows.dtype) @ windows * trend_bins[:, bins[part]]).sum(axis=0)
    return found * windowed.factor[bins]
