"""The cpu engine for the recursion: lays out memory, picks the stages for a plan, and shares channels among threads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...._support.arrays import CACHE_LINE, aligned_zeros
from ...choice import is_fused
from ...protocol import REDUCED_OUTPUTS, Engine, Setup, State
from ...reference import analyzers_of
from .. import workers
from ..codegen import compiler
from ..codegen.simd import Shape
from ..delay_line import DelayLine
from ..layout import Jobs, fill_ring, round_up
from ..origin import OriginFactors
from ..samples import CHUNK
from . import analyzers, fused
from .driver import drive, rebuild_fresh
from .emit import emit
from .job import MAX_SUBGROUP, PAIR_PITCH, RECALL_PITCH, RecursionJob
from .summing import Summing
from .tables import coefficient_tables, rotates

SUBGROUP_BYTES = 8 * 1024  # of state, so that it stays in the first-level cache
GROUP_CHANNELS = 256
STAGGERED_CHANNELS = CHUNK * GROUP_CHANNELS
"""From this many on, groups take turns to refresh, so that no one picture of a video pays for them all."""
STREAMED_BYTES = 2**24  # of frames, which then leave the cache before anyone could read them there
WORK_PER_THREAD = 100_000  # vector operations that repay waking a thread


def _choose_shape(setup: Setup) -> Shape:
    """The tiling that wastes least on padding."""
    lanes = compiler.vector_bytes() // setup.real_type.itemsize
    vectors = -(-2 * len(setup.plan.analyzers) // lanes)
    few = not is_fused(setup) and setup.channels * round_up(vectors, 4) * 1.2 < round_up(setup.channels, 8) * vectors
    return Shape(setup.real_type.name, lanes, *((1, 4) if few else (8, 1)))


class RecursionEngine(Engine):
    def __init__(
        self, setup: Setup, state: State, summing: Summing | None, first_bin: int = 0, all_bins: int = 0
    ) -> None:
        """The plan's bins may be a range of `all_bins`, whose output they share."""
        setup.check_memory(setup.analyzer_bytes)
        super().__init__(setup, state)
        self.memory_bytes += setup.analyzer_bytes
        plan, recurrence = setup.plan, setup.plan.recurrence
        self._shape = shape = _choose_shape(setup)
        self._parts = 1 if plan.real else 2
        self.can_rewind = not recurrence.recursive  # whose phasor would have to start from 1
        self._line = DelayLine(setup, state, shape)
        self._fuses = is_fused(setup)
        self._pitch = round_up(len(plan.analyzers), shape.lanes if self._fuses else shape.vectors * shape.lanes // 2)
        self._may_stream = self._fuses and not all_bins and plan.bins * setup.real_type.itemsize % CACHE_LINE == 0
        # Between bins, the state changes its phase at the end of the delay line, so all must refresh there.
        self._staggers = recurrence.refresh and plan.analyzers.on_grid and setup.channels >= STAGGERED_CHANNELS
        self._tables = coefficient_tables(setup, self._pitch, shape.lanes // 2)
        self._load(state)

        self._fields = self._sizes(first_bin, all_bins or plan.bins) | self._stages(summing) | self._line.addresses()
        self._fields |= {name: array.ctypes.data for name, array in (self._tables | self._arrays).items()}
        self._job_sets: dict[int, Jobs] = {}
        self.driver = compiler.driver(drive)
        self._prepared: tuple[Any, ...] = ()
        self._sample_fields: dict[np.dtype, dict[str, int]] = {}

        vectors = setup.channels * 2 * self._pitch // shape.lanes
        per_frame = plan.size // 2 if recurrence.kind == "direct" else plan.bins if plan.mix is not None else 4
        self._work_per_sample = vectors * (max(recurrence.rows, 1) + per_frame / setup.hop)
        self._origin = OriginFactors(setup, len(self._tables["factor"]), plan.factor) if setup.follows_origin else None
        if recurrence.refresh and state.has_past:
            compiler.driver(rebuild_fresh).call(self._jobs_for(1).first, self.position)

    def _load(self, state: State) -> None:
        setup, plan, recurrence = self.setup, self.setup.plan, self.setup.plan.recurrence
        channels, room = setup.channels, round_up(setup.channels, self._shape.channels)
        # A spare channel lets a window's last vector read past the end.
        cells = (room + 1, self._pitch)
        self._arrays = {
            "state": aligned_zeros((max(recurrence.rows, 1), *cells), setup.complex_type),
            "fresh": aligned_zeros(cells if recurrence.refresh else (0, 0), setup.complex_type),
            "predictions": aligned_zeros((recurrence.horizon, self._parts, room), setup.real_type),
        }
        self._analyzers = self._arrays["state"][: recurrence.rows, :channels, : len(plan.analyzers)]
        self._predictions = self._arrays["predictions"][..., :channels]

        self._analyzers[:] = analyzers_of(setup, state)
        parts = np.stack([state.predictions.real, state.predictions.imag][: self._parts], axis=1)
        fill_ring(self._predictions, parts, self.position)

    def _sizes(self, first_bin: int, all_bins: int) -> dict[str, int]:
        setup, plan, shape = self.setup, self.setup.plan, self._shape
        per_channel = max(self._pitch, plan.bins) * setup.complex_type.itemsize
        fitting = 1 << max(SUBGROUP_BYTES // per_channel, 8).bit_length() - 1
        subgroup = 1 if shape.channels == 1 else min(fitting, MAX_SUBGROUP)
        group = min(GROUP_CHANNELS, round_up(setup.channels, shape.channels))
        row = 1 if setup.output in REDUCED_OUTPUTS else all_bins
        return {
            "group": group,
            "subgroup": subgroup,
            "width": round_up(group, 16) + (16 if group % 64 == 0 else 0),
            "hop": setup.hop,
            "stagger": self._staggers * setup.hop % plan.size,
            "bins": plan.bins,
            "analyzers": len(plan.analyzers),
            "horizon": plan.recurrence.horizon,
            "direct": plan.recurrence.kind == "direct",
            "fine_shift": plan.fine_shift,
            "pitch": 2 * self._pitch,
            "row_pitch": 2 * self._arrays["state"][0].size,
            "prediction_pitch": self._arrays["predictions"].shape[2],
            "mixed_pitch": round_up(2 * plan.bins, shape.lanes),
            "first_bin": first_bin,
            "all_bins": all_bins,
            "frame_bytes": setup.channels * row * setup.output_type.itemsize,
            "subgroup_bytes": subgroup * row * setup.output_type.itemsize,
            "run_count": len(self._tables["runs"]),
        }

    def _stages(self, summing: Summing | None) -> dict[str, int]:
        setup, plan, recurrence = self.setup, self.setup.plan, self.setup.plan.recurrence
        shape, parts = self._shape, self._parts

        def stage(write: Callable[..., None], **options: Any) -> int:
            return compiler.stage(write, RecursionJob, shape, **options)

        refresh = stage(analyzers.refresh, storage=self._line.storage) if recurrence.refresh else 0
        if self._fuses:
            return {"tabulate": stage(fused.tabulate), "fused": self._fused_stage(streams=False), "refresh": refresh}
        readout: str | int = max(recurrence.rows, 1)
        taps = 0 if plan.window.is_identity or plan.mix is not None else plan.window.index.shape[1]
        if recurrence.kind == "direct":
            advance = stage(analyzers.direct, storage=self._line.storage)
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
        emitting = {"mix": plan.mix is not None, "output": setup.output, "rotate": rotates(setup), "summing": summing}
        return {
            "advance": advance,
            "emit": stage(emit, readout=readout, taps=taps, **emitting),
            "refresh": refresh,
        }

    def _fused_stage(self, streams: bool) -> int:
        options = {"output": self.setup.output, "whole_vectors": self.setup.plan.bins % self._shape.lanes == 0}
        return compiler.stage(fused.modulate_and_emit, RecursionJob, self._shape, streams=streams, **options)

    def _jobs_for(self, threads: int) -> Jobs:
        """One for each thread, with its share of the channels."""
        if threads not in self._job_sets:
            fields, real = self._fields, self.setup.real_type.itemsize
            plane, frame = CHUNK * fields["width"], fields["subgroup"] * max(fields["pitch"], fields["mixed_pitch"])
            scratch = {
                "packed": plane * 16,
                "planes": 2 * self._parts * plane * real,
                "twiddles": self._fuses * CHUNK * fields["pitch"] * real,
                "recalled": self._parts * CHUNK * RECALL_PITCH * real,
                "pairs": CHUNK // 2 * PAIR_PITCH * real,
                "raw": frame * real,
                "powers": frame * real,
            }
            self._job_sets[threads] = Jobs(RecursionJob, threads, fields, scratch)
            tile = GROUP_CHANNELS if self._staggers else self._shape.channels
            self._job_sets[threads].share_channels(self.setup.channels, tile, threads)
        return self._job_sets[threads]

    def _prepare(self, x: np.ndarray) -> tuple[Any, Jobs]:
        """The jobs for blocks of this length and type."""
        plan, recurrence = self.setup.plan, self.setup.plan.recurrence
        if x.dtype not in self._sample_fields:
            delay = "keep" if plan.depth else None
            if recurrence.comb:
                delay = "leak" if recurrence.leak else "comb" if plan.analyzers.on_grid else "between"
            self._sample_fields[x.dtype] = self._line.fields(x.dtype, delay)
        useful = min(len(x) * self._work_per_sample // WORK_PER_THREAD, -(-self.setup.channels // self._shape.channels))
        jobs = self._jobs_for(1 if useful < 2 else int(min(useful, self.setup.threads or workers.default_count())))
        jobs.update(self._sample_fields[x.dtype] | {"fused": self._fields.get("fused", 0)})
        return (len(x), x.dtype), jobs

    def reserve(self, x: np.ndarray) -> None:
        self._prepared = self._prepare(x)

    def jobs_for_call(self, x: np.ndarray, out: np.ndarray, fields: dict[str, int] | None) -> Jobs:
        if not self._prepared or self._prepared[0] != (len(x), x.dtype):
            self._prepared = self._prepare(x)
        jobs = self._prepared[1]
        if fields:
            jobs.update(fields)
        if self._may_stream and len(x) * self._fields["frame_bytes"] >= STREAMED_BYTES * self.setup.hop:
            jobs.update({"fused": self._fused_stage(streams=out.ctypes.data % CACHE_LINE == 0)})
        if self._origin and len(out):
            self._factors = self._origin.following(self.position, len(out))
            jobs.update({"factor": self._factors.ctypes.data, "factor_pitch": 2 * self._factors.shape[1]})
        return jobs

    def process(self, x: np.ndarray, out: np.ndarray, fields: dict[str, int] | None = None) -> None:
        """An average gives its `fields` of the job."""
        if x.ndim != 2:
            x = x.reshape(len(x), -1)
        jobs, position = self.jobs_for_call(x, out, fields), self.position
        # Nothing can fail once the position moves, and Ctrl-C lands only after the compiled code returns.
        if len(jobs.addresses) == 1:
            self.position += len(x)
            self.driver.call(jobs.first, id(x), id(out), position)
        else:
            with workers.Helpers.free(len(jobs.addresses) - 1) as helpers:
                self.position += len(x)
                helpers.run(self.driver.address, jobs.addresses, id(x), id(out), position)

    def restart(self, channels: np.ndarray) -> None:
        recurrence = self.setup.plan.recurrence
        self._arrays["state"][: recurrence.rows - recurrence.recursive, channels] = 0  # padding too
        self._predictions[..., channels] = 0
        if recurrence.refresh:
            self._arrays["fresh"][channels] = 0
        self._line.restart(channels, self._stored_levels(channels))

    def rewind(self, position: int) -> None:
        self._line.clear()
        for array in self._arrays.values():
            array.fill(0)
        self.position, self._prepared = position, ()

    def export(self) -> State:
        parts = np.roll(self._predictions, -self.position, axis=0)
        predictions = np.ascontiguousarray(parts.swapaxes(1, 2)).view(self.setup.value_type)[..., 0]
        history = self._line.export(self.position)
        return State(self.position, self._analyzers.copy(), history, predictions, self._copied_levels())
