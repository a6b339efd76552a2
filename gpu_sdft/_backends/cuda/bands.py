"""Band powers on a GPU, in one launch."""

import functools

import cupy
import numpy as np

from ..._support.arrays import Array
from ..band_table import BandTable
from .device import Kernel, for_any_stream, upload
from .source import WARP, Build


@functools.lru_cache(maxsize=16)
def _table_on(device_id: int, table: BandTable) -> tuple[Array, ...]:
    return for_any_stream((upload(table.starts, np.int32), upload(table.members, np.int32), upload(table.weights)))


def sum_bands(power: Array, table: BandTable) -> Array:
    """(rows, bins) to (rows, bands)."""
    bands, real = len(table.starts) - 1, "float" if power.dtype.itemsize == 4 else "double"
    team = min(1 << max(len(table.members) // bands // 2, 1).bit_length() - 1, WARP)
    sums = cupy.empty((len(power), bands), power.dtype)
    if sums.size:
        kernel = Kernel(Build("sum_bands", real, False), sums=sums.size, bands=bands, bins=power.shape[1], team=team)
        kernel.spread(sums.size * team, cupy.ascontiguousarray(power), *_table_on(power.device.id, table), sums)
    return sums
