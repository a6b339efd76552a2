"""The record that the driver and the stages share: one for each thread, all 64-bit integers."""

from typing import NamedTuple

import numpy as np

CHUNK = 64
"""The most samples handled at a time. Chunks never cross a multiple of it, counted from j = 0."""

MAX_SUBGROUP = 64
"""The most channels in one call of an analyzer stage."""

# Rows a power of two apart would crowd a few cache sets.
PAIR_PITCH = 2 * MAX_SUBGROUP + 16
RECALL_PITCH = MAX_SUBGROUP + 16

FOLD_FROM = 4
"""Runs this long are summed in symmetric pairs, which halves the multiplications."""

FIELDS = (
    # Addresses of the stages.
    *"driver pack prefilter advance emit refresh".split(),
    # This call's arrays, with strides in bytes. `source` is the chunk in hand, in `input` or `packed`.
    *"input time_stride channel_stride itemsize source source_stride out frame_bytes subgroup_bytes".split(),
    # This thread's channels, which are pre-filtered a group at a time and analysed a subgroup at a time.
    *"first last group subgroup".split(),
    *"size hop analyzers bins run_count fine_shift horizon direct".split(),
    # Distances between rows, in reals: of a channel's state, a row of all state, a plane, and so on.
    *"pitch row_pitch width prediction_pitch mixed_pitch factor_pitch".split(),
    "history_pitch",  # in bytes
    # Addresses of the state, the coefficients, and this thread's scratch memory.
    *"state fresh history predictions levels".split(),
    *"poles wrap gains predictor coarse fine halves taper scalars mix factor freqs runs run_taps".split(),
    *"packed planes recalled pairs raw powers".split(),
)
JOB = np.dtype([(name, np.int64) for name in FIELDS])


class Shape(NamedTuple):
    """How a stage's registers are tiled.

    State is interleaved complex, vectorised across analyzers. A tile is several channels of one vector
    or, when there are few channels, several vectors of one channel.
    """

    real: str
    lanes: int
    channels: int
    vectors: int
