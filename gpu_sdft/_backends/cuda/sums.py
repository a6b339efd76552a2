"""Pieces of the delay line times a table: the host's side of sums.cu."""

import math
from typing import Any

import numpy as np

from ..._design.tuning import Tuning
from ..protocol import Setup
from . import device
from .device import NULL, Kernel, upload
from .source import THREADS, WARP, Build, by_warp

TILE, FLUSH = 32, 64
MOST_THREADS = 384
MOST_SHARED_BYTES = 40 * 1024


class PieceSums:
    """`fine` is (rows, columns). If the table is longer, entry i is coarse[i // rows] * fine[i % rows].

    With `parities`, a piece is twice the table's length: the table repeats, negated for the columns marked 1.
    """

    def __init__(
        self, setup: Setup, length: int, fine: np.ndarray, coarse: Any = None, taper: Any = NULL, parities: Any = None
    ) -> None:
        (rows, self.columns), planes = fine.shape, 1 if parities is None else 2
        self._length, self._strips_a_thread = length, 8 if setup.plan.real else 4
        self._slabs = -(-self.columns // THREADS)
        self._lanes = -(-self.columns // self._slabs)
        self._group_bytes = planes * (TILE + 1) * self._strips_a_thread * setup.value_type.itemsize
        self._group_bytes += (length > FLUSH) * self._lanes * self._strips_a_thread * setup.complex_type.itemsize
        self._multiprocessors = device.multiprocessors()
        self._groups: dict[int, int] = {}
        self._kernel = Kernel(
            Build.of("sum_pieces", setup),
            length=length,
            planes=planes,
            columns=self.columns,
            lanes=self._lanes,
            fine_shift=(rows - 1).bit_length(),
            fine_rows=rows,
        )
        self._kernel.job.width = setup.channels
        self._tables = (
            taper,
            upload(coarse if length > rows else None),
            upload(by_warp(fine), setup.complex_type),
            upload(parities, np.int32),
        )

    @classmethod
    def of_phasors(cls, setup: Setup, tuning: Tuning, length: int, taper: Any = NULL) -> "PieceSums":
        """The sum over i of taper[i] x[i] z^-i."""
        halved = length == tuning.size and length % 2 == 0 and tuning.on_grid
        coarse, fine = setup.plan.twiddles(setup.complex_type, tuning, length := length // (1 + halved))
        return cls(setup, length, fine, coarse, taper, tuning.whole % 2 if halved else None)

    @property
    def job(self) -> Any:
        """In which the caller describes the line, and the channels if it wants only some."""
        return self._kernel.job

    def add(
        self, rows: Any, levels: Any, sums: Any, pieces: int, ends: tuple[int, int, int], first_slot: int = 0
    ) -> None:
        """`ends` is the first piece's end, the step, and the time past which none reaches. `sums` is a ring."""
        job = self._kernel.job
        job.first_end, job.step, job.last_end = ends
        job.strips, job.first_slot, job.slots = (strips := pieces * job.width), first_slot, sums.size // self.columns
        if strips not in self._groups:
            self._groups = {strips: self._best_groups(strips)}
        groups = self._groups[strips]
        in_a_block = groups * self._strips_a_thread
        threads = self._threads(groups)
        job.groups, job.loaders = groups, threads // in_a_block
        blocks = -(-strips // in_a_block)
        in_a_launch = max(device.LAUNCH_OPERATIONS // (4 * self._length * self.columns * in_a_block), 1)
        for first in range(0, blocks, in_a_launch):
            job.first_strip, grid = first * in_a_block, (min(in_a_launch, blocks - first), self._slabs)
            self._kernel.launch(grid, threads, rows, levels, *self._tables, sums, shared=groups * self._group_bytes)

    def _threads(self, groups: int) -> int:
        return -(-groups * max(self._lanes, self._strips_a_thread) // WARP) * WARP

    def _best_groups(self, strips: int) -> int:
        """The block size that leaves the busiest multiprocessor the least work; of those, the nearest to the usual."""

        def rank(groups: int) -> tuple[float, int]:
            blocks = -(-strips // (groups * self._strips_a_thread)) * self._slabs
            work = -(-blocks // self._multiprocessors) * self._threads(groups)
            return round(20 * math.log(work)), abs(self._threads(groups) - THREADS)

        counts = range(1, max(MOST_SHARED_BYTES // self._group_bytes, 1) + 1)
        return min((groups for groups in counts if self._threads(groups) <= MOST_THREADS), key=rank)
