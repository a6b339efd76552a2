"""The cpu engine: lays out memory, picks the stages for a plan, and shares channels among threads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...._support.arrays import aligned_zeros
from ...protocol import REDUCED_OUTPUTS, Engine, Setup, State, silence
from .. import workers
from ..codegen import compiler
from ..codegen.simd import Shape
from ..samples import CHUNK, SampleJob, Storage, pack, prefilter
from . import analyzers
from .emit import emit
from .job import MAX_SUBGROUP, PAIR_PITCH, RECALL_PITCH, RecursionJob
from .tables import OriginFactors, coefficient_tables, padded, rotates, round_up

SUBGROUP_BYTES = 8 * 1024  # of state, so that it stays in the first-level cache
GROUP_CHANNELS = 256
WORK_PER_THREAD = 100_000  # vector operations that repay waking a thread


def _choose_shape(setup: Setup) -> Shape:
    """The tiling that wastes least on padding."""
    lanes = compiler.vector_bytes() // setup.real_type.itemsize
    vectors = -(-2 * len(setup.plan.analyzers) // lanes)
    few = setup.channels * round_up(vectors, 4) * 1.2 < round_up(setup.channels, 8) * vectors
    return Shape(setup.real_type.name, lanes, *((1, 4) if few else (8, 1)))


class CpuEngine(Engine):
    def __init__(self, setup: Setup, state: State, device: Any = None) -> None:
        setup.check_memory()
        super().__init__(setup, state)
        plan, recurrence = setup.plan, setup.plan.recurrence
        self._shape = shape = _choose_shape(setup)
        self._parts = 1 if plan.real else 2
        level = None if self.levels is None else setup.level_type.name
        self._storage = Storage(self._parts, setup.history_type.name, level, setup.compact_type is not None)
        self._pitch = round_up(len(plan.analyzers), shape.vectors * shape.lanes // 2)
        self._tables = coefficient_tables(setup, self._pitch, shape.lanes // 2)
        self._load(state)

        self._fields = self._sizes() | self._stages()
        self._fields |= {name: array.ctypes.data for name, array in (self._tables | self._arrays).items()}
        self._job_sets: dict[int, tuple[np.ndarray, list[int], list[np.ndarray]]] = {}
        self._drive = compiler.driver("recursion.driver", "drive", 4)
        self._prepared: tuple[Any, ...] = ()
        self._sample_stages: dict[np.dtype, dict[str, int]] = {}

        vectors = setup.channels * 2 * self._pitch // shape.lanes
        per_frame = plan.size // 2 if recurrence.kind == "direct" else plan.bins if plan.mix is not None else 4
        self._work_per_sample = vectors * (max(recurrence.rows, 1) + per_frame / setup.hop)
        follows_origin = rotates(setup) and plan.origin is not None
        self._origin = OriginFactors(setup, len(self._tables["factor"])) if follows_origin else None
        if recurrence.refresh and self.position % plan.size >= CHUNK and state.has_past:
            compiler.driver("recursion.driver", "rebuild_fresh", 2)(self._jobs_for(1)[1][0], self.position)

    def _load(self, state: State) -> None:
        setup, plan, recurrence = self.setup, self.setup.plan, self.setup.plan.recurrence
        channels, room = setup.channels, round_up(setup.channels, self._shape.channels)
        # A spare channel lets a window's last vector read past the end.
        cells = (room + 1, self._pitch)
        # Rows a power of two apart would share cache sets, and a vector may read past the last one.
        line_bytes = channels * setup.history_type.itemsize
        line = channels + (64 // setup.history_type.itemsize if line_bytes % 512 == 0 else 0)
        self._arrays = {
            "state": aligned_zeros((max(recurrence.rows, 1), *cells), setup.complex_type),
            "fresh": aligned_zeros(cells if recurrence.refresh else (0, 0), setup.complex_type),
            "history": aligned_zeros((plan.depth * line + 16,), setup.history_type)[:-16].reshape(plan.depth, line),
            "predictions": aligned_zeros((recurrence.horizon, self._parts, room), setup.real_type),
        }
        if self.levels is not None:
            self._arrays["levels"] = padded(self._stored_levels(slice(None)), channels, setup.level_type)
        self._analyzers = self._arrays["state"][: recurrence.rows, :channels, : len(plan.analyzers)]
        self._history = self._arrays["history"][:, :channels]
        self._predictions = self._arrays["predictions"][..., :channels]

        self._analyzers[:] = state.analyzers
        _fill_ring(self._history, state.history, self.position)
        parts = np.stack([state.predictions.real, state.predictions.imag][: self._parts], axis=1)
        _fill_ring(self._predictions, parts, self.position)

    def _sizes(self) -> dict[str, int]:
        setup, plan, shape = self.setup, self.setup.plan, self._shape
        per_channel = max(self._pitch, plan.bins) * setup.complex_type.itemsize
        fitting = 1 << max(SUBGROUP_BYTES // per_channel, 8).bit_length() - 1
        subgroup = 1 if shape.channels == 1 else min(fitting, MAX_SUBGROUP)
        group = min(GROUP_CHANNELS, round_up(setup.channels, shape.channels))
        row = 1 if setup.output in REDUCED_OUTPUTS else plan.bins
        return {
            "group": group,
            "subgroup": subgroup,
            "width": round_up(group, 16) + (16 if group % 64 == 0 else 0),
            "size": plan.size,
            "hop": setup.hop,
            "bins": plan.bins,
            "analyzers": len(plan.analyzers),
            "horizon": plan.recurrence.horizon,
            "direct": plan.recurrence.kind == "direct",
            "fine_shift": plan.fine_shift,
            "pitch": 2 * self._pitch,
            "row_pitch": 2 * self._arrays["state"][0].size,
            "history_pitch": self._arrays["history"].shape[1] * setup.history_type.itemsize,
            "prediction_pitch": self._arrays["predictions"].shape[2],
            "mixed_pitch": round_up(2 * plan.bins, shape.lanes),
            "frame_bytes": setup.channels * row * setup.output_type.itemsize,
            "subgroup_bytes": subgroup * row * setup.output_type.itemsize,
            "run_count": len(self._tables["runs"]),
        }

    def _stages(self) -> dict[str, int]:
        setup, plan, recurrence = self.setup, self.setup.plan, self.setup.plan.recurrence
        shape, parts = self._shape, self._parts

        def stage(write: Callable[..., None], **options: Any) -> int:
            return compiler.stage(write, RecursionJob, shape, **options)

        readout: str | int = max(recurrence.rows, 1)
        taps = 0 if plan.window.is_identity or plan.mix is not None else plan.window.index.shape[1]
        if recurrence.kind == "direct":
            advance = stage(analyzers.direct, storage=self._storage)
        elif recurrence.kind == "feedback":
            advance = stage(analyzers.observe, parts=parts)
        elif recurrence.kind == "resonator":
            holds = recurrence.holds_input
            advance = stage(analyzers.resonate, parts=parts, stages=recurrence.rows - holds, holds_input=holds)
        else:
            if recurrence.recursive:
                advance, readout = stage(analyzers.modulate_recursively, parts=parts), "recursive"
            else:
                between = not plan.analyzers.on_grid
                advance, readout = stage(analyzers.modulate, parts=parts, between=between), "table"
            if setup.output != "complex" and not taps:  # demodulating would change the phase alone
                readout = 1
        mix = plan.mix is not None
        return {
            "advance": advance,
            "emit": stage(emit, readout=readout, taps=taps, mix=mix, output=setup.output, rotate=rotates(setup)),
            "refresh": stage(analyzers.refresh, storage=self._storage) if recurrence.refresh else 0,
        }

    def _input_stages(self, dtype: np.dtype) -> dict[str, int]:
        plan, recurrence = self.setup.plan, self.setup.plan.recurrence
        delay = "keep" if plan.depth else None
        if recurrence.comb:
            delay = "leak" if recurrence.leak else "comb" if plan.analyzers.on_grid else "between"
        shape = self._shape._replace(channels=1, vectors=1)  # these stages have no tiles
        zero = self.setup.zero_nonfinite and dtype.kind in "fc"
        return {
            "itemsize": dtype.itemsize,
            "pack": compiler.stage(pack, SampleJob, shape, itemsize=dtype.itemsize),
            "prefilter": compiler.stage(
                prefilter, SampleJob, shape, sample=dtype.name, storage=self._storage, delay=delay, zero_nonfinite=zero
            ),
        }

    def _jobs_for(self, threads: int) -> tuple[np.ndarray, list[int], list[np.ndarray]]:
        """One job for each thread, with its share of the channels and its own scratch memory."""
        if threads not in self._job_sets:
            fields, real = self._fields, self.setup.real_type
            plane, spare = CHUNK * fields["width"], 4 * self._shape.lanes
            frame = fields["subgroup"] * max(fields["pitch"], fields["mixed_pitch"])
            lengths = {
                "packed": plane * 16 // real.itemsize,
                "planes": 2 * self._parts * plane,
                "recalled": self._parts * CHUNK * RECALL_PITCH,
                "pairs": CHUNK // 2 * PAIR_PITCH,
                "raw": frame,
                "powers": frame,
            }
            jobs, scratch = np.zeros(threads, RecursionJob.dtype()), []
            for name, value in fields.items():
                jobs[name] = value
            for name, length in lengths.items():
                scratch.append(aligned_zeros((threads, length + spare), real))
                jobs[name] = [row.ctypes.data for row in scratch[-1]]
            tile = self._shape.channels
            edges = np.arange(threads + 1) * -(-self.setup.channels // tile) // threads * tile
            jobs["first_channel"], jobs["end_channel"] = edges[:-1], np.minimum(edges[1:], self.setup.channels)
            self._job_sets[threads] = (
                jobs,
                [jobs.ctypes.data + i * jobs.itemsize for i in range(threads)],
                scratch,
            )
        return self._job_sets[threads]

    def _prepare(self, x: np.ndarray) -> tuple[Any, np.ndarray, list[int]]:
        """The jobs, and their addresses, for blocks of this length and type."""
        if x.dtype not in self._sample_stages:
            self._sample_stages[x.dtype] = self._input_stages(x.dtype)
        useful = min(len(x) * self._work_per_sample // WORK_PER_THREAD, -(-self.setup.channels // self._shape.channels))
        threads = 1 if useful < 2 else int(min(useful, self.setup.threads or workers.default_count()))
        jobs, addresses, _ = self._jobs_for(threads)
        for name, value in self._sample_stages[x.dtype].items():
            jobs[name] = value
        return (len(x), x.dtype), jobs, addresses

    def process(self, x: np.ndarray, out: np.ndarray) -> None:
        samples, position = len(x), self.position
        if x.ndim != 2:
            x = x.reshape(samples, -1)
        if not self._prepared or self._prepared[0] != (samples, x.dtype):
            self._prepared = self._prepare(x)
        _, jobs, addresses = self._prepared
        if self._origin and len(out):
            hop = self.setup.hop
            factors = self._origin.following(position + hop - 1 - position % hop, len(out))
            jobs["factor"], jobs["factor_pitch"] = factors.ctypes.data, 2 * factors.shape[1]
        if len(addresses) > 1:
            workers.start(len(addresses) - 1)
        # Nothing can fail from here on, and Ctrl-C lands only after the compiled code returns.
        self.position += samples
        if len(addresses) == 1:
            self._drive(addresses[0], id(x), id(out), position)
        else:
            workers.run(self._drive, addresses, id(x), id(out), position)

    def restart(self, channels: np.ndarray) -> None:
        recurrence = self.setup.plan.recurrence
        self._arrays["state"][: recurrence.rows - recurrence.recursive, channels] = 0  # padding too
        self._predictions[..., channels] = 0
        if recurrence.refresh:
            self._arrays["fresh"][channels] = 0
        levels = self._stored_levels(channels)
        if levels is not None:
            self._arrays["levels"][channels] = levels
        self._history[:, channels] = silence(self.setup, levels)

    def export(self) -> State:
        parts = np.roll(self._predictions, -self.position, axis=0)
        predictions = np.ascontiguousarray(parts.swapaxes(1, 2)).view(self.setup.value_type)[..., 0]
        history = np.roll(self._history, -self.position, axis=0)
        return State(self.position, self._analyzers.copy(), history, predictions, self._copied_levels())


def _fill_ring(ring: np.ndarray, oldest_first: np.ndarray, position: int) -> None:
    """Sample n belongs in row n % len(ring)."""
    if len(ring):
        split = position % len(ring)
        ring[split:], ring[:split] = oldest_first[: len(ring) - split], oldest_first[len(ring) - split :]


ENGINE = CpuEngine
