"""The cpu engine for every route but the recursion. Its only state is the delay line."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...._support.arrays import CACHE_LINE
from ...._support.limits import cores
from ...averaging import Tally
from ...choice import Route, cpu_cycles
from ...protocol import REDUCED_OUTPUTS, Engine, Setup, State, silence
from ...totals import Totals
from .. import workers
from ..codegen import compiler
from ..codegen.simd import Shape
from ..delay_line import DelayLine
from ..histogram import count_frames
from ..layout import Jobs, padded, round_up
from ..matrix import MatrixAdder
from ..origin import OriginFactors
from ..samples import CHUNK
from . import gather
from .averaging import first_columns
from .driver import drive, remember
from .job import PIECE, STRAND, WindowJob
from .routes import RouteProgram

GROUP_BYTES = 256 * 1024  # of rows and cells for the tiles in hand, to stay in the second-level cache
ROW_BYTES = 256  # of the input, read together so that whole cache lines are used
PAGE_BYTES = 4096  # within which the processor prefetches
CYCLES_PER_THREAD = 150_000  # that repay waking one
CYCLES_PER_SPARE_JOB, MOST_JOBS_A_CORE = 4_000_000, 4
MOST_SPARE_WORK_BYTES = 2**20  # as each job has its own, beyond which a spare one costs more than it saves
_TOTALS = "own_totals", "pair_totals"


def _odd_lines(nbytes: int) -> int:
    """Rounded up so that tiles do not share cache sets."""
    return (round_up(nbytes, CACHE_LINE) // CACHE_LINE | 1) * CACHE_LINE


class _Call(NamedTuple):
    """How blocks of one length, type and layout are shared out."""

    block: tuple[Any, ...]
    jobs: Jobs
    threads: int
    remembering: int
    """Where jobs share channels: how many of them fill the delay line afterwards."""
    shared_totals: list[np.ndarray]
    """Where jobs or lanes share channels: (jobs, stretches, channels, columns), of their own and of any pairs."""


def _collect(totals: Totals, own: np.ndarray, pairs: np.ndarray | None = None) -> None:
    """Move what jobs and lanes have kept for themselves into the stream's totals."""
    summed = totals.layout.summed_columns
    if summed == totals.layout.own_columns:
        totals.own += np.add.reduce(own, axis=(0, 1))
    else:
        totals.own[:, :summed] += own[..., :summed].sum(axis=(0, 1))
        np.maximum(totals.own[:, summed:], own[..., summed:].max(axis=(0, 1)), out=totals.own[:, summed:])
    own.fill(0)
    if pairs is not None:
        totals.pairs += np.add.reduce(pairs, axis=(0, 1))
        pairs.fill(0)


class WindowEngine(Engine):
    can_rewind = True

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
            "first_columns": first_columns(setup.layout) if setup.averaging else np.zeros(0, np.int64),
        }
        self._matrix = MatrixAdder(setup) if setup.averaging and setup.averaging.pairing == "all" else None
        self._origin = OriginFactors(setup, plan.bins + self._shape.lanes, 1) if setup.follows_origin else None
        self._drive = compiler.driver(drive)
        self._remember = compiler.driver(remember)
        self._job_sets: dict[tuple[Any, ...], Jobs] = {}
        self._call: _Call | None = None
        self._ages: range | None = None  # of the frames that `_weights` is for

    @property
    def _columns(self) -> tuple[int, int]:
        """Of the channels' own totals and of their pairs', as far as the program adds to them."""
        if not self.setup.averaging:
            return 0, 0
        layout = self.setup.layout
        return layout.own_columns, layout.pair_columns if layout.pairing == "one" else 0

    def _sizes(self, itemsize: int, channels_adjacent: bool) -> dict[str, int]:
        setup, plan, program, lanes = self.setup, self.setup.plan, self._program, self._shape.lanes
        hop, row_bytes = setup.hop, lanes * setup.line.value_type.itemsize
        if self._route is Route.SLIDE:  # it ends where a seed is due
            capacity = plan.size + (round_up(2 * plan.size // hop, program.period) - 1) * hop
        elif program.reach == plan.size:  # windows that overlap, or are short, are gathered several at a time
            more = max(2 * plan.size * (hop < plan.size), PIECE - plan.size)
            capacity = plan.size + more // hop * hop * (hop <= plan.size)
        else:
            capacity = PIECE // self._line.storage.parts
        keeps_cells = self._route in (Route.HOP_SUMS, Route.WINDOW_SUMS)
        columns = sum(self._columns)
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
        channel_bytes = row * setup.output_type.itemsize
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
            "value_bytes": setup.line.value_type.itemsize,
            "keeps_window": bool(setup.averaging),  # from which its last frame can be made
            "first_due": setup.averaging.first_due if setup.averaging else 0,
            "frame_bytes": setup.channels * channel_bytes,
            "channel_bytes": channel_bytes,
            "bins": plan.bins,
            "level_bins": len(setup.averaging.level_bins) if setup.averaging else 0,
        }

    def _gather_stages(self, dtype: np.dtype) -> dict[str, int]:
        storage, write = self._line.storage, gather.along if self._stretches > 1 else gather.across
        kind = "zero" if self.setup.zero_nonfinite and dtype.kind in "fc" else "propagate"
        sources = {"block": (dtype.name, kind), "history": (storage.history, "history")}
        stages = {
            f"{write.__name__}_{name}": compiler.stage(
                write, WindowJob, self._line.shape, sample=sample, storage=storage, kind=kind
            )
            for name, (sample, kind) in sources.items()
        }
        if self._stretches > 1:
            stages["transpose"] = compiler.stage(gather.transpose, WindowJob, self._line.shape, parts=storage.parts)
        return stages

    def _shares(self, x: np.ndarray) -> tuple[int, int]:
        """Of the channels and of the frames. They do not depend on `threads`, so neither does the rounding."""
        setup, samples = self.setup, len(x)
        cycles = cpu_cycles(self._route, setup, samples)
        # A long call has spare jobs, so that a thread which loses its core holds the others up less.
        spare = min(max(int(cycles // (CYCLES_PER_SPARE_JOB * cores())), 1), MOST_JOBS_A_CORE)
        if self._program.work_bytes > MOST_SPARE_WORK_BYTES:
            spare = 1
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
        fields["needs_converting"] = dtype != setup.line.value_type or self.levels is not None or setup.zero_nonfinite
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
            "spare": max(fields["channel_bytes"], 8 * max(self._columns)),
        }
        if setup.averaging and of_time * self._stretches > 1:  # jobs and lanes that share a channel each have totals
            for name, columns in zip(_TOTALS, self._columns, strict=True):
                scratch[name] = 8 * self._stretches * setup.channels * columns
        count = of_channels * of_time
        setup.check_memory(beside=count * sum(scratch.values()))
        jobs = Jobs(WindowJob, count, fields, scratch)
        jobs.share_channels(setup.channels, lanes, of_channels)
        jobs.records["time_share"], jobs.records["time_shares"] = np.arange(count) // of_channels, of_time
        self.memory_bytes = setup.line_bytes + count * sum(scratch.values())
        return jobs

    def _call_for(self, x: np.ndarray) -> _Call:
        if self._call is None or self._call.block != (len(x), x.dtype, x.strides):
            of_channels, of_time = self._shares(x)
            key = (x.dtype, x.strides[1] == x.itemsize, of_channels, of_time)
            if key not in self._job_sets:
                self._job_sets = dict(list(self._job_sets.items())[-2:]) | {key: self._new_jobs(*key)}
            jobs = self._job_sets[key]
            remembering = of_channels if of_time > 1 else 0
            self._call = _Call(
                (len(x), x.dtype, x.strides), jobs, self._threads_for(jobs), remembering, self._shared_totals(jobs)
            )
        return self._call

    def _shared_totals(self, jobs: Jobs) -> list[np.ndarray]:
        found = []
        for name, columns in zip(_TOTALS, self._columns, strict=True):
            if columns and name in jobs.scratch:
                shape = len(jobs.addresses), self._stretches, self.setup.channels, columns
                found.append(jobs.scratch[name].view(np.float64)[:, : math.prod(shape[1:])].reshape(shape))
        return found

    def _threads_for(self, jobs: Jobs) -> int:
        count = len(jobs.addresses)
        return count if count == 1 else min(count, self.setup.threads or workers.default_count())

    def reserve(self, x: np.ndarray) -> None:
        self._call_for(x if x.ndim == 2 else x.reshape(len(x), -1))

    def process(self, x: np.ndarray, out: np.ndarray | Tally) -> None:
        if x.ndim != 2:
            x = x.reshape(len(x), -1)
        call = self._call_for(x)
        if isinstance(out, Tally):
            return self._add(call, x, out)
        if self._origin and len(out):
            factors = self._origin.following(self.position, len(out))
            call.jobs.update({"origin": factors.ctypes.data, "origin_pitch": 2 * factors.shape[1]})
        self._run(call, x, out)

    def _run(self, call: _Call, x: np.ndarray, frames: np.ndarray | None) -> None:
        position, addresses, out = self.position, call.jobs.addresses, 0 if frames is None else id(frames)
        if len(addresses) == 1:
            self.position += len(x)
            self._drive.call(call.jobs.first, id(x), out, position)
            return
        # Nothing can fail once the state changes, and Ctrl-C waits until it is whole again.
        with workers.Helpers.free(call.threads - 1) as helpers:
            self.position += len(x)
            try:
                helpers.run(self._drive.address, addresses, id(x), out, position)
            finally:
                if call.remembering:
                    helpers.run(self._remember.address, addresses[: call.remembering], id(x), 0, position)

    def _add(self, call: _Call, x: np.ndarray, tally: Tally) -> None:
        fields = {}
        if tally.ages != self._ages:
            self._ages, self._weights = (
                tally.ages,
                tally.weights(self.setup.averaged.fading).astype(self.setup.real_type),
            )
            self._weights_address = self._weights.ctypes.data
        fields["weights"] = self._weights_address
        if tally.reference is not None:
            fields["reference"] = tally.reference.ctypes.data
        if not call.shared_totals:
            fields.update(own_totals=tally.totals.own.ctypes.data, pair_totals=tally.totals.pairs.ctypes.data)
        call.jobs.update(fields)
        try:
            self._run(call, x, tally.frames)
        finally:
            if tally.ages and call.shared_totals:
                _collect(tally.totals, *call.shared_totals)
        if self._matrix and tally.ages:
            self._matrix.add(tally)

    def count_frames(self, frames: np.ndarray, counts: np.ndarray) -> None:
        count_frames(frames, counts, self.setup.threads)

    def rewind(self, position: int) -> None:
        self._line.clear()
        self.position = position
        if self._call and len(self._call.jobs.addresses) > 1:  # the default may have changed
            self._call = self._call._replace(threads=self._threads_for(self._call.jobs))

    def restart(self, channels: np.ndarray) -> None:
        self._line.restart(channels, self._stored_levels(channels))

    def export(self) -> State:
        setup, history = self.setup, self._line.export(self.position)
        if not setup.averaging:  # no later window holds these, so they were not kept
            history[: setup.hop - self.position % setup.hop] = silence(setup, self.levels)
        return State.of_delay_line(setup, self.position, history, self._copied_levels())
