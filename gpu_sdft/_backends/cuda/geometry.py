"""How a bank is spread over threads, blocks and shared memory. Nothing here needs CuPy."""

from dataclasses import dataclass

import numpy as np

from ..._design.window import BinWindow
from ..protocol import REDUCED_OUTPUTS, Setup
from .source import PACKED_THREADS, Variant, variant_for

WARP = 32
MAX_GRID_Z = 65535
MAX_BLOCK_CHANNELS = 256
TILE_BYTES = 8 * 1024
TILE_STEPS = 64
BUSY_THREADS = 1024  # for each multiprocessor


def _ceil(number: int, divisor: int) -> int:
    return -(-number // divisor)


def _power_of_two(number: int) -> int:
    return 1 << (number - 1).bit_length()


@dataclass(frozen=True)
class Slabs:
    """Output bins in ranges of `bins`, each with the analyzers that it needs. Neighbours repeat a few."""

    bins: int
    analyzers: np.ndarray
    """(slabs, places), padded with -1."""
    places: np.ndarray
    """The window's index, as places in each bin's slab."""

    @classmethod
    def whole(cls, window: BinWindow, analyzers: int) -> "Slabs":
        return cls(len(window.index), np.arange(analyzers)[None], window.index)

    @classmethod
    def cut(cls, window: BinWindow) -> "Slabs":
        count, taps = window.index.shape
        for bins in (PACKED_THREADS - (taps - 1), PACKED_THREADS // taps):  # adjacent bins share neighbours
            parts = [np.unique(window.index[i : i + bins], return_inverse=True) for i in range(0, count, bins)]
            if (width := max(len(needed) for needed, _ in parts)) <= PACKED_THREADS:
                break
        table = np.array([np.pad(needed, (0, width - len(needed)), constant_values=-1) for needed, _ in parts])
        return cls(bins, table, np.concatenate([places.reshape(-1, taps) for _, places in parts]))


class Geometry:
    def __init__(self, setup: Setup, multiprocessors: int) -> None:
        plan, recurrence = setup.plan, setup.plan.recurrence
        self._setup, analyzers = setup, len(plan.analyzers)
        feedback, reduced = recurrence.kind == "feedback", setup.output in REDUCED_OUTPUTS
        single = variant_for(plan, setup.real_type, "single")

        self.slabs, wide = Slabs.whole(plan.window, analyzers), False
        if analyzers > single.max_threads:
            wide = feedback or reduced or plan.mix is not None or bool(recurrence.leak)
            if not wide:
                self.slabs = Slabs.cut(plan.window)
        slab_count, places = self.slabs.analyzers.shape
        lanes = single.max_threads if wide else places
        if feedback:  # the sum over bins wants a power of two, or whole warps
            lanes = _power_of_two(lanes) if lanes <= WARP else _ceil(lanes, WARP) * WARP

        splittable = recurrence.forgets and not wide
        busy = BUSY_THREADS * multiprocessors
        packed = single._replace(layout="packed")
        plenty = setup.channels * slab_count * lanes >= (4 * WARP if splittable else busy)
        self.variant: Variant = single._replace(layout="wide") if wide else single
        if packed.exists and lanes <= PACKED_THREADS and setup.channels >= 4 and plenty:
            self.variant = packed

        per_thread = self.variant.channels
        all_groups = _ceil(setup.channels, per_thread)
        groups = min(max(PACKED_THREADS // lanes, 1), MAX_BLOCK_CHANNELS // per_thread, all_groups)
        while groups * lanes > 2 * WARP and groups > 1 and _ceil(all_groups, groups) * slab_count < multiprocessors:
            groups = _ceil(groups, 2)
        self.threads = _ceil(groups * lanes, WARP) * WARP
        self.grid = (_ceil(all_groups, groups), slab_count)
        self.max_segments = min(busy // (self.grid[0] * slab_count * self.threads), MAX_GRID_Z) if splittable else 1
        self.shared_between_blocks = slab_count > 1 or self.max_segments > 1

        windowed = not plan.window.is_identity
        through_shared = (windowed or reduced or plan.mix is not None) and not wide
        self.fields = {
            "lanes": lanes,
            "groups": groups,
            "slab_bins": self.slabs.bins,
            "slab_analyzers": places,
            "taps": plan.window.index.shape[1] if windowed else 0,
            "team": min(_power_of_two(plan.bins), WARP),
        }
        self._lay_out_shared_memory(groups * per_thread, places * through_shared)

    def _lay_out_shared_memory(self, channels: int, raw_places: int) -> None:
        setup, recurrence, per_thread = self._setup, self._setup.plan.recurrence, self.variant.channels
        planes, plane_bytes = 1 + recurrence.refresh, channels * setup.value_type.itemsize
        steps = min(max(TILE_BYTES // (planes * plane_bytes), 1), TILE_STEPS)
        if recurrence.horizon > 1:  # a tile must not need its own predictions
            steps = min(steps, recurrence.horizon)
        sums = 2 * self.threads // WARP * per_thread if recurrence.kind == "feedback" else 0
        sums_in_shared = recurrence.refresh and per_thread == 4 and self.variant.real == "float"
        pitch = steps * planes | 1  # odd, to spread a warp's groups over the banks
        self.fields |= {"tile_steps": steps, "tile_pitch": pitch}
        self.shared_bytes = pitch * plane_bytes
        for name, size in (
            ("raw_offset", channels * raw_places * setup.complex_type.itemsize),
            ("sums_offset", sums * setup.value_type.itemsize),
            ("second_sums_offset", sums_in_shared * self.threads * per_thread * setup.complex_type.itemsize),
            ("sources_offset", channels * 8),
        ):
            self.fields[name] = _ceil(self.shared_bytes, 16) * 16
            self.shared_bytes = self.fields[name] + size

    def segment(self, samples: int) -> int:
        """Samples for each block in time."""
        if self.max_segments < 2:
            return samples
        setup, size = self._setup, self._setup.plan.size
        # A segment first spends `size` samples on its state, which is cheap beside frequent frames.
        shortest = 1 if setup.plan.recurrence.kind == "direct" else size * min(setup.hop, 16) // 16
        length = max(_ceil(samples, self.max_segments), shortest, 1)
        return min(_ceil(length, setup.hop) * setup.hop, samples)


def channel_axes(shape: tuple[int, ...], strides: tuple[int, ...]) -> list[tuple[int, int]]:
    """(extent, stride) of the fewest axes that walk these channels in order, fastest first."""
    axes: list[tuple[int, int]] = []
    for extent, stride in zip(reversed(shape), reversed(strides), strict=True):
        if axes and axes[-1][0] * axes[-1][1] == stride:
            axes[-1] = (axes[-1][0] * extent, axes[-1][1])
        elif extent > 1:
            axes.append((extent, stride))
    return axes or [(1, 0)]
