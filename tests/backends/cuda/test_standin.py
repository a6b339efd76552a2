"""The stand-in GPU refuses what hardware would punish."""

import cupy
import numpy as np
import pytest

pytestmark = [pytest.mark.cuda, pytest.mark.usefixtures("machine")]

SOURCE = """
extern __shared__ unsigned char shared[];
extern "C" __global__ void __launch_bounds__(128) probe(float* data, int fault) {
    float* tile = (float*)shared;
    const int i = threadIdx.x;
    if (fault == 1) data[i + 1] = 0;
    if (fault == 2) tile[i + 1] = 0;
    if (fault == 3) *(double*)(data + 1) = 0;
    if (fault == 4 && i < 40) __syncthreads();
    if (fault == 5 && i % 32 < 16) data[i] = __shfl_xor_sync(0xffffffffu, 1.0f, 1);
    if (fault == 6) data[i] = __shfl_xor_sync(0xffffu, 1.0f, 1);
    if (fault == 7) data[i] = tile[i];
    if (fault > 0) return;
    tile[i] = __shfl_xor_sync(0xffffffffu, (float)i, 1);
    if (fault == 0) __syncthreads();
    data[i] = tile[63 - i];
}
"""


def launch(fault=0, data=None, grid=(1,), block=(64,), shared=256):
    data = cupy.zeros(64, np.float32) if data is None else data
    fault = np.int32(fault) if type(fault) is int else fault
    cupy.RawKernel(SOURCE, "probe")(grid, block, (data, fault), shared_mem=shared)
    return data.get()


def test_a_correct_kernel_runs():
    assert launch().tolist() == [(63 - i) ^ 1 for i in range(64)]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (1, "out-of-bounds"),
        (2, "out-of-bounds"),
        (3, "misaligned"),
        (4, "divergent barrier"),
        (5, "mask"),
        (6, "mask"),
    ],
)
def test_faults_in_the_kernel(fault, message):
    with pytest.raises(RuntimeError, match=message):
        launch(fault)


def test_fresh_memory_is_garbage():
    assert np.isnan(launch(7)).all()
    assert np.isnan(cupy.empty(5, np.float32).get()).all()


def test_a_missing_barrier_makes_the_order_matter(machine):
    results = []
    for machine.order in ("forward", "backward"):
        results.append(launch(-1))
    assert not np.array_equal(*results, equal_nan=True)


@pytest.mark.parametrize(
    "change",
    [{"fault": np.int64(0)}, {"fault": np.float32(0)}, {"fault": 0.0}, {"data": np.zeros(64, "f4")}, {"grid": [1]},
     {"grid": (0,)}, {"grid": (1, 65536)}, {"block": (1025,)}, {"block": (256,)}, {"shared": 48 * 1024 + 1}],
)  # fmt: skip
def test_bad_launches(change):
    with pytest.raises((TypeError, RuntimeError), match="argument|grid|block"):
        launch(**change)


def test_wrong_types_devices_and_implicit_copies():
    with pytest.raises(TypeError, match="pointer to f4"):
        launch(data=cupy.zeros(64, np.int32))
    data = cupy.zeros(64, np.float32)
    with cupy.cuda.Device(1), pytest.raises(RuntimeError, match="not current"):
        launch(data=data)
    with pytest.raises(TypeError, match="Implicit"):
        np.asarray(data)
    with pytest.raises(TypeError, match="Unsupported"):
        data + np.zeros(64)


def test_work_waits_until_something_waits_for_it():
    data, stream = cupy.zeros(64, np.float32), cupy.cuda.Stream(non_blocking=True)
    with stream:
        cupy.RawKernel(SOURCE, "probe")((1,), (64,), (data, np.int32(0)), shared_mem=256)
    assert not data.get().any()
    stream.synchronize()
    assert data.get().any()


def test_freed_memory_is_overwritten_under_another_streams_work():
    data, stream = cupy.ones(64, np.float32), cupy.cuda.Stream(non_blocking=True)
    pinned = np.frombuffer(cupy.cuda.alloc_pinned_memory(256), np.float32)
    data.get(stream=stream, out=pinned, blocking=False)
    del data
    stream.synchronize()
    assert np.isnan(pinned).all()


def test_pinned_memory_is_read_when_the_copy_runs():
    data, pinned = cupy.empty(64, np.float32), np.frombuffer(cupy.cuda.alloc_pinned_memory(256), np.float32)
    pinned[:] = 1
    data.set(pinned)
    pinned[:] = 2
    assert (data.get() == 2).all()
