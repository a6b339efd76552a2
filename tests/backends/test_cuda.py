"""What only the CUDA back end has: launch shapes, devices, streams and transfers."""

import cupy
import numpy as np
import pytest
from scipy.signal import welch

from gpu_sdft import Bank, Design, LimitExceeded, analyze, average, residual, synthesize
from gpu_sdft._backends.cuda import device, windows

from ..support import assert_close, noise, reduced, run, sliding_fft, spectrum

pytestmark = pytest.mark.cuda


def on_device(x, design, cuts=(), **options):
    bank = Bank(design, **{"algorithm": "recursion"} | options)
    frames = [bank.process(cupy.asarray(block)) for block in np.split(x, cuts)]
    assert bank.backend == "cuda"
    return np.concatenate([part.get() for part in frames])


def convolved(x, design, hop):
    response = design.impulse_response(len(x))
    return np.array([np.tensordot(x[n::-1], response[: n + 1], (0, 0)) for n in range(hop - 1, len(x), hop)])


@pytest.mark.parametrize("order", ["forward", "backward", "shuffled"])
@pytest.mark.parametrize(
    ("method", "bins", "channels", "output"),
    [("refresh", 21, 203, "complex"), ("refresh", 21, 7, "band"), ("stabilized", 70, 3, "power"),
     ("stabilized", 5, 301, "complex"), ("iir-sdft", 11, 43, "complex"), ("refresh", 1100, 1, "complex")],
)  # fmt: skip
def test_the_order_of_warps_and_blocks_changes_nothing(machine, order, method, bins, channels, output):
    x, design = (
        noise((150, channels), "f4"),
        Design(2 * bins + 4, method=method, bins=range(bins), window="hamming"),
    )
    machine.order = order
    frames = on_device(x, design, [3, 100], hop=7, output=output)
    assert_close(frames, reduced(convolved(x, design, 7), output, None), 1e-5)
    machine.order = "forward"
    assert np.array_equal(frames, on_device(x, design, [3, 100], hop=7, output=output))


@pytest.mark.exhaustive
@pytest.mark.parametrize("bins", [1, 31, 33, 65, 1030])
@pytest.mark.parametrize(
    "method", ["refresh", "dft", "observer", "stabilized", "stabilized-mixing", "iir-msdft", "bandpass"]
)
def test_bin_counts(method, bins):
    x, design = noise((70, 2)), Design(2100, method=method, bins=range(bins))
    assert_close(on_device(x, design, [0, 1, 30], hop=10), convolved(x, design, 10), 1e-12)


@pytest.mark.parametrize("output", ["complex", "peak", "band"])
@pytest.mark.parametrize("bins", [range(1100), range(1, 1100, 3)])
def test_more_bins_than_a_block_holds(output, bins):
    x, design = noise((4600, 1)), Design(2200, bins=bins, window="hann", phase="oldest", scaling="none")
    expected = reduced(sliding_fft(x, 2200, bins, "hann", 460), output, design.freqs)
    assert_close(on_device(x, design, [100, 4500], hop=460, output=output), expected, 1e-12)


def test_a_long_horizon_over_several_warps():
    x, design = noise((100, 5)), Design(700, method="observer", bins=range(40), horizon=3)
    assert_close(on_device(x, design, [1, 50], hop=4), convolved(x, design, 4), 1e-12)


@pytest.mark.parametrize(("method", "bins"), [("refresh", 8), ("observer", 1)])
def test_over_65535_channels(method, bins):
    x, design = noise((5, 70001), "u1"), Design(16, method=method, bins=range(1, bins + 1))
    assert_close(on_device(x, design, [2], hop=5), convolved(x, design, 5), 1e-5)


def test_few_bins_fill_their_warps(machine):
    on_device(noise((1, 64, 64), "u1"), Design(256, bins=range(8)), output="power")
    launch = machine.launches[-1]
    assert launch.block == (256, 1, 1)
    assert launch.grid[0] * 256 * 4 == 64 * 64 * 8  # four pixels a thread, and none idle


@pytest.mark.parametrize("method", ["refresh", "dft"])
@pytest.mark.parametrize("hop", [1, 23])
def test_one_long_channel_is_split_in_time(machine, method, hop):
    x, design = noise(3000, "i2"), Design(50, method=method, freqs=[0.1, 0.123], phase="origin")
    frames = on_device(x, design, [7, 40, 1500], hop=hop, offset=3)
    assert machine.launches[-1].grid[2] > 10
    unwound = np.exp(-2j * np.pi * np.outer(np.arange(hop - 1, 3000, hop), design.freqs))
    assert_close(frames, spectrum(x - 3, 50, design.freqs, hop=hop) * unwound, 1e-5)


@pytest.mark.parametrize(
    "view",
    [lambda a: a[::2, 1:, ::-2], lambda a: a[::-1].transpose(0, 3, 1, 2, 4, 5), lambda a: a[:, 0, 0, 0, 0, 0],
     lambda a: a.transpose(0, 5, 4, 3, 2, 1), lambda a: a[:, 1:, 1:, 1:]],
)  # fmt: skip
def test_strided_device_views(view):
    x = noise((40, 3, 4, 3, 2, 2), "i2")
    frames = analyze(view(cupy.asarray(x)), Design(8))
    assert_close(frames.get(), spectrum(view(x), 8, np.arange(5) / 8), 1e-5)


def test_time_may_be_the_last_axis():
    x = noise((50, 9), "f4")
    frames = analyze(cupy.asarray(x.T.copy()), Design(8), axis=1)
    assert_close(frames.get(), spectrum(x, 8, np.arange(5) / 8), 1e-5)


def test_offsets_past_32_bits(machine):
    rows = cupy.empty((3, 2**31 + 64), np.uint8)
    x = noise((3, 3), "u1")
    rows[:, -3:] = cupy.asarray(x)
    for axis, expected in enumerate((x, x.T)):  # first the time stride is huge, then the channel stride
        frames = analyze(rows[:, -3:], Design(4), axis=axis)
        assert_close(frames.get(), spectrum(expected, 4, np.arange(3) / 4), 1e-5)


@pytest.mark.parametrize(
    "arguments",
    [
        {"window": "hann", "phase": "origin"},
        {"method": "stabilized"},
        {"method": "dft"},
        {"size": 2200, "window": "hann"},
    ],
)
@pytest.mark.parametrize("output", ["complex", "peak"])
def test_a_device_call_is_one_launch_and_nothing_else(machine, arguments, output):
    bank = Bank(Design(**{"size": 32} | arguments), output=output, hop=4, offset="first", nonfinite="zero")
    x = cupy.asarray(noise((8, 2, 4), "u1"))[:, :, 1:3]
    out = bank.process(x)
    machine.counts.clear()
    assert bank.process(x, out) is out
    bank.process(x[:0], out[:0])
    assert machine.counts == {"launch": 1}


def test_the_arrays_device_and_the_current_stream_are_used(machine):
    x, bank = noise((30, 2)), Bank(Design(8))
    with cupy.cuda.Device(1):
        there, stream = cupy.asarray(x), cupy.cuda.Stream(non_blocking=True)
    assert bank.process(there[:10]).device.id == machine.launches[-1].device == 1
    machine.counts.clear()
    with cupy.cuda.Device(1), stream:
        bank.process(there[10:20])
    assert machine.launches[-1].stream is stream
    assert machine.counts["wait"] == 1  # for the earlier call, on the other stream
    with pytest.raises(ValueError, match="on GPU 0 but this stream is on GPU 1"):
        bank.process(cupy.asarray(x))
    assert_close(bank.process(there[20:]).get(), spectrum(x, 8, np.arange(5) / 8)[20:], 1e-12)


def test_other_libraries_come_in_through_dlpack():
    class Tensor:
        def __init__(self, array):
            self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__

    x = noise((30, 2))
    expected = spectrum(x, 8, np.arange(5) / 8)
    assert_close(analyze(Tensor(cupy.asarray(x)), Design(8)).get(), expected, 1e-12)
    assert_close(analyze(Tensor(x), Design(8)), expected, 1e-12)


def test_host_blocks_reuse_pinned_buffers(machine):
    bank, x = Bank(Design(8), backend="cuda"), noise((30, 2))
    bank.process(x)
    machine.counts.clear()
    assert type(bank.process(x[:20])) is np.ndarray
    assert machine.counts["pinned"] == machine.counts["allocation"] == 0


def test_a_large_host_block_goes_in_pieces(monkeypatch):
    monkeypatch.setattr(device, "TRANSFER_BYTES", 500)
    x = noise((300, 2))
    assert_close(run(x, Design(8), "cuda", [5], hop=7), spectrum(x, 8, np.arange(5) / 8, hop=7), 1e-12)


def test_results_stay_where_the_input_is(backend):
    x, design = noise((60, 2)), Design(8)
    frames = analyze(cupy.asarray(x), design, backend=backend, nonfinite="raise")
    assert_close(synthesize(frames, design).get(), x, 1e-12)
    assert residual(cupy.asarray(x), design, lead=0, backend=backend).get().max() < 1e-12
    with pytest.raises(TypeError, match="CuPy array"):
        analyze(cupy.asarray(x), design, backend=backend, out=np.zeros((60, 2, 5), complex))


@pytest.mark.parametrize("place", [cupy.asarray, np.asarray])
def test_running_out_of_memory_leaves_the_stream_where_it_was(machine, place):
    x, bank = noise((500, 2)), Bank(Design(8), backend="cuda")
    bank.process(x[:10])
    block, capacity = place(x[10:]), machine.capacity
    machine.capacity = machine.used[0] + 10_000
    with pytest.raises(MemoryError):
        bank.process(block)
    with pytest.raises(LimitExceeded, match="out of memory"):
        analyze(np.zeros((1, 900)), Design(8), backend="cuda")
    machine.capacity = capacity
    assert_close(bank.process(x[10:]), spectrum(x, 8, np.arange(5) / 8)[10:], 1e-12)


@pytest.mark.parametrize("order", ["forward", "backward"])
@pytest.mark.parametrize(
    ("algorithm", "hop", "channels", "output"),
    [("fft", 7, 37, "complex"), ("fft", 101, 3, "peak"), ("sums", 10, 9, "band"), ("sums", 33, 2, "power")],
)
def test_windows_go_in_batches(machine, monkeypatch, order, algorithm, hop, channels, output):
    monkeypatch.setattr(windows, "BATCH_VALUES", 7000)
    machine.order = order
    x, design = noise((400, channels), "i2"), Design(70, window="hamming")
    options = {"hop": hop, "output": output, "algorithm": algorithm, "offset": 2, "precision": "double"}
    expected = reduced(convolved(x - 2, design, hop), output, design.freqs)
    assert_close(on_device(x, design, [30, 61, 95, 300], **options), expected, 1e-12)


@pytest.mark.parametrize("order", ["forward", "backward"])
@pytest.mark.parametrize("batch", [3000, 2**24])
def test_totals_are_added_in_batches(machine, monkeypatch, order, batch):
    monkeypatch.setattr(windows, "BATCH_VALUES", batch)
    machine.order, x = order, noise((400, 3 if batch > 3000 else 43))
    found = average(cupy.asarray(x), Design(30, window="hann", scaling="density"), detrend="linear")
    assert_close(found.power.get(), welch(x.T, nperseg=30, detrend="linear")[1], 1e-12)


def test_a_long_hop_goes_to_cufft():
    bank = Bank(Design(1024), hop=512, output="band")
    bank.process(cupy.zeros((32768, 2), np.float32))
    assert bank.algorithm == "fft"
