"""The cpu engine for a filter: lays out memory, and shares channels among threads."""

import numpy as np

from ...._support.arrays import aligned_zeros
from ...protocol import Engine, Setup, State, remembered
from ...reference_filter import resonators_of
from .. import workers
from ..codegen import compiler
from ..codegen.simd import Shape
from ..delay_line import DelayLine
from ..layout import Jobs, padded, round_up
from ..samples import CHUNK
from .driver import drive
from .job import STEPS, FilterJob
from .products import as_rows, units_of
from .synthesis import layout_for, synthesize

GROUP_CHANNELS = 256
LINELESS_GROUP_CHANNELS = 1024  # with no delay line to keep in the cache, longer rows stream better
MOST_KEPT_BYTES = 2**21  # of a thread's sums. Fetching more from memory would cost as much as summing again
WORK_PER_THREAD = 200_000  # vector operations that repay waking a thread


def _choose_shape(setup: Setup) -> Shape:
    """Channels go across the lanes if they fill over half of a vector."""
    lanes = compiler.vector_bytes() // setup.real_type.itemsize
    vectors = 1 if setup.channels <= lanes else 2
    return Shape(setup.real_type.name, lanes, 1 if 2 * setup.channels <= lanes else vectors * lanes, vectors)


def _tables(setup: Setup, shape: Shape, rows: int) -> dict[str, np.ndarray]:
    """By field of the job."""
    plan, synthesis, ages = setup.plan, setup.synthesis, np.arange(STEPS + 1)
    powers = plan.recurrence.radius ** ages[:, None] * plan.analyzers.power(ages)
    rounded, units = powers.astype(setup.complex_type), units_of(plan)
    weights = synthesis.weights if len(synthesis.weights) else np.zeros(len(plan.analyzers))
    taps = synthesis.taps if len(synthesis.taps) else powers[:-1] @ weights
    if not plan.depth:
        taps[0] += synthesis.direct
    tables = layout_for(shape).tables(plan, weights, rows) | {
        "taps": (units.conj() * units.swapaxes(0, 1) * taps).real,
        "gains": np.array([synthesis.direct.real, synthesis.rest]),
        "turns": as_rows(np.stack([rounded, powers - rounded], axis=1), rows),
    }
    return {name: padded(table, table.shape[-1], setup.real_type) for name, table in tables.items()}


class FilterEngine(Engine):
    def __init__(self, setup: Setup, state: State) -> None:
        setup.check_memory(setup.analyzer_bytes)
        super().__init__(setup, state)
        self.memory_bytes += setup.analyzer_bytes
        plan, kind = setup.plan, setup.plan.recurrence.kind
        self._shape = shape = _choose_shape(setup)
        self._parts = 1 if plan.real else 2
        self._line = DelayLine(setup, state, shape)
        self._rows = 2 * round_up(len(plan.analyzers), layout_for(shape).ANALYZERS or shape.lanes)
        self._tables = _tables(setup, shape, self._rows)
        self._load(state)

        self._fields = self._sizes() | self._line.addresses()
        self._fields |= {name: array.ctypes.data for name, array in (self._tables | self._arrays).items()}
        self._fields["synthesize"] = compiler.stage(synthesize, FilterJob, shape, storage=self._line.storage, kind=kind)
        self._driver = compiler.driver(drive)
        self._job_sets: dict[tuple[int, np.dtype], Jobs] = {}
        self._work_per_sample = setup.channels * (3 * self._rows + self._fields["tap_count"]) / shape.lanes

    def _load(self, state: State) -> None:
        setup, recurrence, tile = self.setup, self.setup.plan.recurrence, self._shape.channels
        cells = (-(-setup.channels // tile), self._rows, tile)
        self._arrays = {
            "state": aligned_zeros(cells if recurrence.rows else (0, 0, tile), setup.real_type),
            "fresh": aligned_zeros(cells if recurrence.refresh else (0, 0, tile), setup.real_type),
        }
        if not state.has_past and setup.plan.depth:
            return
        if recurrence.refresh:
            past = remembered(setup, state.history, state.levels)
            self._set("state", resonators_of(setup, past))
            self._set("fresh", resonators_of(setup, past[len(past) - self.position % len(past) :]))
        elif recurrence.rows and state.analyzers is not None:
            self._set("state", state.analyzers[0])

    def _set(self, name: str, resonators: np.ndarray) -> None:
        tiles, places = np.divmod(np.arange(self.setup.channels), self._shape.channels)
        self._arrays[name][tiles, :, places] = as_rows(resonators, self._rows)

    def _sizes(self) -> dict[str, int]:
        setup, plan, delay = self.setup, self.setup.plan, self.setup.synthesis.delay
        group = min(
            GROUP_CHANNELS if plan.depth else LINELESS_GROUP_CHANNELS, round_up(setup.channels, self._shape.channels)
        )
        longest = min(STEPS, plan.size - delay) if plan.depth else STEPS  # or a delayed sample would be gone
        slots = -(-plan.size // longest) if plan.recurrence.refresh else 1
        return {
            "slots": slots if slots * group * self._rows * setup.real_type.itemsize <= MOST_KEPT_BYTES else 1,
            "group": group,
            "width": round_up(group, 16) + (16 if group % 64 == 0 else 0),
            "out_pitch": setup.channels * self._parts,
            "longest": longest,
            "period": plan.depth or STEPS,
            "delay": delay,
            "rows": self._rows,
            "tap_count": self._tables["taps"].shape[-1],
        }

    def _jobs_for(self, threads: int, dtype: np.dtype) -> Jobs:
        """One for each thread, with its share of the channels."""
        if (threads, dtype) not in self._job_sets:
            setup, fields, tile = self.setup, self._fields, self._shape.channels
            plane, row_bytes = CHUNK * fields["width"], self._parts * tile * setup.real_type.itemsize
            scratch = {
                "packed": plane * 16,
                "planes": 2 * self._parts * plane * setup.real_type.itemsize,
                "inputs": (fields["tap_count"] + STEPS) * row_bytes,
                "pairs": STEPS * row_bytes,
                "sums": self._rows * row_bytes,
                "kept_sums": fields["slots"] * fields["group"] * self._rows * setup.real_type.itemsize,
                "outputs": STEPS * fields["group"] * setup.value_type.itemsize,
            }
            reading = self._line.fields(dtype, "between" if setup.plan.depth else None, singly=tile == 1)
            jobs = self._job_sets[threads, dtype] = Jobs(FilterJob, threads, fields | reading, scratch)
            jobs.share_channels(setup.channels, tile, threads)
        return self._job_sets[threads, dtype]

    def process(self, x: np.ndarray, out: np.ndarray) -> None:
        if x.ndim != 2:
            x = x.reshape(len(x), -1)
        useful = int(min(len(x) * self._work_per_sample / WORK_PER_THREAD, -(-x.shape[1] // self._shape.channels)))
        threads = 1 if useful < 2 else min(useful, self.setup.threads or workers.default_count())
        jobs, position = self._jobs_for(threads, x.dtype), self.position
        # Nothing can fail once the position moves, and Ctrl-C lands only after the compiled code returns.
        if threads == 1:
            self.position += len(x)
            self._driver.call(jobs.first, id(x), id(out), position)
        else:
            with workers.Helpers.free(threads - 1) as helpers:
                self.position += len(x)
                helpers.run(self._driver.address, jobs.addresses, id(x), id(out), position)

    def restart(self, channels: np.ndarray) -> None:
        tiles, places = np.divmod(channels, self._shape.channels)
        for array in self._arrays.values():
            if array.size:
                array[tiles, :, places] = 0
        self._line.restart(channels, self._stored_levels(channels))

    def export(self) -> State:
        setup = self.setup
        state = State.of_delay_line(setup, self.position, self._line.export(self.position), self._copied_levels())
        if not setup.plan.depth:
            parts = self._arrays["state"].swapaxes(1, 2).reshape(-1, 2, self._rows // 2)
            parts = parts[: setup.channels, :, : len(setup.plan.analyzers)].swapaxes(1, 2).copy()
            state.analyzers = parts.view(setup.complex_type)[None, ..., 0]
        return state
