"""The cpu engine for every route but the recursion. Its only state is the delay line."""

import math
from typing import Any

import numpy as np

from ...._support.arrays import CACHE_LINE
from ...._support.limits import cores
from ...choice import Route, cpu_cycles
from ...protocol import REDUCED_OUTPUTS, Engine, Setup, State, silence
from .. import workers
from ..codegen import compiler
from ..codegen.simd import Shape
from ..delay_line import DelayLine
from ..layout import Jobs, padded, round_up
from ..origin import OriginFactors
from ..samples import CHUNK
from . import gather
from .job import PIECE, STRAND, WindowJob
from .routes import RouteProgram

GROUP_BYTES = 256 * 1024  # of rows and cells for the tiles in hand, to stay in the second-level cache
ROW_BYTES = 256  # of the input, read together so that whole cache lines are used
PAGE_BYTES = 4096  # within which the processor prefetches
CYCLES_PER_THREAD = 150_000  # that repay waking one
CYCLES_PER_SPARE_JOB, MOST_JOBS_A_CORE = 4_000_000, 4


def _odd_lines(nbytes: int) -> int:
    """Rounded up so that tiles do not share cache sets."""
    return (round_up(nbytes, CACHE_LINE) // CACHE_LINE | 1) * CACHE_LINE


class WindowEngine(Engine):
    def __init__(self, setup: Setup, state: State, route: Route) -> None:
        setup.check_memory()
        super().__init__(setup, state)
        plan, windowed, real = setup.plan, setup.plan.windowed, setup.real_type
        assert windowed is not None
        self._route, self._shape = route, Shape(real.name, compiler.vector_bytes() // real.itemsize)
        self._stretches = max(self._shape.lanes // setup.channels, 1)
        self._program = RouteProgram(setup, route, self._shape)
        self._line = DelayLine(setup, state, self._shape)
        neighbours = np.zeros(0) if windowed.neighbours is None else windowed.neighbours
        self._tables = {
            "taper": windowed.taper.astype(real),
            "ramp": (np.arange(plan.size) - (plan.size - 1) / 2).astype(real),
            "neighbours": neighbours.astype(setup.complex_type),
            "freqs": padded(plan.freqs, plan.bins + self._shape.lanes, real),
            "program": self._program.operations(),
        }
        self._origin = OriginFactors(setup, plan.bins + self._shape.lanes, 1) if setup.follows_origin else None
        self._drive = compiler.driver("windows.driver", "drive", 4)
        self._remember = compiler.driver("windows.driver", "remember", 4)
        self._job_sets: dict[tuple[Any, ...], Jobs] = {}
        self._prepared: tuple[Any, ...] = ()

    def _sizes(self, itemsize: int, channels_adjacent: bool) -> dict[str, int]:
        setup, plan, program, lanes = self.setup, self.setup.plan, self._program, self._shape.lanes
        hop, row_bytes = setup.hop, lanes * setup.value_type.itemsize
        if self._route is Route.SLIDE:  # it ends where a seed is due
            capacity = plan.size + (round_up(2 * plan.size // hop, program.period) - 1) * hop
        elif program.reach == plan.size:  # windows that overlap, or are short, are gathered several at a time
            more = max(2 * plan.size * (hop < plan.size), PIECE - plan.size)
            capacity = plan.size + more // hop * hop * (hop <= plan.size)
        else:
            capacity = PIECE // self._line.storage.parts
        keeps_cells = self._route in (Route.HOP_SUMS, Route.WINDOW_SUMS)
        columns = setup.summing.columns(plan) if setup.summing else 0
        pitches = {
            "rows_pitch": _odd_lines((capacity + lanes) * row_bytes),
            "work_pitch": _odd_lines(program.work_bytes) * keeps_cells,
            "sums_pitch": _odd_lines(columns * lanes * setup.real_type.itemsize),
        }
        tiles = 1
        if channels_adjacent:
            wanted, needed = ROW_BYTES * 4 // (lanes * itemsize), ROW_BYTES // (lanes * itemsize)
            tiles = max(min(GROUP_BYTES // sum(pitches.values()), wanted), needed, 1)
        group = min(tiles * lanes, round_up(setup.channels, lanes))
        row = 1 if setup.output in REDUCED_OUTPUTS else plan.bins
        channel_bytes = 8 * columns or row * setup.output_type.itemsize
        return pitches | {
            "group": group,
            "width": max(group, min(256, round_up(setup.channels, 16))) + 16,
            "operations": len(self._tables["program"]),
            "lead": program.lead,
            "period": program.period,
            "hop": hop,
            "channels": setup.channels,
            "lanes": lanes,
            "stretches": self._stretches,
            "capacity": capacity,
            "row_bytes": row_bytes,
            "history_itemsize": setup.history_type.itemsize,
            "value_bytes": setup.value_type.itemsize,
            "keeps_window": bool(setup.averaging),  # from which its last frame can be made
            "first_due": setup.averaging.first_due if setup.averaging else 0,
            "frame_bytes": 0 if columns else setup.channels * channel_bytes,
            "channel_bytes": channel_bytes,
            "stretch_bytes": setup.channels * channel_bytes if columns else 0,
            "bins": plan.bins,
            "summed_bins": len(setup.averaging.summed_bins) if setup.averaging else 0,
            "columns": columns,
        }

    def _gather_stages(self, dtype: np.dtype) -> dict[str, int]:
        storage, write = self._line.storage, gather.along if self._stretches > 1 else gather.across
        kind = "zero" if self.setup.zero_nonfinite and dtype.kind in "fc" else "propagate"
        sources = {"block": (dtype.name, kind), "history": (storage.history, "history")}
        stages = {
            f"{write.__name__}_{name}": compiler.stage(
                write, WindowJob, self._shape, sample=sample, storage=storage, kind=kind
            )
            for name, (sample, kind) in sources.items()
        }
        if self._stretches > 1:
            stages["transpose"] = compiler.stage(gather.transpose, WindowJob, self._shape, parts=storage.parts)
        return stages

    def _shares(self, x: np.ndarray) -> tuple[int, int]:
        """Of the channels and of the frames. They do not depend on `threads`, so neither does the rounding."""
        setup, samples = self.setup, len(x)
        cycles = cpu_cycles(self._route, setup, samples)
        # A long call has spare jobs, so that a thread which loses its core holds the others up less.
        spare = min(max(int(cycles // (CYCLES_PER_SPARE_JOB * cores())), 1), MOST_JOBS_A_CORE)
        useful = int(min(cycles // CYCLES_PER_THREAD, spare * cores())) or 1
        tiles = -(-setup.channels // self._shape.lanes)
        # Threads that split short rows each fetch all of them, so a long block is split in time.
        short_rows = setup.channels * abs(x.strides[1]) < useful * PAGE_BYTES
        if short_rows and samples >= 4 * useful * max(setup.plan.size, setup.hop):
            of_channels = 1
        else:
            of_channels = min(
                useful if tiles >= 4 * useful or samples < 2 * setup.hop else math.gcd(tiles, useful), tiles
            )
        return of_channels, max(min(useful // of_channels, samples // (setup.hop * self._stretches)), 1)

    def _new_jobs(self, dtype: np.dtype, channels_adjacent: bool, of_channels: int, of_time: int) -> Jobs:
        setup, lanes = self.setup, self._shape.lanes
        fields = self._sizes(dtype.itemsize, channels_adjacent) | self._gather_stages(dtype)
        fields |= self._line.fields(dtype, "keep") | {name: table.ctypes.data for name, table in self._tables.items()}
        fields["needs_converting"] = dtype != setup.value_type or self.levels is not None or setup.zero_nonfinite
        tiles, row_bytes = fields["group"] // lanes, fields["row_bytes"]
        scratch = {
            "packed": CHUNK * (fields["width"] + 16) * dtype.itemsize,
            "all_rows": tiles * fields["rows_pitch"],
            "all_work": tiles * fields["work_pitch"] or self._program.work_bytes,
            "all_sums": tiles * fields["sums_pitch"],
            "strands": (STRAND + 1) * row_bytes,
            "strand_starts": 8 * lanes,
            "folded": (PIECE + 2) * row_bytes,
            "trend": 3 * row_bytes,
            "lane_frames": 8 * lanes,
            "lane_places": 8 * lanes,
            "ahead_places": 8 * PIECE,
            "spare": fields["channel_bytes"],
        }
        own_totals = bool(setup.summing) and of_time * self._stretches > 1
        if own_totals:  # jobs and lanes that share a channel each sum for themselves
            scratch["out"] = self._stretches * fields["stretch_bytes"]
        count = of_channels * of_time
        setup.check_memory(beside=count * sum(scratch.values()))
        jobs = Jobs(WindowJob, count, fields, scratch)
        jobs.share_channels(setup.channels, lanes, of_channels)
        jobs.records["time_share"], jobs.records["time_shares"] = np.arange(count) // of_channels, of_time
        self.memory_bytes = setup.line_bytes + count * sum(scratch.values())
        return jobs

    def _prepare(self, x: np.ndarray) -> tuple[Any, ...]:
        key = (x.dtype, x.strides[1] == x.itemsize, *self._shares(x))
        if key not in self._job_sets:
            self._job_sets = dict(list(self._job_sets.items())[-2:]) | {key: self._new_jobs(*key)}
        jobs = self._job_sets[key]
        threads = min(len(jobs.addresses), self.setup.threads or workers.default_count())
        return (len(x), x.dtype, x.strides), jobs, threads, key[2] if key[3] > 1 else 0

    def process(self, x: np.ndarray, out: np.ndarray) -> None:
        setup, samples, position = self.setup, len(x), self.position
        if x.ndim != 2:
            x = x.reshape(samples, -1)
        if not self._prepared or self._prepared[0] != (samples, x.dtype, x.strides):
            self._prepared = self._prepare(x)
        _, jobs, threads, remembering = self._prepared
        if self._origin and len(out):
            factors = self._origin.following(position, len(out))
            jobs.records["origin"], jobs.records["origin_pitch"] = factors.ctypes.data, 2 * factors.shape[1]
        if setup.summing:
            weights = setup.summing.weights(position, samples, setup.hop).astype(setup.real_type)
            jobs.records["weights"] = weights.ctypes.data
        own_totals = jobs.scratch.get("out")
        out_id = id(out) if own_totals is None else 0

        # Nothing can fail once the state changes, and Ctrl-C waits until it is whole again.
        with workers.Helpers.free(threads - 1) as helpers:
            if setup.summing:
                setup.summing.age(out, len(weights))
            self.position += samples
            try:
                helpers.run(self._drive.address, jobs.addresses, id(x), out_id, position)
            finally:
                if remembering:
                    helpers.run(self._remember.address, jobs.addresses[:remembering], id(x), 0, position)
                if own_totals is not None and len(weights):
                    parts = own_totals.view(np.float64)[:, : self._stretches * out.size]
                    out += parts.reshape(len(parts), -1, *out.shape).sum(axis=(0, 1))
                    parts[:] = 0

    def restart(self, channels: np.ndarray) -> None:
        self._line.restart(channels, self._stored_levels(channels))

    def export(self) -> State:
        setup, history = self.setup, self._line.export(self.position)
        if not setup.averaging:  # no later window holds these, so they were not kept
            history[: setup.hop - self.position % setup.hop] = silence(setup, self.levels)
        return State.of_delay_line(setup, self.position, history, self._copied_levels())
