"""Work that is still queued when its bank moves to another stream, or is dropped."""

import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import cupy
import numpy as np
import pytest

from gpu_sdft import Averager, BackendUnavailable, Bank, Design, find_tones
from gpu_sdft._backends.cuda import device

from ...conftest import HAS_GPU
from ...support import assert_close, noise, spectrum

pytestmark = pytest.mark.cuda

X, FREQS = noise((200, 8), "f4"), np.arange(9) / 16


@pytest.fixture(params=[("refresh", "recursion"), ("refresh", "sums"), ("refresh", "fft"), ("msdft", "recursion")])
def new_bank(request):
    method, algorithm = request.param
    return lambda: Bank(Design(16, method=method), hop=2, algorithm=algorithm)


@pytest.fixture
def x():
    uploaded = cupy.asarray(X)
    cupy.cuda.Device().synchronize()
    return uploaded


def right(first, end=200):
    return spectrum(X, 16, FREQS, hop=2)[first // 2 : end // 2]


def new_stream():
    return cupy.cuda.Stream(non_blocking=True)


def hold_up():
    """Keep the current stream's next work waiting. The stand-in runs all work as late as it may anyway."""
    cupy.cuda.get_current_stream().launch_host_func(time.sleep, 0.2 * HAS_GPU)


def overwrite_free_memory():
    taken = [cupy.full(128, np.nan, np.float32) for _ in range(100)]
    cupy.cuda.get_current_stream().synchronize()
    return taken


def test_the_current_stream_is_used_and_waits_for_the_last(launches, new_bank, x):
    bank, first, second = new_bank(), new_stream(), new_stream()
    with first:
        bank.process(x[:20])
        hold_up()
        bank.process(x[20:40])
    with second:
        assert_close(bank.process(x[40:60]).get(), right(40, 60), 1e-5)
    assert (launches[0].stream, launches[-1].stream) == (first.ptr, second.ptr)


@pytest.mark.parametrize("ending", ["reset", "drop", "longer block"])
def test_memory_is_not_freed_under_another_streams_work(new_bank, x, ending):
    bank, first, second = new_bank(), new_stream(), new_stream()
    with first:
        bank.process(x[:20])
        first.synchronize()
    with second:
        hold_up()
        frames = bank.process(x[20:40])
        if ending == "longer block":  # whose buffers replace the shorter ones
            bank.process(x[40:])
    if ending == "reset":
        bank.reset()
    elif ending == "drop":
        del bank
    with first:
        overwrite_free_memory()
    with second:
        assert_close(frames.get(), right(20, 40), 1e-5)


def test_a_working_array_is_not_replaced_under_another_streams_work():
    scratch, first, second = device.Scratch(np.float32), new_stream(), new_stream()
    with first:
        scratch.reserve(128)
        scratch.array[...], copy = 1, cupy.empty(128, np.float32)
        first.synchronize()
    with second:
        hold_up()
        copy[...] = scratch.array
        scratch.reserve(256)
    with first:
        overwrite_free_memory()
    with second:
        assert (copy.get() == 1).all()


def test_an_averages_totals_cross_streams(x):
    averager, streams = Averager(Design(16), detrend=None), [new_stream() for _ in range(3)]
    for stream, first in zip(streams, (0, 100), strict=False):
        with stream:
            hold_up()
            averager.update(x[first : first + 100])
    with streams[2]:
        expected = (np.abs(spectrum(X, 16, FREQS, hop=8)[1:]) ** 2).mean(axis=0)
        assert_close(averager.spectrum().power.get(), expected, 1e-5)


def test_per_thread_default_streams_share_a_handle_but_not_an_order(new_bank, x):
    bank, queued, done = new_bank(), threading.Event(), threading.Event()

    def earlier():
        with cupy.cuda.Stream.ptds as stream:
            try:
                bank.process(x[:20])
                stream.synchronize()
                hold_up()
                frames = bank.process(x[20:40])
            finally:
                queued.set()
            done.wait()
            return frames.get()

    def later():
        queued.wait()
        try:
            with cupy.cuda.Stream.ptds:
                return bank.process(x[40:60]).get()
        finally:
            done.set()

    with ThreadPoolExecutor(2) as pool:
        frames = [job.result() for job in [pool.submit(earlier), pool.submit(later)]]
    assert_close(np.concatenate(frames), right(20, 60), 1e-5)


def test_a_borrowed_stream_may_be_destroyed(new_bank, x):
    bank, handle = new_bank(), cupy.cuda.runtime.streamCreate()
    with warnings.catch_warnings(action="ignore"):  # ExternalStream is deprecated
        stream = cupy.cuda.ExternalStream(handle)
    with stream:
        bank.process(x[:20])
    stream.synchronize()
    cupy.cuda.runtime.streamDestroy(handle)
    assert_close(bank.process(x[20:40]).get(), right(20, 40), 1e-5)
    assert_close(bank.copy().process(x[40:]).get(), right(40), 1e-5)


def test_a_searchs_tables_are_whole_before_another_stream_reads_them():
    design, first, second = Design(64, fs=64.5, window="hann"), new_stream(), new_stream()
    frames = cupy.asarray(spectrum(np.cos(2 * np.pi * 0.3 * np.arange(64)), 64, design.freqs / 64.5, design.taps, 64))
    cupy.cuda.Device().synchronize()
    with first:
        hold_up()
        find_tones(frames, design)
    with second:
        assert find_tones(frames, design).frequency.get() == pytest.approx([0.3 * 64.5], abs=1e-3)


def test_banks_on_two_streams_take_turns_with_cuffts_work_area(x, monkeypatch):
    monkeypatch.delattr(cupy, "fft")  # which may go through another library
    banks = [(Bank(Design(16), hop=2, algorithm="fft"), new_stream()) for _ in range(2)]
    for first in (0, 40):
        frames = []
        for bank, stream in banks:
            with stream:
                hold_up()
                frames.append(bank.process(x[first : first + 40]))
    for made, (_, stream) in reversed(list(zip(frames, banks, strict=True))):
        with stream:
            assert_close(made.get(), right(40, 80), 1e-5)


def test_a_plan_is_not_evicted_under_queued_work(x, machine, monkeypatch):
    monkeypatch.setattr("cupyx.scipy.fft.MOST_PLANS", 1)
    monkeypatch.setattr("cupyx.scipy.fft._plans.last_use", {})
    bank = Bank(Design(16), hop=2, algorithm="fft")
    with new_stream():
        bank.process(x[:40])
        hold_up()
        bank.process(x[40:80])
        assert_close(bank.process(x[80:100]).get(), right(80, 100), 1e-5)


def test_an_old_cupy_is_refused_with_the_remedy(monkeypatch):
    monkeypatch.setattr(cupy, "__version__", "13.6.0")
    with pytest.raises(BackendUnavailable, match="CuPy 14 or later, and this is 13.6.0; upgrade"):
        Bank(Design(16), backend="cuda")
