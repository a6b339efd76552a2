"""How the serial kernel's bank is spread over threads, blocks and shared memory. Nothing here needs CuPy."""

from dataclasses import dataclass

import numpy as np

from ..._design.window import BinWindow
from ..protocol import REDUCED_OUTPUTS, Setup
from . import source
from .source import THREADS, WARP, ceil_div

MAX_BLOCK_CHANNELS = 256
TILE_BYTES = 8 * 1024
TILE_STEPS = 64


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
        for bins in (THREADS - (taps - 1), THREADS // taps):  # adjacent bins share neighbours
            parts = [np.unique(window.index[i : i + bins], return_inverse=True) for i in range(0, count, bins)]
            if (width := max(len(needed) for needed, _ in parts)) <= THREADS:
                break
        table = np.array([np.pad(needed, (0, width - len(needed)), constant_values=-1) for needed, _ in parts])
        return cls(bins, table, np.concatenate([places.reshape(-1, taps) for _, places in parts]))


class SerialLayout:
    def __init__(self, setup: Setup, busy_threads: int) -> None:
        plan, recurrence = setup.plan, setup.plan.recurrence
        self._setup, analyzers = setup, len(plan.analyzers)
        feedback, reduced = recurrence.kind == "feedback", setup.output in REDUCED_OUTPUTS
        real = source.Build.of("recur", setup).real
        name = "RECURSIVE_MODULATOR" if recurrence.recursive else recurrence.kind.upper()

        self.slabs, wide = Slabs.whole(plan.window, analyzers), False
        if analyzers > source.most_threads(real, recurrence.rows):
            wide = feedback or reduced or plan.mix is not None or bool(recurrence.leak)
            if not wide:
                self.slabs = Slabs.cut(plan.window)
        slab_count, places = self.slabs.analyzers.shape
        lanes = source.most_threads(real, recurrence.rows) if wide else places
        if feedback:  # the sum over bins wants a power of two, or whole warps
            lanes = _power_of_two(lanes) if lanes <= WARP else ceil_div(lanes, WARP) * WARP

        self.fills_the_gpu = setup.channels * slab_count * lanes >= busy_threads
        packed = self.fills_the_gpu and lanes <= THREADS and setup.channels >= 4
        packed &= source.can_pack(name, recurrence.rows, not plan.real)
        self.wide, self.turns = wide, ceil_div(analyzers, lanes) if wide else 1
        self.definitions = source.serial_definitions(
            real, name, recurrence.rows, "packed" if packed else "wide" if wide else "single"
        )

        per_thread, multiprocessors = self.definitions["CHANNELS"], busy_threads // 1024
        all_groups = ceil_div(setup.channels, per_thread)
        groups = min(max(THREADS // lanes, 1), MAX_BLOCK_CHANNELS // per_thread, all_groups)
        while groups * lanes > 2 * WARP and groups > 1 and ceil_div(all_groups, groups) * slab_count < multiprocessors:
            groups = ceil_div(groups, 2)
        self.threads = ceil_div(groups * lanes, WARP) * WARP
        self.grid = (ceil_div(all_groups, groups), slab_count)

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
        setup, recurrence, per_thread = self._setup, self._setup.plan.recurrence, self.definitions["CHANNELS"]
        step_bytes = channels * setup.value_type.itemsize
        steps = min(max(TILE_BYTES // step_bytes, 1), TILE_STEPS)
        if recurrence.horizon > 1:  # a tile must not need its own predictions
            steps = min(steps, recurrence.horizon)
        sums = 2 * self.threads // WARP * per_thread if recurrence.kind == "feedback" else 0
        pitch = steps | 1  # odd, to spread a warp's groups over the banks
        self.fields |= {"tile_steps": steps, "tile_pitch": pitch}
        self.shared_bytes = pitch * step_bytes
        for name, size in (
            ("raw_offset", channels * raw_places * setup.complex_type.itemsize),
            ("sums_offset", sums * setup.value_type.itemsize),
            ("sources_offset", channels * 8),
        ):
            self.fields[name] = ceil_div(self.shared_bytes, 16) * 16
            self.shared_bytes = self.fields[name] + size
