"""The search for peaks on the cpu back end: lays out its tables and shares rows among threads."""

import functools

import numpy as np

from ...._design.cells import Cells
from ...._design.tone_shape import ToneShape
from ...._support.arrays import to_host
from ...peaks.rule import Candidates, Fitted, Noise
from ...peaks.tables import FitTables, cell_table
from .. import workers
from ..codegen import compiler
from ..codegen.simd import Shape
from ..layout import Jobs
from .job import NUMBERS, TILE, PeakJob
from .load import load_tile

VALUES_PER_THREAD = 2**14
JOBS_A_THREAD = 4  # so that rows with tones, which take longer, do not all fall to one

Fields = dict[str, float | np.ndarray]

placed = to_host


@functools.lru_cache(maxsize=64)
def _search_fields(cells: Cells) -> Fields:
    ends = cells.side_ends
    return {name: getattr(cells, name) for name in ("lobe", "side", "level", "widest", "fall", "bend")} | {
        "count": len(cells.column),
        "cells": cell_table(cells, np.dtype(float)),
        "columns": cells.column.astype(np.int64),
        "gains": cells.gain,
        "side_ends": ends.astype(np.int64),
        "side_weights": np.stack([cells.lower_weight, cells.upper_weight], axis=1)
        / np.maximum(np.diff(ends)[..., 0], 1),
        "inverses": np.r_[0, 1 / np.arange(1, cells.side + 1)],
    }


@functools.lru_cache(maxsize=8)
def _fit_fields(shape: ToneShape) -> Fields:
    tables = FitTables.of(shape)
    return tables._asdict() | {"image_length": len(tables.image)}


def _run(module: str, function: str, values: np.ndarray, cells: Cells, noise: Noise, given: Fields) -> None:
    """`given` has further fields of the job, or of its numbers."""
    given = given | _search_fields(cells)
    given |= {
        "numbers": np.array([given.pop(name, 0) for name in NUMBERS.names or ()], float),
        "values": np.ascontiguousarray(values),
        "bins": values.shape[1],
        "is_double": np.finfo(values.dtype).bits == 64,
        "load": compiler.stage(load_tile, PeakJob, Shape("float64", TILE), dtype=values.dtype.name),
        "frames": np.ascontiguousarray(noise.frames, float),
        "needed": np.ascontiguousarray(noise.needed, float),
        "noise_step": len(noise.frames) > 1,
    }
    fields = {name: each.ctypes.data if isinstance(each, np.ndarray) else int(each) for name, each in given.items()}

    useful = max(min(values.size // VALUES_PER_THREAD, len(values) // TILE), 1)
    threads = min(workers.default_count(), useful)
    shares = min(threads * JOBS_A_THREAD, useful) if threads > 1 else 1
    scratch = dict.fromkeys(("power", "heights", "sums"), 8 * TILE * (len(cells.column) + 1))
    scratch |= {"hopefuls": 8 * len(cells.column), "best": 8 * TILE * len(Candidates._fields)}
    jobs = Jobs(PeakJob, shares, fields, scratch)
    jobs.share_channels(len(values), TILE, shares)
    with workers.Helpers.free(threads - 1) as helpers:
        helpers.run(compiler.numeric_loop(f"peaks.{module}", function), jobs.addresses, 0, 0, 0)


def search(power: np.ndarray, cells: Cells, noise: Noise, count: int) -> Candidates:
    found = np.zeros((len(power), count, len(Candidates._fields)))
    _run("rows", "search", power, cells, noise, {"found": found, "wanted": count})
    return Candidates(*found.transpose(2, 0, 1))


def fit_tones(frames: np.ndarray, shape: ToneShape, noise: Noise) -> Fitted:
    real = np.finfo(frames.dtype).dtype
    found = Fitted(*(np.empty(len(frames), kind) for kind in (float, real, real)))
    _run("fit", "fit_tones", frames, shape.cells, noise, _fit_fields(shape) | found._asdict() | {"wanted": 1})
    return found
