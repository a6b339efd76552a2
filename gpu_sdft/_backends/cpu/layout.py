"""Memory as compiled code wants it: aligned, padded, and described by a record for each job."""

from typing import Any

import numpy as np

from ..._support.arrays import CACHE_LINE, aligned_zeros
from .codegen.record import Record

_OVERRUN_BYTES = 4 * CACHE_LINE  # a stage may read or write whole vectors past an array's end


def round_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple


def padded(values: Any, length: int, dtype: np.dtype) -> np.ndarray:
    """An aligned copy whose last axis is filled out with zeros."""
    values = np.asarray(values)
    table = aligned_zeros((*values.shape[:-1], length), dtype)
    table[..., : values.shape[-1]] = values
    return table


def fill_ring(ring: np.ndarray, oldest_first: np.ndarray, position: int) -> None:
    """Sample n belongs in row n % len(ring)."""
    if len(ring):
        split = position % len(ring)
        ring[split:], ring[:split] = oldest_first[: len(ring) - split], oldest_first[len(ring) - split :]


class Jobs:
    """Records with the same `fields`, each with that many bytes of `scratch` memory of its own."""

    def __init__(self, record: type[Record], count: int, fields: dict[str, int], scratch: dict[str, int]) -> None:
        # Threads write to their records, which must therefore not share cache lines.
        rows = aligned_zeros((count, round_up(record.dtype().itemsize, 2 * CACHE_LINE)), np.uint8)
        self.records = np.ndarray(count, record.dtype(), rows, strides=rows.strides[:1])
        self.addresses = np.array([row.ctypes.data for row in rows])
        self.first = int(self.addresses[0])
        self.scratch = {
            name: aligned_zeros((count, round_up(nbytes + _OVERRUN_BYTES, CACHE_LINE)), np.uint8)
            for name, nbytes in scratch.items()
        }
        self.update(fields)
        for name, memory in self.scratch.items():
            self.records[name] = [row.ctypes.data for row in memory]

    def update(self, fields: dict[str, int]) -> None:
        for name, value in fields.items():
            self.records[name] = value

    def share_channels(self, channels: int, tile: int, shares: int) -> None:
        """In whole tiles. If there are more jobs than shares, they take the shares in turn."""
        edges = np.minimum(np.arange(shares + 1) * -(-channels // tile) // shares * tile, channels)
        share = np.arange(len(self.records)) % shares
        self.records["first_channel"], self.records["end_channel"] = edges[share], edges[share + 1]
