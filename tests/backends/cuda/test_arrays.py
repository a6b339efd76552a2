"""Device arrays in and out: views, devices, other libraries and memory."""

import contextlib
from types import SimpleNamespace

import cupy
import numpy as np
import pytest

from gpu_sdft import (
    Averager,
    BackendUnavailable,
    Bank,
    Design,
    LimitExceeded,
    analyze,
    average,
    band_power,
    residual,
    synthesize,
)
from gpu_sdft._backends.cuda import device

from ...support import assert_close, noise, spectrum
from .support import names

pytestmark = pytest.mark.cuda

FREQS = np.arange(5) / 8
BOTH_READERS = pytest.mark.parametrize("method", ["refresh", "msdft"])  # one appends the block, and one reads it


@BOTH_READERS
@pytest.mark.parametrize(
    "view",
    [lambda a: a[::2, 1:, ::-2], lambda a: a[::-1].transpose(0, 3, 1, 2, 4, 5), lambda a: a[:, 0, 0, 0, 0, 0],
     lambda a: a.transpose(0, 5, 4, 3, 2, 1), lambda a: a[:, 1:, 1:, 1:]],
)  # fmt: skip
def test_strided_device_views(method, view):
    x = noise((41, 3, 4, 3, 2, 2), "i2")
    frames = analyze(view(cupy.asarray(x)), Design(8, method=method))
    assert_close(frames.get(), spectrum(view(x), 8, FREQS), 1e-5)


@BOTH_READERS
def test_time_may_be_the_last_axis(method):
    x, bank = noise((100, 9), "f4"), Bank(Design(8, method=method), axis=1)
    frames = [bank.process(cupy.asarray(block.T.copy())).get() for block in np.split(x, 2)]
    assert_close(np.concatenate(frames), spectrum(x, 8, FREQS), 1e-5)


@BOTH_READERS
def test_offsets_past_32_bits(method):
    rows, x = cupy.empty((2, 2**31 + 64), np.uint8), noise((2, 2), "u1")
    rows[:, -2:] = cupy.asarray(x)
    for axis, expected in enumerate((x, x.T)):  # first the time stride is huge, then the channel stride
        frames = analyze(rows[:, -2:], Design(4, method=method), axis=axis)
        assert_close(frames.get(), spectrum(expected, 4, np.arange(3) / 4), 1e-5)


def shifted(x, nbytes):
    """A view of its values that starts so many bytes into an allocation."""
    raw = np.r_[np.zeros(nbytes, np.uint8), x.reshape(-1).view(np.uint8)]
    return cupy.asarray(raw)[nbytes:].view(x.dtype).reshape(x.shape)


@BOTH_READERS
@pytest.mark.parametrize("dtype", ["c8", "c16"])
@pytest.mark.exhaustive
def test_a_misaligned_complex_view_is_copied(method, dtype):
    x, design = noise((60, 2), dtype), Design(8, method=method, bins=[1], onesided=False)
    bank, half = Bank(design, nonfinite="propagate"), x.itemsize // 2
    frames = [
        bank.process(shifted(block, skip)).get() for block, skip in zip(np.split(x, 3), (0, 0, half), strict=True)
    ]
    assert_close(np.concatenate(frames), spectrum(x, 8, [1 / 8]), 1e-5)
    expected = (np.abs(spectrum(x, 8, [1 / 8], hop=4)[1:]) ** 2).mean(axis=0)
    assert_close(average(shifted(x, half), design, detrend=None).power.get(), expected, 1e-5)


def test_any_other_misaligned_view_is_refused():
    x, bank = noise((20, 2), "f4"), Bank(Design(8))
    with pytest.raises(ValueError, match="float32 view does not lie on multiples of 4 bytes"):
        bank.process(shifted(x, 2))
    with pytest.raises(ValueError, match="out is a view that does not lie on multiples of 8 bytes"):
        bank.process(cupy.asarray(x), shifted(np.zeros((20, 2, 5), "c8"), 4))
    assert_close(bank.process(cupy.asarray(x)).get(), spectrum(x, 8, FREQS), 1e-5)


def test_out_is_checked_on_a_repeated_call():
    bank, memory = Bank(Design(8, bins=[1]), output="power"), cupy.zeros((30, 1), np.float32)
    bank.process(memory[:10], memory[10:20, None])
    with pytest.raises(ValueError, match="overlaps"):
        bank.process(memory[:10], memory[9:19, None])
    with pytest.raises(TypeError, match="CuPy array"):
        bank.process(memory[:10], np.zeros((10, 1, 1), np.float32))
    assert bank.position == 10


@pytest.mark.parametrize(
    ("arguments", "kernels"),
    [({"window": "hann", "phase": "origin"}, ["append", "slide"]), ({"method": "stabilized"}, ["recur"])],
)
@pytest.mark.parametrize("output", ["complex", "peak"])
def test_a_repeated_device_call_only_launches(launches, monkeypatch, arguments, kernels, output):
    bank = Bank(Design(32, **arguments), output=output, hop=4, offset="first", nonfinite="zero", algorithm="recursion")
    x = cupy.asarray(noise((8, 2, 4), "u1"))[:, :, 1:3]
    out = bank.process(x)
    launches.clear()
    for name in ("empty", "zeros", "asarray", "ascontiguousarray"):
        monkeypatch.delattr(cupy, name)
    monkeypatch.delattr(device, "before_freeing")
    assert bank.process(x, out) is out
    bank.process(x[:0], out[:0])
    assert names(launches) == kernels


def test_the_arrays_device_is_used(launches):
    if cupy.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("needs two GPUs")
    x, bank = noise((30, 2)), Bank(Design(8))
    with cupy.cuda.Device(1):
        there = cupy.asarray(x)
    assert bank.process(there[:10]).device.id == launches[-1].device == 1
    bank.process(x[10:20])
    with pytest.raises(ValueError, match="on GPU 0 but this stream is on GPU 1"):
        bank.process(cupy.asarray(x))
    assert_close(bank.process(there[20:]).get(), spectrum(x, 8, FREQS)[20:], 1e-12)


def test_other_libraries_come_in_through_dlpack():
    class Tensor:
        def __init__(self, array):
            self.array, self.__dlpack_device__ = array, array.__dlpack_device__

        def __dlpack__(self, **options):
            return self.array.__dlpack__(**options)

    x = noise((30, 2))
    assert_close(analyze(Tensor(cupy.asarray(x)), Design(8)).get(), spectrum(x, 8, FREQS), 1e-12)
    assert_close(analyze(Tensor(x), Design(8)), spectrum(x, 8, FREQS), 1e-12)


def test_arrays_that_have_only_the_cuda_array_interface_come_in():
    x = noise((30, 2))
    block = cupy.asarray(x)
    theirs = SimpleNamespace(__cuda_array_interface__=block.__cuda_array_interface__)
    assert_close(analyze(theirs, Design(8)).get(), spectrum(x, 8, FREQS), 1e-12)


@pytest.mark.parametrize("is_temporary", [False, True])
def test_another_librarys_array_outlives_our_work(is_temporary):
    """As JAX does, it converts on its own stream and takes the memory back at once."""
    own = cupy.cuda.Stream(non_blocking=True)

    class Tensor:
        def __init__(self, array, dtype):
            self.array, self.dtype, self.shape = array, dtype, array.shape
            self.__dlpack_device__ = array.__dlpack_device__

        def astype(self, dtype):
            with own:
                return Tensor(self.array.astype(dtype), dtype)

        def __dlpack__(self, **options):
            own.synchronize()
            return self.array.__dlpack__(**options)

    x, bank = noise((30, 2), "f4"), Bank(Design(8))
    with own:
        tensor = Tensor(cupy.asarray(x), "bfloat16")
    bank.process(tensor)
    frames = bank.process(tensor.astype("f4") if is_temporary else tensor)
    with own:
        cupy.full(x.shape, 7, np.float32).get()
    assert_close(frames.get(), spectrum(np.r_[x, x], 8, FREQS)[30:], 1e-5)


def test_results_stay_where_the_input_is(backend):
    x, design = noise((60, 2)), Design(8)
    frames = analyze(cupy.asarray(x), design, backend=backend, nonfinite="raise")
    assert_close(synthesize(frames, design).get(), x, 1e-12)
    assert residual(cupy.asarray(x), design, lead=0, backend=backend).get().max() < 1e-12
    with pytest.raises(TypeError, match="CuPy array"):
        analyze(cupy.asarray(x), design, backend=backend, out=np.zeros((60, 2, 5), complex))


@pytest.fixture
def leave_only():
    """Cap the memory pool at so many more bytes."""
    pool, taken = cupy.get_default_memory_pool(), []

    def cap(nbytes):
        pool.free_all_blocks()
        pool.set_limit(pool.total_bytes())
        for bits in range(33, 11, -1):  # what is free in blocks that the pool cannot give back
            with contextlib.suppress(MemoryError):
                while True:
                    taken.append(cupy.empty(2**bits, np.uint8))
        pool.set_limit(nbytes and pool.total_bytes() + nbytes)

    yield cap
    pool.set_limit(0)


@pytest.mark.parametrize("algorithm", ["recursion", "sums", "fft"])
@pytest.mark.parametrize("place", [cupy.asarray, np.asarray])
def test_running_out_of_memory_leaves_the_stream_where_it_was(leave_only, place, algorithm):
    x, bank = noise((5000, 2)), Bank(Design(8), backend="cuda", hop=4, algorithm=algorithm)
    bank.process(x[:10])
    block = place(x[10:])
    out = place(np.zeros((1248, 2, 5), complex))
    leave_only(10_000)
    with pytest.raises(LimitExceeded, match="out of memory"):
        bank.process(block, out)
    with pytest.raises(LimitExceeded, match="out of memory"):
        analyze(np.zeros((1, 9000)), Design(8), backend="cuda")
    leave_only(0)
    assert_close(bank.process(x[10:]), spectrum(x, 8, FREQS, hop=4)[2:], 1e-12)


def test_so_does_running_out_for_a_later_stretchs_windows(leave_only, monkeypatch):
    monkeypatch.setattr(device, "BATCH_VALUES", 300)
    x, design = noise((5000, 1)), Design(4096, bins=[3])
    bank = Bank(design, hop=2500, algorithm="fft")
    bank.process(cupy.asarray(x[:1000]))
    block, out = cupy.asarray(x[1000:]), cupy.empty((2, 1, 1), complex)
    leave_only(10_000)
    with pytest.raises(LimitExceeded, match="out of memory"):
        bank.process(block, out)
    leave_only(0)
    assert_close(bank.process(block).get(), spectrum(x, 4096, [3 / 4096], hop=2500), 1e-12)


@pytest.mark.parametrize("method", ["refresh", "msdft"])
@pytest.mark.parametrize("reference", [0, "all"])
def test_an_update_that_runs_out_of_memory_adds_nothing(leave_only, method, reference):
    x, averager = noise((1500, 6)), Averager(Design(8, method=method), reference=reference, detrend=None)
    first, rest = cupy.asarray(x[:20]), cupy.asarray(x[20:])
    averager.update(first)
    refusals = 0
    while averager.position == 20:  # it fails at each of its allocations in turn
        leave_only(2000 * 2**refusals)
        try:
            averager.update(rest)
        except LimitExceeded:
            refusals += 1
    leave_only(0)
    frames, cross = spectrum(x, 8, FREQS, hop=4)[1:], averager.spectrum().cross.get()
    assert refusals > 3
    assert_close(cross[0] if reference == "all" else cross, (frames[:, :1].conj() * frames).mean(axis=0), 1e-12)


def test_cuda_13_and_an_older_gpu(monkeypatch):
    class Volta(cupy.cuda.Device):
        compute_capability = "70"

    monkeypatch.setattr(cupy.cuda, "Device", Volta)
    monkeypatch.setattr(cupy.cuda.runtime, "runtimeGetVersion", lambda: 13000)
    monkeypatch.setattr(device, "_compiled", device._compiled.__wrapped__)
    with pytest.raises(BackendUnavailable, match=r"sm_70, and CUDA 13 cannot compile for GPUs before sm_75.*cuda12"):
        analyze(np.zeros(9), Design(8), backend="cuda")


@pytest.mark.parametrize("size", [16, 1024])
def test_all_bands_are_summed_in_one_launch(launches, size):
    design, bands = Design(size, window="hann"), [(0, 0.1), (0.1, 0.15), (0.2, 0.5)]
    power = noise((7, size // 2 + 1)) ** 2
    power[3, 1] = np.nan
    found, expected = band_power(cupy.asarray(power), design, bands).get(), band_power(power, design, bands)
    assert [launch.build.kernel for launch in launches] == ["sum_bands"]
    assert np.isnan(found[3, 0]) and np.isnan(found).sum() == np.isnan(expected).sum() < 3
    assert_close(np.nan_to_num(found), np.nan_to_num(expected), 1e-12)
