"""Host blocks up and their frames down, with copying, uploading, computing and downloading overlapped."""

import math
import weakref
from collections.abc import Callable
from typing import Any

import cupy
import numpy as np

from ..._support import limits
from .device import NULL, Scratch

STRETCH_BYTES = 8 * 2**20
"""Of a stretch's samples, and of its frames, unless one sample or frame has more."""
CHUNK_BYTES = 4 * 2**20
"""Of each pinned buffer that frames pass through on their way to ordinary memory."""
PINNED_RESULT_BYTES = 2**30
"""Of all results that are alive. Pinned memory cannot be paged out, so further ones get ordinary memory."""
_HOST_MEMORY = 1  # cudaMemoryTypeHost

_results: dict[int, int] = {}


def stretch_for(x: np.ndarray, frames: np.ndarray | None, hop: int) -> int:
    samples = min(max(STRETCH_BYTES // x[:1].nbytes, 1), len(x))
    if frames is None or not len(frames):
        return samples
    return min(samples, max(STRETCH_BYTES // frames[:1].nbytes, 1) * hop)


def _pinned(nbytes: int) -> np.ndarray:
    try:
        return np.frombuffer(cupy.cuda.alloc_pinned_memory(nbytes), np.uint8, nbytes)
    except cupy.cuda.runtime.CUDARuntimeError as error:
        raise MemoryError(f"cannot pin {nbytes:,} bytes of host memory ({error}); free some, or use 'cpu'") from error


def pinned_result(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray | None:
    """An array that the GPU can write to directly. CuPy reuses its memory once the caller has dropped every view."""
    nbytes = math.prod(shape) * dtype.itemsize
    taken = 1 << (nbytes - 1).bit_length()  # as CuPy's pool rounds it
    if sum(list(_results.values())) + taken > min(PINNED_RESULT_BYTES, limits.memory_limit() // 16):
        return None
    try:
        memory = _pinned(nbytes)
    except MemoryError:
        return None
    _results[id(memory)] = taken
    weakref.finalize(memory, _results.pop, id(memory))
    return _shaped(memory, shape, dtype)


def _is_pinned(array: np.ndarray) -> bool:
    if not (array.size and array.flags.c_contiguous):
        return False
    ends = array.ctypes.data, array.ctypes.data + array.nbytes - 1
    return all(cupy.cuda.runtime.pointerGetAttributes(end).type == _HOST_MEMORY for end in ends)


def _shaped(raw: Any, shape: tuple[int, ...], dtype: np.dtype) -> Any:
    return raw[: math.prod(shape) * dtype.itemsize].view(dtype).reshape(shape)


class _Staging:
    """A pinned buffer, and the event after which the GPU has finished with it."""

    def __init__(self) -> None:
        self.memory, self.event = np.empty(0, np.uint8), cupy.cuda.Event(disable_timing=True)

    def reserve(self, nbytes: int) -> None:
        if nbytes > self.memory.size:
            self.event.synchronize()
            self.memory = _pinned(nbytes)


class _Slot:
    """What one stretch passes through. Two take turns."""

    def __init__(self) -> None:
        self.staging, self.samples, self.frames = _Staging(), Scratch(np.uint8), Scratch(np.uint8)
        self.computed, self.downloaded = (cupy.cuda.Event(disable_timing=True) for _ in range(2))


class Pipeline:
    def __init__(self) -> None:
        self._slots, self._chunks = (_Slot(), _Slot()), (_Staging(), _Staging())
        self._inward, self._outward = (cupy.cuda.Stream(non_blocking=True) for _ in range(2))
        self._turn = 0

    def run(
        self,
        x: np.ndarray,
        frames: np.ndarray | None,
        stretches: list[tuple[slice, slice]],
        advance: Callable[[Any, Any], None],
    ) -> None:
        """Call `advance` with each stretch of `x` and a place for its frames, both on the device.

        On return `frames` is full and `x` is the caller's again. With no frames to wait for, the GPU may still be busy.
        """
        stream, reads_directly = cupy.cuda.get_current_stream(), _is_pinned(x)
        writes_directly = frames is not None and _is_pinned(frames)
        frame_bytes = 0 if frames is None else max(frames[due].nbytes for _, due in stretches)
        self.reserve(x, stretches[0][0].stop, frame_bytes, writes_directly)
        waiting: list[tuple[_Slot, Any, np.ndarray]] = []
        try:
            for part, due in stretches:
                slot, self._turn = self._slots[self._turn], 1 - self._turn
                samples, made = self._upload(slot, x[part], reads_directly), NULL
                stream.wait_event(slot.staging.event)
                if frames is not None and len(frames[due]):
                    stream.wait_event(slot.downloaded)
                    made = _shaped(slot.frames.array, frames[due].shape, frames.dtype)
                advance(samples, made)
                slot.computed.record(stream)
                # The last stretch's frames come down while this one is computed.
                if waiting:
                    self._download(*waiting.pop(), writes_directly)
                if frames is not None and made is not NULL:
                    waiting.append((slot, made, frames[due]))
            if waiting:
                self._download(*waiting.pop(), writes_directly)
        finally:
            if reads_directly:
                self._inward.synchronize()
            if frame_bytes:
                self._outward.synchronize()

    def reserve(self, x: np.ndarray, stretch: int, frame_bytes: int, writes_directly: bool) -> None:
        """Room for that many of the block's samples at a time."""
        sample_bytes, reads_directly = x[:stretch].nbytes, _is_pinned(x)
        for slot, chunk in zip(self._slots, self._chunks, strict=True):
            slot.staging.reserve(0 if reads_directly else sample_bytes)
            chunk.reserve(0 if writes_directly else min(frame_bytes, CHUNK_BYTES))
            slot.frames.reserve(frame_bytes)
            earlier = slot.samples.array
            slot.samples.reserve(sample_bytes)
            if slot.samples.array is not earlier:  # fresh memory is free only in the current stream's order
                slot.computed.record(cupy.cuda.get_current_stream())

    def _upload(self, slot: _Slot, samples: np.ndarray, is_pinned: bool) -> Any:
        if not is_pinned:
            slot.staging.event.synchronize()
            staged = _shaped(slot.staging.memory, samples.shape, samples.dtype)
            staged[...] = samples
            samples = staged
        on_device = _shaped(slot.samples.array, samples.shape, samples.dtype)
        self._inward.wait_event(slot.computed)
        on_device.set(samples, stream=self._inward)
        slot.staging.event.record(self._inward)
        return on_device

    def _download(self, slot: _Slot, made: Any, frames: np.ndarray, is_pinned: bool) -> None:
        self._outward.wait_event(slot.computed)
        if is_pinned:
            made.get(stream=self._outward, out=frames, blocking=False)
        else:
            self._download_in_chunks(made.reshape(-1).view(np.uint8), frames.reshape(-1).view(np.uint8))
        slot.downloaded.record(self._outward)

    def _download_in_chunks(self, source: Any, target: np.ndarray) -> None:
        """One chunk is copied out while the next comes down."""
        parts = [slice(first, first + CHUNK_BYTES) for first in range(0, target.size, CHUNK_BYTES)]
        for index in range(len(parts) + 1):
            if index < len(parts):
                chunk, part = self._chunks[index % 2], source[parts[index]]
                part.get(stream=self._outward, out=chunk.memory[: part.size], blocking=False)
                chunk.event.record(self._outward)
            if index:
                chunk, landing = self._chunks[(index - 1) % 2], target[parts[index - 1]]
                chunk.event.synchronize()
                landing[...] = chunk.memory[: landing.size]
