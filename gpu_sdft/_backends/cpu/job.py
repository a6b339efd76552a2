"""The record that the driver and the stages share: one for each thread, all 64-bit integers."""

from typing import NamedTuple

import numpy as np

CHUNK = 64
"""The most samples handled at a time. Chunks never cross a multiple of it, counted from j = 0."""

MAX_SUBGROUP = 64
"""The most channels in one call of an analyzer stage."""

PAIR_PITCH = 2 * MAX_SUBGROUP + 16  # no power of two, which would crowd a few cache sets

FOLD_FROM = 4
"""Runs this long are summed in symmetric pairs, which halves the multiplications."""

_STAGES = "driver pack prefilter advance emit refresh"
_CALL = "source source_stride input time_stride channel_stride itemsize out"
_SIZES = "first last group subgroup size hop channels bins fine_shift horizon direct"
_PITCHES = "analyzers pitch row_pitch history_pitch prediction_pitch width mixed_pitch factor_pitch frame_bytes subgroup_bytes run_count"
_STATE = "state fresh history predictions levels"
_COEFFICIENTS = "poles wrap gains predictor coarse fine halves taper scalars mix factor freqs runs run_taps"
_SCRATCH = "packed planes recalled pairs raw powers"

FIELDS = " ".join([_STAGES, _CALL, _SIZES, _PITCHES, _STATE, _COEFFICIENTS, _SCRATCH]).split()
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
