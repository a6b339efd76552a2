"""What the cuda engines share: the order of their work on any streams, and calls cut into short launches."""

import contextlib
import itertools
import threading
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import cupy
import numpy as np

from ..._support.errors import LimitExceeded
from ..averaging import Tally
from ..protocol import Engine, Setup, State
from . import transfers
from .bins import MatrixAdder
from .device import NULL, Kernel
from .source import Build


class DeviceEngine(Engine):
    takes_device_arrays = True
    xp = cupy

    def __init__(self, setup: Setup, state: State, device_id: int) -> None:
        self._on_several_streams = False
        super().__init__(setup, state)
        self.device_id = device_id
        self._first_stream: tuple[int, int] | None = None
        self._reserved = self._stretch = 0
        self._pipeline: transfers.Pipeline | None = None
        with cupy.cuda.Device(device_id):
            # Streams come and go, and their handles are not unique, so the engine's own event marks its last work.
            self._done = cupy.cuda.Event(disable_timing=True)
        with self.working():
            self._set_up(state)
            self._matrix = MatrixAdder(setup) if setup.averaging and setup.averaging.pairing == "all" else None
            if setup.averaging and setup.layout.has_histogram:
                self._counter = Kernel(Build.of("count_frames", setup), rows=setup.channels * setup.plan.bins)

    @abstractmethod
    def _set_up(self, state: State) -> None:
        """Compile the kernels, and put the tables and the state on the device."""

    @abstractmethod
    def _reserve(self, samples: int) -> int:
        """Get ready for blocks of up to that length. Returns the longest stretch that `_advance` may be given."""

    @abstractmethod
    def _advance(self, x: Any, out: Any) -> None:
        """Queue the work for one stretch, on the device. `out` is its tally, its frames, or NULL if none is due."""

    def _rehearse(self, frames: int) -> None:
        """If `_advance` allocates: fail now, should a stretch with that many frames find no memory."""

    def __del__(self) -> None:
        # The arrays go back to the pools of the streams that allocated them, which would reuse them at once.
        if self._on_several_streams:
            with contextlib.suppress(Exception):  # CUDA is gone at exit, and in a forked child
                self._done.synchronize()

    def _join_stream(self) -> Any:
        """The current stream, made to wait for all earlier work on the state."""
        stream = cupy.cuda.get_current_stream()
        stream.wait_event(self._done)
        # The per-thread default stream has one handle in every thread.
        if (identity := (stream.ptr, threading.get_ident())) != self._first_stream:
            self._on_several_streams |= self._first_stream is not None
            self._first_stream = self._first_stream or identity
        return stream

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        with cupy.cuda.Device(self.device_id):
            stream = self._join_stream()
            try:
                yield
            except cupy.cuda.memory.OutOfMemoryError as error:
                raise _out_of_memory(error) from error
            finally:
                self._done.record(stream)

    def placed(self, array: Any) -> Any:
        self._on_several_streams = True  # as some other stream may have allocated it
        with self.working():
            return cupy.asarray(array)

    def host_frames(self, shape: tuple[int, ...]) -> np.ndarray | None:
        with cupy.cuda.Device(self.device_id):
            return transfers.pinned_result(shape, self.output_type)

    def _check_device(self, x: Any) -> None:
        if x.data.device_id != self.device_id:
            raise ValueError(
                f"the block is on GPU {x.device.id} but this stream is on GPU {self.device_id}; "
                "move the block, or continue with its copy()"
            )

    def reserve(self, x: Any) -> None:
        with self.working():
            if isinstance(x, np.ndarray):
                stretch = self._host_stretch(x, None)
                self._host_pipeline().reserve(x, stretch, 0, False)
            else:
                self._check_device(x)
                stretch = min(self.longest_stretch(x.shape[0]), x.shape[0])
            self._rehearse(-(-stretch // self.setup.hop))

    def process(self, x: Any, out: Any) -> None:
        if isinstance(x, np.ndarray):
            with self.working():
                return self._process_host(x, out)
        self._check_device(x)
        if cupy.cuda.runtime.getDevice() != self.device_id:
            with cupy.cuda.Device(self.device_id):
                return self.process(x, out)
        stream = self._join_stream()  # as `working` does, but a short call would notice a context manager's cost
        try:
            self._process_device(x, out)
        except cupy.cuda.memory.OutOfMemoryError as error:
            raise _out_of_memory(error) from error
        finally:
            self._done.record(stream)

    def longest_stretch(self, samples: int) -> int:
        """For blocks of that length. Memory is found before the first launch, so running out of it changes nothing."""
        if samples > self._reserved:
            self._stretch, self._reserved = self._reserve(samples), samples
        return self._stretch

    def _process_device(self, x: Any, out: Any) -> None:
        samples = x.shape[0]
        stretch = self.longest_stretch(samples)
        if self.setup.averaging:
            for part, due in self._stretches(samples, stretch):
                self._advance(x[part], out.part(due))
            self._add_pairs(out)
        elif samples <= stretch:
            self._advance(x, out if out.size else NULL)
        else:
            for part, due in self._stretches(samples, stretch):
                self._advance(x[part], out[due] if due.stop > due.start else NULL)

    def _host_pipeline(self) -> transfers.Pipeline:
        self._on_several_streams = True
        self._pipeline = self._pipeline or transfers.Pipeline()
        return self._pipeline

    def _host_stretch(self, x: np.ndarray, frames: np.ndarray | None) -> int:
        stretch = transfers.stretch_for(x, frames, self.setup.hop)
        return min(stretch, self.longest_stretch(stretch))

    def _process_host(self, x: np.ndarray, out: Any) -> None:
        if not self.setup.averaging:
            stretches = self._stretches(len(x), self._host_stretch(x, out))
            return self._host_pipeline().run(x, out, stretches, self._advance)
        stretches = self._stretches(len(x), self._host_stretch(x, None))
        tallies = (out.part(due) for _, due in stretches)  # which stay on the device
        self._host_pipeline().run(x, None, stretches, lambda samples, _: self._advance(samples, next(tallies)))
        self._add_pairs(out)

    def count_frames(self, frames: Any, counts: Any) -> None:
        with self.working():
            self._counter.job.frames = len(frames)
            self._counter.spread(self._counter.job.rows, frames, counts)

    def _add_pairs(self, tally: Tally) -> None:
        if self._matrix and tally.ages:
            self._matrix.add(tally)

    def _stretches(self, samples: int, longest: int) -> list[tuple[slice, slice]]:
        """Of a block, and of its frames."""
        ends = [*range(0, samples, longest), samples]
        frames = [self._frames_in(end) for end in ends]
        counts = [later - earlier for earlier, later in itertools.pairwise(frames)]
        if max(counts) > counts[0]:
            self._rehearse(max(counts))
        return [(slice(*ends[i : i + 2]), slice(*frames[i : i + 2])) for i in range(len(ends) - 1)]

    def _first_wait(self) -> int:
        """Samples up to and including the next that a frame follows."""
        averaging, hop = self.setup.averaging, self.setup.hop
        return averaging.next_due(self.position, hop) - self.position if averaging else hop - self.position % hop

    def _frames_in(self, samples: int) -> int:
        return max((samples - self._first_wait()) // self.setup.hop + 1, 0)


def _out_of_memory(error: BaseException) -> LimitExceeded:
    return LimitExceeded(f"the GPU is out of memory ({error}); use fewer bins or channels")
