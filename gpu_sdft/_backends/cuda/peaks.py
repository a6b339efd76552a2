"""The search for peaks on a GPU: the host's side of search.cu, peaks.cu and tones.cu."""

import functools
import itertools
from typing import Any

import cupy
import numpy as np

from ..._design.cells import Cells
from ..._design.tone_shape import ToneShape
from ..._support.arrays import Array, on_device
from ..peaks import rule
from ..peaks.rule import Candidates, Evidence, Fitted, Measured, Noise
from ..peaks.tables import FitTables, ListTables, Scale, cell_table, first_pooled, scales_of
from . import device
from .device import NULL, Kernel, for_any_stream, upload
from .source import Build, ceil_div

ROWS, PITCH = 128, 129
MOST_SHARED_BYTES = 48 * 1024
LIST_DOUBLES = 3  # in peaks.cu's List

_fit_tables = functools.lru_cache(maxsize=8)(FitTables.of)


def placed(spectra: Array) -> Array:
    """A copy of a host array is made at once, as CuPy would read pinned memory after the call has returned."""
    return cupy.ascontiguousarray(spectra) if on_device(spectra) else cupy.asarray(spectra.copy())


@functools.lru_cache(maxsize=64)
def _cells_on(device_id: int, cells: Cells, real: np.dtype) -> Array:
    return for_any_stream(upload(cell_table(cells, real).view(np.uint8)))


@functools.lru_cache(maxsize=8)
def _fit_tables_on(device_id: int, shape: ToneShape, real: np.dtype) -> tuple[Array, ...]:
    """In the order of the kernel's arguments."""
    tables, complex_type = _fit_tables(shape), np.result_type(real, np.complex64)
    complex_ones = (upload(each, complex_type) for each in (tables.inverse, tables.unscale, tables.image))
    return for_any_stream(
        (upload(tables.offsets, real), *complex_ones, upload(tables.rounds), upload(tables.turns, real))
    )


@functools.lru_cache(maxsize=8)
def _list_tables_on(device_id: int, shape: ToneShape) -> tuple[Array, ...]:
    """In the order of the kernel's arguments."""
    return for_any_stream(tuple(upload(each) for each in ListTables.of(shape) if isinstance(each, np.ndarray)))


def _numbers(tables: FitTables | ListTables) -> dict[str, Any]:
    return {name: value for name, value in tables._asdict().items() if not isinstance(value, np.ndarray)}


class _Search:
    """Of one scale of `values`, for some of their rows at a time."""

    def __init__(self, name: str, values: Array, shape: ToneShape, scale: Scale, fields: dict[str, Any]) -> None:
        resolution, cells, self._values = np.finfo(values.dtype), scale.cells, values
        block_bytes = len(cells.column) * PITCH * resolution.dtype.itemsize
        self._shared = block_bytes if block_bytes <= MOST_SHARED_BYTES else 0
        self.scratch_values = 0 if self._shared else len(cells.column) * PITCH
        """For each block."""
        real = "float" if resolution.bits == 32 else "double"
        build = Build(name, real, values.dtype.kind == "c", (("IN_SHARED", int(self._shared > 0)),))
        self._kernel = Kernel(build, first_cycles=cells.cycles[0], **fields)
        search = self._kernel.job.search
        search.rows, search.bins, search.count = len(values), values.shape[1], len(cells.column)
        search.rounding, search.tiny = (rule.ROUNDING * float(resolution.eps)) ** 2, resolution.tiny
        search.factor, search.first_pooled = scale.factor, first_pooled(shape)
        for field in ("fall", "bend", "lobe", "side", "level", "widest"):
            setattr(search, field, getattr(cells, field))
        self.cells = _cells_on(cupy.cuda.runtime.getDevice(), cells, resolution.dtype)

    def launch(self, first_block: int, blocks: int, scratch: Array, *arrays: Array) -> None:
        self._kernel.job.search.first_row = first_block * ROWS
        self._kernel.launch((blocks,), ROWS, self.cells, self._values, scratch, *arrays, shared=self._shared)


def _batches(values: Array, search: _Search, row_values: int = 0) -> tuple[list[tuple[int, int]], Array]:
    """Each launch's first block and number of blocks, and its scratch memory. A row needs `row_values` besides."""
    blocks, each = ceil_div(len(values), ROWS), max(search.scratch_values + ROWS * row_values, 1)
    at_once = max(min(blocks, device.batch_values() // each), 1)
    size = at_once * search.scratch_values
    scratch = cupy.empty(size, np.finfo(values.dtype).dtype) if size else NULL
    return [(first, min(at_once, blocks - first)) for first in range(0, blocks, at_once)], scratch


def list_peaks(power: Array, shape: ToneShape, evidence: Evidence, count: int, broad: bool) -> list[Array]:
    wanted, scales, searches = rule.searched_for(count, broad), scales_of(shape, broad), []
    fields = _numbers(ListTables.of(shape)) | {"wanted": wanted, "counts": int(evidence.counts)}
    fields |= {"frames_step": int(len(evidence.frames) > 1), "rounding_step": int(len(evidence.rounding) > 1)}
    for scale in scales:
        own = {"independent": scale.independent, "deviations": rule.deviations_for(scale.cells.ruler.length)}
        own["listed"] = count * (scale is scales[-1])
        searches.append(_Search("find_peaks", power, shape, scale, fields | own))

    row_doubles = LIST_DOUBLES + wanted * (
        2 * len(Measured._fields) + len(Candidates._fields) * power.dtype.itemsize // 8
    )
    batches, scratch = _batches(power, searches[0], 2 * row_doubles)
    found = rule.empty_figures(cupy, len(power), count, power.dtype)
    lists = cupy.empty(min(batches[0][1] * ROWS, len(power)) * row_doubles, float) if batches else NULL
    tables = _list_tables_on(cupy.cuda.runtime.getDevice(), shape)
    for batch, search in itertools.product(batches, searches):
        search.launch(*batch, scratch, searches[0].cells, evidence.frames, evidence.rounding, *tables, lists, *found)
    return found


def fit_tones(frames: Array, shape: ToneShape, noise: Noise) -> Fitted:
    tables, real = _fit_tables(shape), np.finfo(frames.dtype).dtype
    fields = _numbers(tables) | {"image_length": len(tables.image)}
    fields |= {name: value.item() for name, value in noise._asdict().items()}
    search = _Search("fit_tones", frames, shape, scales_of(shape, False)[0], fields)
    found = Fitted(*(cupy.empty(len(frames), kind) for kind in (float, real, real)))
    batches, scratch = _batches(frames, search)
    for batch in batches:
        search.launch(*batch, scratch, *_fit_tables_on(cupy.cuda.runtime.getDevice(), shape, real), *found)
    return found
