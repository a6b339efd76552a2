"""What the cuda engines share: compiled kernels, the order of streams, and transfers of host blocks."""

import functools
import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cupy
import numpy as np

from ..._support.errors import LimitExceeded
from ..._support.gpu import unavailable
from ..protocol import Engine, Setup, State
from . import source

NULL = np.uintp(0)
TRANSFER_BYTES = 32 * 2**20  # the most pinned memory for each direction, unless one sample or frame needs more


@functools.cache
def compiled(text: str, name: str, device_id: int) -> Any:
    kernel = cupy.RawKernel(text, name, options=source.OPTIONS)
    try:
        kernel.compile()
    except Exception as error:  # a missing NVRTC shows up as several types
        raise unavailable(error) from error
    return kernel


def upload(array: np.ndarray | None) -> Any:
    if array is None or array.size == 0:
        return NULL
    return cupy.asarray(np.ascontiguousarray(array))


def fill(target: Any, values: np.ndarray) -> None:
    """Copy to the device, without spelling out a broadcast view on the host."""
    if values.size:
        distinct = values[tuple(slice(None) if stride else slice(1) for stride in values.strides)]
        if distinct.shape == target.shape and target.flags.c_contiguous:
            target.set(np.ascontiguousarray(distinct))
        else:
            target[...] = upload(distinct)


class _Transfer:
    """A pinned host buffer and its twin on the device, reused from call to call."""

    def __init__(self) -> None:
        self._host, self._device = np.empty(0, np.uint8), None

    def reserve(self, nbytes: int) -> None:
        if nbytes > self._host.size or self._device is None:
            nbytes = max(nbytes, 16)
            host = np.frombuffer(cupy.cuda.alloc_pinned_memory(nbytes), np.uint8, nbytes)
            self._host, self._device = host, cupy.empty(nbytes, np.uint8)

    def shaped_like(self, array: np.ndarray) -> tuple[np.ndarray, Any]:
        assert self._device is not None
        host, device = (
            side[: array.nbytes].view(array.dtype).reshape(array.shape) for side in (self._host, self._device)
        )
        return host, device


class DeviceEngine(Engine):
    takes_device_arrays = True

    def __init__(self, setup: Setup, state: State, device: Any) -> None:
        super().__init__(setup, state)
        self.device_id = cupy.cuda.runtime.getDevice() if device is None else device.id
        self._last_stream: Any = None
        self._transfers = _Transfer(), _Transfer()

    @abstractmethod
    def _launch(self, x: Any, out: Any) -> None:
        """`process`, for device arrays. `out` may be NULL if no frame is due."""

    @contextmanager
    def working(self) -> Iterator[Any]:
        """Work on the state's device, after all earlier work on it, whichever stream that used."""
        with cupy.cuda.Device(self.device_id) as device:
            stream = cupy.cuda.get_current_stream()
            if self._last_stream is not None and stream.ptr != self._last_stream.ptr:
                stream.wait_event(self._last_stream.record())
            self._last_stream = stream
            try:
                yield device
            except cupy.cuda.memory.OutOfMemoryError as error:
                raise LimitExceeded(f"the GPU is out of memory ({error}); use fewer bins or channels") from error

    def placed(self, array: Any) -> Any:
        with self.working():
            return cupy.asarray(array)

    def process(self, x: Any, out: Any) -> None:
        on_host = isinstance(x, np.ndarray)
        if not on_host and x.device.id != self.device_id:
            raise ValueError(
                f"the block is on GPU {x.device.id} but this stream is on GPU {self.device_id}; "
                "move the block, or continue with bank.copy()"
            )
        with self.working():
            if on_host:
                self._process_host(x, out)
            else:
                self._launch(x, out)

    def _process_host(self, x: np.ndarray, out: Any) -> None:
        hop, (inward, outward) = self.setup.hop, self._transfers
        sample_bytes, frame_bytes = x[0].nbytes, math.prod(out.shape[1:]) * out.itemsize
        if self.setup.summing:  # `out` is the totals, which stay on the device
            frame_bytes = 1
        step = min(max(TRANSFER_BYTES // sample_bytes, 1), max(TRANSFER_BYTES // frame_bytes, 1) * hop, len(x))
        # Both are in hand before the first launch, so that running out of memory changes nothing.
        inward.reserve(step * sample_bytes)
        outward.reserve(-(-step // hop) * frame_bytes)
        first_frame = self.position // hop
        for begin in range(0, len(x), step):
            samples = x[begin : begin + step]
            due = slice(self.position // hop - first_frame, (self.position + len(samples)) // hop - first_frame)
            pinned, device_samples = inward.shaped_like(samples)
            pinned[...] = samples
            device_samples.set(pinned)
            if not self.setup.summing and len(frames := out[due]):
                pinned, device_frames = outward.shaped_like(frames)
                self._launch(device_samples, device_frames)
                frames[...] = device_frames.get(out=pinned)
            else:
                self._launch(device_samples, out if self.setup.summing else NULL)
                self._last_stream.synchronize()  # the pinned samples are read asynchronously
