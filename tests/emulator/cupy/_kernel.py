"""RawKernel: compiles the source it is handed with g++, and checks each launch as CuPy does not."""

import ctypes
import functools
import hashlib
import math
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from . import _machine
from ._array import ndarray
from .cuda import get_current_stream

HERE = Path(__file__).parent
CACHE = Path(os.environ.get("STANDIN_CACHE") or Path(tempfile.gettempdir(), f"gpu-sdft-standin-{os.getuid()}"))
CHECKED = (
    "-Og -nostdinc -fno-exceptions -fno-strict-aliasing -Wno-unknown-pragmas -fsanitize=kernel-address,alignment "
    "--param=asan-instrumentation-with-call-threshold=0 --param=asan-stack=0 --param=asan-globals=0"
).split()


class CompileException(Exception):
    pass


class LaunchError(RuntimeError):
    pass


def _build(text, flags, mode=ctypes.DEFAULT_MODE):
    library = CACHE / f"{hashlib.sha256(repr((text, flags)).encode()).hexdigest()[:24]}.so"
    if not library.exists():
        CACHE.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            # Linked apart, so that the sanitizers' calls reach the scheduler and not their own libraries.
            for command in (["-std=c++17", "-fPIC", *flags, "-c", "-x", "c++", "-"], ["-shared", "./-.o"]):
                done = subprocess.run(["g++", *command], input=text, text=True, capture_output=True, cwd=scratch)
                if done.returncode:
                    raise CompileException(done.stderr)
            Path(scratch, "a.out").replace(library)
    return ctypes.CDLL(str(library), mode)


@functools.cache
def _scheduler():
    text = (HERE / "scheduler.cpp").read_text()
    launch = _build(text, ["-O2", "-fcf-protection=none"], ctypes.RTLD_GLOBAL).standin_launch
    launch.restype = ctypes.c_char_p
    pointer, size = ctypes.c_void_p, ctypes.c_size_t
    launch.argtypes = [pointer, pointer, pointer, size, pointer, size, ctypes.c_int]
    return launch


def _dimensions(name, given, limits):
    if not isinstance(given, tuple):
        raise TypeError(f"{name} must be a tuple")
    padded = (*given, 1, 1)[:3]
    if not all(1 <= length <= limit for length, limit in zip(padded, limits, strict=True)):
        raise LaunchError(f"{name} {given} is outside 1 to {limits}")
    return padded


def _marshal(number, value, pointer, kind, size):
    """The argument's bytes, if it is what the parameter declares."""
    if isinstance(value, ndarray):
        if value.device.id != _machine.current.devices[-1]:
            raise LaunchError(f"argument {number} is on device {value.device.id}, which is not current")
        same_kind = value.dtype.kind == kind or (kind == "V" and value.dtype.kind == "c")
        if pointer and (kind == "?" or (same_kind and value.itemsize == size)):
            return np.array(value.data.ptr, np.uintp)
    elif pointer:
        if isinstance(value, np.uintp) and value == 0:
            return np.array(value)
    elif isinstance(value, np.generic) or (
        isinstance(value, np.ndarray) and value.dtype.kind == "V" and value.size == 1
    ):
        if (value.dtype.kind, value.dtype.itemsize) == (kind, size):
            return np.array(value)
    wanted = f"{'a device pointer to ' * pointer}{kind}{size}"
    raise TypeError(f"argument {number} must be {wanted}, got {type(value).__name__} {getattr(value, 'dtype', '')}")


class RawKernel:
    def __init__(self, code, name, options=()):
        if not isinstance(options, tuple) or not code.isascii() or "-O3" in options:
            raise TypeError("the source must be ASCII, and the options a tuple that NVRTC accepts")
        self.code, self.name, self._library = code, name, None

    def compile(self):
        if self._library:
            return
        _scheduler()
        self._library = _build(
            f"{(HERE / 'device.h').read_text()}{self.code}\n"
            f'extern "C" void standin_entry(void** values) {{ standin_apply({self.name}, values); }}\n'
            f'extern "C" __attribute__((no_sanitize("kernel-address"))) int standin_signature(int* out) {{\n'
            f"    *out = standin_bounds({self.name}); return standin_describe({self.name}, out + 1); }}\n",
            CHECKED,
        )
        record = (ctypes.c_int * 1024)()
        count = self._library.standin_signature(record)
        self._max_threads = record[0]
        self._parameters = [(record[i], chr(record[i + 1]), record[i + 2]) for i in range(1, 1 + 3 * count, 3)]

    def __call__(self, grid, block, args, *, shared_mem=0):
        self.compile()
        grid = _dimensions("grid", grid, (2**31 - 1, 65535, 65535))
        block = _dimensions("block", block, (1024, 1024, 64))
        if math.prod(block) > self._max_threads or shared_mem > 48 * 1024:
            raise LaunchError(f"too many resources: block {block}, {shared_mem} bytes of shared memory")
        if len(args) != len(self._parameters):
            raise TypeError(f"the kernel takes {len(self._parameters)} arguments, got {len(args)}")
        values = [_marshal(i, value, *self._parameters[i]) for i, value in enumerate(args)]
        addresses = np.array([value.ctypes.data for value in values], np.uintp)
        spans = [(value._allocation.begin, value._allocation.end) for value in args if isinstance(value, ndarray)]
        spans += [(value.ctypes.data, value.ctypes.data + value.nbytes) for value in (*values, addresses)]
        regions, shape = np.array(spans, np.uintp), np.array([grid, block], np.uint32)

        _machine.counts["launch"] += 1
        order, library = _machine.ORDERS.index(_machine.order), self._library
        # Queued work keeps its bytes from the host's allocator, but as on a GPU, not from the device's pool.
        held = values, [value._array for value in args if isinstance(value, ndarray)]

        def run(held=held):
            entry = ctypes.cast(library.standin_entry, ctypes.c_void_p)
            places = addresses.ctypes.data, shape.ctypes.data
            if fault := _scheduler()(entry, *places, shared_mem, regions.ctypes.data, len(regions), order):
                raise LaunchError(f"{fault.decode()} of {self.name}")

        get_current_stream()._queue().push(run)
