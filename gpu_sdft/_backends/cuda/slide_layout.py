"""How the sliding kernel's analyzers are spread over lanes, blocks and shared memory. Nothing here needs CuPy."""

import math
from typing import Any

import numpy as np

from ..._design.tuning import Tuning
from ..._design.windowed import Windowed
from ..protocol import REDUCED_OUTPUTS, Setup
from .source import THREADS, WARP, Build, ceil_div, divisor

MOST_THREADS = 512
MOST_BLOCK_CHANNELS = 256
LONGEST_RUN = 4096
"""Steps from one seed. Their rounding errors add up as a random walk, to a few parts in a million."""
SHORTEST_PIECE = 32
TILE_STEPS, TILE_BYTES = 32, 16 * 1024
SHARED_BYTES = 48 * 1024


def analyzers_in_a_row(windowed: Windowed) -> tuple[Tuning, np.ndarray]:
    """Analyzers among which each bin stands between its neighbours, and each one's bin or -1.

    A thread stores one bin, so a frequency that is asked for twice gets its analyzers twice.
    """
    bins, shifts = windowed.bins, np.arange(-windowed.half_width, windowed.half_width + 1)
    centres = windowed.with_neighbours[1]
    order = np.argsort(centres, kind="stable")
    repeat = np.empty(len(bins), np.int64)
    repeat[order] = np.arange(len(bins)) - np.searchsorted(centres[order], centres[order])
    distinct = windowed.with_neighbours[0]
    keys = repeat[:, None] * len(distinct) + centres[:, None] + shifts
    needed = np.unique(keys)
    bin_of = np.full(len(needed), -1)
    bin_of[np.searchsorted(needed, keys[:, windowed.half_width])] = np.arange(len(bins))
    return distinct[needed % len(distinct)], bin_of


class SlideLayout:
    def __init__(self, setup: Setup, analyzers: int, busy_threads: int) -> None:
        windowed = setup.plan.windowed
        assert windowed is not None and windowed.neighbours is not None
        self._setup, self.reach = setup, windowed.half_width
        reduces, self.between_bins = setup.output in REDUCED_OUTPUTS, not windowed.bins.on_grid

        # A slab shares `reach` analyzers with each of its neighbours, as a warp does.
        inner, in_a_warp = analyzers - 2 * self.reach, WARP - 2 * self.reach
        self.slabs = ceil_div(inner, in_a_warp * (MOST_THREADS if reduces else THREADS) // WARP)
        self.width = ceil_div(inner, self.slabs) + 2 * self.reach
        self._per_thread = 4 if setup.channels >= 4 and setup.channels * analyzers >= 16 * WARP else 1
        self.groups = self._best_groups()
        self.threads = self._threads(self.groups)
        self.grid = (ceil_div(setup.channels, self.groups * self._per_thread), self.slabs)
        self.most_segments = max(busy_threads // (2 * math.prod(self.grid) * self.threads), 1)
        """More would only add seeds."""
        self.piece_length = self._piece_length()

        three_real = self.reach == 1 and np.isrealobj(windowed.neighbours)
        window = "THREE_REAL_TAPS" if three_real else "ANY_TAPS" if self.reach else "RECTANGLE"
        self.build = Build.of("slide", setup, CHANNELS=self._per_thread, WINDOW=window, REDUCES=int(reduces))
        self.fields: dict[str, Any] = {
            "reach": self.reach,
            "width": divisor(self.width),
            "groups": divisor(self.groups),
        }
        self._lay_out_shared_memory(reduces)

    def by_slab(self, analyzers: Tuning, bin_of: np.ndarray) -> tuple[Tuning, np.ndarray]:
        """The slabs end to end, each with its own copy of the analyzers that it shares. The last is padded."""
        columns = np.arange(self.width)
        places = np.arange(self.slabs)[:, None] * (self.width - 2 * self.reach) + columns
        own = (places < len(bin_of)) & (columns >= self.reach) & (columns < self.width - self.reach)
        places = places.clip(max=len(bin_of) - 1)
        return analyzers[places.ravel()], np.where(own, bin_of[places], -1).ravel()

    def _threads(self, groups: int) -> int:
        return ceil_div(groups * self.width - 2 * self.reach, WARP - 2 * self.reach) * WARP

    def _best_groups(self) -> int:
        """Of the block sizes that leave few lanes idle, the one nearest the usual."""
        all_groups = ceil_div(self._setup.channels, self._per_thread)
        counts = range(1, min(all_groups, MOST_BLOCK_CHANNELS // self._per_thread) + 1)
        lanes = {n: self._threads(n) * ceil_div(all_groups, n) for n in counts if self._threads(n) <= MOST_THREADS}
        frugal = [n for n in lanes if lanes[n] <= 1.02 * min(lanes.values())]
        return min(frugal, key=lambda n: abs(self._threads(n) - THREADS))

    def _piece_length(self) -> int:
        """Short enough to split a window's time over the GPU, and long enough that a seed has few pieces to add.

        One that divides the size leaves no samples to step through.
        """
        size = self._setup.plan.size
        wanted = min(max(size // self.most_segments, SHORTEST_PIECE, math.isqrt(size)), size, LONGEST_RUN)
        return next((length for length in range(wanted, wanted // 2, -1) if size % length == 0), wanted)

    def _lay_out_shared_memory(self, reduces: bool) -> None:
        setup, channels, planes = self._setup, self.groups * self._per_thread, 1 + self.between_bins
        step_bytes, columns = channels * setup.value_type.itemsize, self.width - 2 * self.reach
        steps, frames = min(max(TILE_BYTES // (planes * step_bytes), 1), TILE_STEPS), 0
        # Odd pitches spread a warp's groups over the banks.
        frame_bytes = channels * (columns | 1) * setup.real_type.itemsize
        if reduces:
            room = SHARED_BYTES - step_bytes - 16
            while steps * planes * step_bytes + ceil_div(steps, setup.hop) * frame_bytes > room:
                steps //= 2
            frames = ceil_div(steps, setup.hop)
        team = min(max(columns // 64, 1), max(self.threads // max(frames * channels, 1), 1), WARP)
        powers_offset = ceil_div((steps * planes | 1) * step_bytes, 16) * 16
        self.shared_bytes = powers_offset + frames * frame_bytes
        self.fields |= {
            "tile_steps": steps,
            "tile_pitch": steps * planes | 1,
            "powers": frames * self.groups * (columns | 1),
            "powers_pitch": columns | 1,
            "powers_offset": powers_offset,
            "frame_bytes": frame_bytes,
            "team": 1 << team.bit_length() - 1,
        }
