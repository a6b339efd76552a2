"""The search for peaks on the cpu back end: lays out its tables and shares rows among threads."""

import functools
import threading
from typing import Any

import numpy as np

from ...._design.cells import Cells
from ...._design.tone_shape import ToneShape
from ...._support.arrays import to_host
from ...peaks import rule
from ...peaks.rule import Candidates, Evidence, Fitted, Measured, Noise
from ...peaks.tables import FitTables, ListTables, cell_table, first_pooled, scales_of
from .. import workers
from ..codegen import compiler
from ..codegen.simd import Shape
from ..layout import Jobs
from .job import NUMBERS, ROW, TILE, PeakJob
from .load import load_tile, pool_tile

VALUES_PER_THREAD = 2**14
JOBS_A_THREAD = 4  # so that rows with tones, which take longer, do not all fall to one
_MOST_KEPT_CELLS = 2**13  # up to which laying out a job takes longer than a row's search, and its memory is small

Fields = dict[str, Any]

placed = to_host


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


def _integers(fields: Fields) -> dict[str, int]:
    return {name: each.ctypes.data if isinstance(each, np.ndarray) else int(each) for name, each in fields.items()}


class _Search(Jobs):
    """Of one scale. `given` has further fields of the job, or of its numbers."""

    def __init__(self, cells: Cells, dtype: np.dtype, shares: int, wanted: int, given: Fields) -> None:
        load = pool_tile if given.get("factor", 1) > 1 else load_tile
        self._tables = given = given | _search_fields(cells)
        given |= {
            "numbers": np.array([given.pop(name, 0) for name in NUMBERS.names or ()], float),
            "is_double": np.finfo(dtype).bits == 64,
            "load": compiler.stage(load, PeakJob, Shape("float64", TILE), dtype=dtype.name),
            "wanted": wanted,
        }
        doubles = dict.fromkeys(("power", "heights", "sums"), len(cells.column) + 1)
        doubles |= dict.fromkeys(("frames", "needed", "tallest"), 1)
        doubles |= {"best": wanted * len(Candidates._fields), "lists": 2 * wanted * len(Measured._fields)}
        scratch = {name: 8 * TILE * count for name, count in doubles.items()}
        scratch |= {"hopefuls": 8 * len(cells.column), "rows": TILE * ROW.itemsize}
        super().__init__(PeakJob, shares, _integers(given), scratch)


@functools.lru_cache(maxsize=8)
def _listing(shape: ToneShape, dtype: np.dtype, shares: int, _thread: int, wanted: int, broad: bool) -> list[_Search]:
    searches: list[_Search] = []
    for cells, factor, independent in scales_of(shape, broad):
        given = ListTables.of(shape)._asdict() | {"factor": factor, "independent": independent}
        given["deviations"] = rule.deviations_for(cells.ruler.length)
        given["resolution"] = (rule.ROUNDING * float(np.finfo(dtype).eps)) ** 2
        search = _Search(cells, dtype, shares, wanted, given)
        if searches:
            searches[-1].records["coarser"] = search.addresses
            search.records["pooled"] = searches[0].records["power"] + 8 * TILE * first_pooled(shape)
        searches.append(search)
    return searches


@functools.lru_cache(maxsize=8)
def _fitting(shape: ToneShape, dtype: np.dtype, shares: int, _thread: int) -> _Search:
    tables = FitTables.of(shape)
    return _Search(shape.cells, dtype, shares, 1, tables._asdict() | {"image_length": len(tables.image)})


def _shares(values: np.ndarray) -> int:
    useful = min(values.size // VALUES_PER_THREAD, len(values) // TILE)
    return min(threads * JOBS_A_THREAD, useful) if useful > 1 and (threads := workers.default_count()) > 1 else 1


def _laid_out(layout: Any, values: np.ndarray, shape: ToneShape, *more: Any) -> Any:
    """A small one is kept for this thread's next call."""
    layout = layout if values.shape[1] <= _MOST_KEPT_CELLS else layout.__wrapped__
    return layout(shape, values.dtype, _shares(values), threading.get_ident(), *more)


def _run(module: str, function: str, search: _Search, values: np.ndarray, fields: Fields) -> None:
    values, shares = np.ascontiguousarray(values), len(search.records)
    search.update(_integers(fields | {"values": values, "bins": values.shape[1]}))
    search.share_channels(len(values), TILE, shares)
    with workers.Helpers.free(min(workers.default_count(), shares) - 1 if shares > 1 else 0) as helpers:
        helpers.run(compiler.numeric_loop(f"peaks.{module}", function), search.addresses, 0, 0, 0)


def list_peaks(power: np.ndarray, shape: ToneShape, evidence: Evidence, count: int, broad: bool) -> list[np.ndarray]:
    searches = _laid_out(_listing, power, shape, rule.searched_for(count, broad), broad)
    found = rule.empty_figures(np, len(power), count, power.dtype)
    fields: Fields = dict(zip(("frequency", "amplitude", "prominence", "width", "uncertainty"), found, strict=True))
    fields |= {"evidence_frames": evidence.frames, "frames_step": len(evidence.frames) > 1}
    fields |= {"evidence_rounding": evidence.rounding, "rounding_step": len(evidence.rounding) > 1}
    _run("listing", "list_peaks", searches[0], power, fields | {"counts": evidence.counts, "listed": count})
    return found


def fit_tones(frames: np.ndarray, shape: ToneShape, noise: Noise) -> Fitted:
    search, real = _laid_out(_fitting, frames, shape), np.finfo(frames.dtype).dtype
    for name, value in noise._asdict().items():
        search.scratch[name].view(float)[:] = value
    found = Fitted(*(np.empty(len(frames), kind) for kind in (float, real, real)))
    _run("fit", "fit_tones", search, frames, found._asdict())
    return found
