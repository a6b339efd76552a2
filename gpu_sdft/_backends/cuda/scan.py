"""Time in parallel for resonators that fade and for feedback loops.

The state after a piece of time is a fixed matrix times the state before it, plus the piece's samples times the impulse
response. So all the pieces are summed at once, and a scan over those sums gives the state between any two.
"""

import math
from typing import Any

import numpy as np

from ..._design.plan import Plan
from ..protocol import Setup
from . import device
from .device import NULL, Kernel, Scratch, upload
from .line import DelayLine
from .source import THREADS, WARP, Build
from .sums import PieceSums

SHORTEST_PIECE = 32
MOST_PIECES = 65535
LONGEST_COUPLED_SCAN = 2**20
"""Pieces times analyzers, which one thread takes in turn."""
TABLE_VALUES = 2**22
FEWEST_GROUPED, LONGEST_GROUP = 64, 256
"""Pieces. So many repay the two more launches that scan a loop's groups of them side by side."""


def can_scan(plan: Plan) -> bool:
    """A comb's resonators lie on the unit circle, and their serial rounding is what the paper studies."""
    recurrence = plan.recurrence
    if recurrence.kind == "feedback":
        return recurrence.horizon == 1 and len(plan.analyzers) <= THREADS
    return recurrence.kind == "resonator" and not recurrence.comb


def piece_length(setup: Setup) -> int:
    """One that divides the hop if there is any, so that every frame is a state that the scan finds."""
    plan = setup.plan
    longest = 1024 if plan.recurrence.kind == "feedback" else 256  # a loop's scan takes its pieces one by one
    longest = max(min(longest, TABLE_VALUES // (len(plan.analyzers) * plan.recurrence.rows)), SHORTEST_PIECE)
    return next((length for length in range(longest, SHORTEST_PIECE - 1, -1) if setup.hop % length == 0), longest)


def _cascade_after(plan: Plan, steps: np.ndarray) -> np.ndarray:
    """(steps, analyzers, rows): what a 1 in the first row has become. Row d is pole^n C(n, d) coupling^d."""
    recurrence = plan.recurrence
    ages = steps[:, None]
    envelope = np.empty((len(steps), len(plan.analyzers), recurrence.rows))
    envelope[..., 0] = recurrence.radius**ages
    for row in range(1, recurrence.rows):
        envelope[..., row] = envelope[..., row - 1] * recurrence.coupling * (ages - row + 1) / row
    if recurrence.holds_input:
        envelope[..., -1] = ages == 0
    return plan.analyzers.power(steps)[..., None] * envelope


def _loop_matrix(plan: Plan) -> np.ndarray:
    """One step of the closed loop, for a row of the analyzers' real and imaginary parts."""
    recurrence, count = plan.recurrence, len(plan.analyzers)
    units = np.eye(2 * count).view(complex)
    predicted = units @ recurrence.predictor
    return (units * plan.poles - np.outer(predicted.real if plan.real else predicted, recurrence.gains)).view(float)


def _loop_tables(plan: Plan, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The impulse response, and the matrices for 1, 2, 4... steps, up to a group of pieces."""
    powers, impulse = [_loop_matrix(plan)], plan.recurrence.gains.astype(complex).view(float)[None]
    while 2 ** (len(powers) - 1) < length:
        impulse = np.concatenate([impulse, impulse @ powers[-1]])
        powers.append(powers[-1] @ powers[-1])
    for _ in range(LONGEST_GROUP.bit_length() - 1):
        powers.append(powers[-1] @ powers[-1])
    return impulse[:length].view(complex), np.array(powers).view(complex)


class Scan:
    def __init__(self, setup: Setup, line: DelayLine) -> None:
        """The line need have no depth."""
        self._setup, plan, recurrence = setup, setup.plan, setup.plan.recurrence
        self.length, self._cells = piece_length(setup), setup.channels * len(plan.analyzers)
        self._coupled, self._busy_threads = recurrence.kind == "feedback", device.busy_threads()
        fields = {"cells": self._cells, "analyzers": len(plan.analyzers), "step": self.length}
        if self._coupled:
            impulse, powers = _loop_tables(plan, self.length)
            self._kernel = Kernel(Build.of("coupled_scan", setup), **fields)
        else:
            impulse = _cascade_after(plan, np.arange(self.length)).reshape(self.length, -1)
            powers = _cascade_after(plan, 2 ** np.arange((MOST_PIECES * self.length).bit_length()))
            stages = recurrence.rows - recurrence.holds_input
            self._kernel = Kernel(Build.of("scan", setup, ROWS=recurrence.rows), stages=stages, **fields)
        self._powers, self._sums = upload(powers, setup.complex_type), PieceSums(setup, self.length, impulse[::-1])
        self._line, self._states, self._carries = line, Scratch(setup.complex_type), Scratch(setup.complex_type)
        self._has_idle_blocks = setup.channels < 4 * device.multiprocessors()

    def reserve(self, samples: int) -> int:
        """Returns how many of them `states` can take."""
        values = self._setup.channels * self._sums.columns
        pieces = min(max(device.batch_values() // values, 1), MOST_PIECES - 1)
        if self._coupled:
            pieces = min(pieces, LONGEST_COUPLED_SCAN // self._kernel.job.analyzers)
        samples = self._line.reserve(min(samples, pieces * self.length))
        self._states.reserve((samples // self.length + 3) * values)
        if self._coupled and self._has_idle_blocks:
            self._carries.reserve((math.isqrt(samples // self.length + 2) + 2) * values)
        return samples

    def _scan_loop(self, states: Any, starts: Any, last: Any, groups: int = 1, **fields: int) -> None:
        job, setup = self._kernel.job, self._setup
        for name, value in fields.items():
            setattr(job, name, value)
        threads = -(-job.analyzers // WARP) * WARP
        shared = threads * setup.complex_type.itemsize
        self._kernel.launch((setup.channels, groups), threads, self._powers, states, starts, last, shared=shared)

    def _scan_coupled(self, stream_state: Any, pieces: int, first_end: int) -> None:
        states, carries, step = self._states.array, self._carries.array, self.length
        times = {"pieces": pieces, "first_end": first_end, "step": step}
        if pieces < FEWEST_GROUPED or not self._has_idle_blocks:
            return self._scan_loop(states, stream_state, stream_state, group=pieces, **times)
        # Each group's own share, then the state before each group, and then the states within them.
        group = 1 << math.isqrt(pieces - 1).bit_length()
        groups = -(-pieces // group)
        self._scan_loop(states, NULL, carries[self._cells :], groups - 1, group=group, **times)
        coarse = {"pieces": groups - 1, "first_end": first_end + (group - 1) * step, "step": group * step}
        self._scan_loop(carries, stream_state, NULL, group=groups, **coarse)
        self._scan_loop(states, carries, stream_state, groups, group=group, **times)

    def states(self, x: Any, first_end: int, stream_state: Any) -> Any:
        """The state before the block, and after each piece. The last of them also replaces `stream_state`."""
        setup, line, job, samples, states = self._setup, self._line, self._kernel.job, x.shape[0], self._states.array
        pieces = -(-(samples - first_end) // self.length) + 1
        line.append(x, samples)
        self._sums.job.line = line.layout
        self._sums.add(line.rows, line.raw_levels, states, pieces, (first_end, self.length, samples), setup.channels)
        job.pieces, job.first_end, job.samples = pieces, first_end, samples
        arrays, row_bytes = (self._powers, states, stream_state), setup.complex_type.itemsize
        if self._coupled:
            self._scan_coupled(stream_state, pieces, first_end)
        else:
            job.team = 1 << max(min(self._busy_threads // self._cells, pieces // 2, THREADS), 1).bit_length() - 1
            self._kernel.spread(
                self._cells * job.team, *arrays, shared=THREADS * setup.plan.recurrence.rows * row_bytes
            )
        return states
