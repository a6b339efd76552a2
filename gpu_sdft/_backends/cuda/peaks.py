"""The search for peaks on a GPU: the host's side of search.cu, peaks.cu and tones.cu."""

import functools
from typing import Any

import cupy
import numpy as np

from ..._design.cells import Cells
from ..._design.tone_shape import ToneShape
from ..._support.arrays import Array, on_device
from ..peaks.rule import ROUNDING, Candidates, Fitted, Noise
from ..peaks.tables import FitTables, cell_table
from . import device
from .device import NULL, Kernel, upload
from .source import Build, ceil_div

ROWS, PITCH = 128, 129
MOST_SHARED_BYTES = 48 * 1024

_fit_tables = functools.lru_cache(maxsize=8)(FitTables.of)


def placed(spectra: Array) -> Array:
    """A copy of a host array is made at once, as CuPy would read pinned memory after the call has returned."""
    return cupy.ascontiguousarray(spectra) if on_device(spectra) else cupy.asarray(spectra.copy())


def _for_any_stream(arrays: Any) -> Any:
    """Tables that are kept must be whole before another stream reads them, and the ones they displace unused."""
    cupy.cuda.Device().synchronize()
    return arrays


@functools.lru_cache(maxsize=64)
def _cells_on(device_id: int, cells: Cells, real: np.dtype) -> Array:
    return _for_any_stream(upload(cell_table(cells, real).view(np.uint8)))


@functools.lru_cache(maxsize=8)
def _fit_tables_on(device_id: int, shape: ToneShape, real: np.dtype) -> tuple[Array, ...]:
    """In the order of the kernel's arguments."""
    tables, complex_type = _fit_tables(shape), np.result_type(real, np.complex64)
    complex_ones = (upload(each, complex_type) for each in (tables.inverse, tables.unscale, tables.image))
    return _for_any_stream(
        (upload(tables.offsets, real), *complex_ones, upload(tables.rounds), upload(tables.turns, real))
    )


def _launch(name: str, values: Array, cells: Cells, fields: dict[str, Any], *arrays: Array) -> None:
    resolution, count = np.finfo(values.dtype), len(cells.column)
    block_values = count * PITCH
    in_shared = block_values * resolution.dtype.itemsize <= MOST_SHARED_BYTES
    real = "float" if resolution.bits == 32 else "double"
    kernel = Kernel(Build(name, real, values.dtype.kind == "c", (("IN_SHARED", int(in_shared)),)), **fields)
    search = kernel.job.search
    search.rows, search.bins, search.count = len(values), values.shape[1], count
    search.rounding, search.tiny = (ROUNDING * float(resolution.eps)) ** 2, resolution.tiny
    for field in ("fall", "bend", "lobe", "side", "level", "widest"):
        setattr(search, field, getattr(cells, field))

    blocks = ceil_div(len(values), ROWS)
    at_once = max(blocks if in_shared else min(blocks, device.batch_values() // block_values), 1)
    scratch = NULL if in_shared else cupy.empty(at_once * block_values, resolution.dtype)
    table = _cells_on(cupy.cuda.runtime.getDevice(), cells, resolution.dtype)
    for first in range(0, blocks, at_once):
        search.first_row, shared = first * ROWS, in_shared * block_values * resolution.dtype.itemsize
        kernel.launch((min(at_once, blocks - first),), ROWS, table, values, scratch, *arrays, shared=shared)


def search(power: Array, cells: Cells, noise: Noise, count: int) -> Candidates:
    found = cupy.empty((len(power), count, len(Candidates._fields)), power.dtype)
    by_row = [cupy.ascontiguousarray(cupy.broadcast_to(each, (len(power),))) for each in noise]
    _launch("find_peaks", cupy.ascontiguousarray(power), cells, {"wanted": count}, *by_row, found)
    return Candidates(*(found[..., field] for field in range(len(Candidates._fields))))


def fit_tones(frames: Array, shape: ToneShape, noise: Noise) -> Fitted:
    tables, real = _fit_tables(shape), np.finfo(frames.dtype).dtype
    fields = {name: value for name, value in tables._asdict().items() if not isinstance(value, np.ndarray)}
    fields |= {"first_cycles": shape.cells.cycles[0], "image_length": len(tables.image)}
    fields |= {name: value.item() for name, value in noise._asdict().items()}
    found = Fitted(*(cupy.empty(len(frames), kind) for kind in (float, real, real)))
    _launch(
        "fit_tones", frames, shape.cells, fields, *_fit_tables_on(cupy.cuda.runtime.getDevice(), shape, real), *found
    )
    return found
