"""Host blocks: stretches in a pipeline, and pinned memory."""

import cupy
import numpy as np
import pytest

from gpu_sdft import Averager, Bank, Design
from gpu_sdft._backends.cuda import transfers

from ...support import assert_close, noise, spectrum

pytestmark = pytest.mark.cuda

FREQS = np.arange(5) / 8


def pinned_like(array):
    return np.frombuffer(cupy.cuda.alloc_pinned_memory(array.nbytes), array.dtype, array.size).reshape(array.shape)


def is_pinned(array):
    return cupy.cuda.runtime.pointerGetAttributes(array.ctypes.data).type == 1


@pytest.fixture
def small_buffers(monkeypatch):
    monkeypatch.setattr(transfers, "STRETCH_BYTES", 700)
    monkeypatch.setattr(transfers, "CHUNK_BYTES", 150)


@pytest.mark.usefixtures("small_buffers")
@pytest.mark.parametrize("hop", [1, 7, 100])
@pytest.mark.parametrize("memory_in", [np.empty_like, pinned_like])
@pytest.mark.parametrize("memory_out", [np.empty_like, pinned_like])
def test_a_large_block_goes_in_stretches_and_is_the_callers_again_on_return(hop, memory_in, memory_out):
    x, bank = noise((300, 2)), Bank(Design(8), backend="cuda", hop=hop)
    expected = spectrum(x, 8, FREQS, hop=hop)
    buffer, frames, streams = memory_in(x), memory_out(expected), [cupy.cuda.Stream(non_blocking=True) for _ in "ab"]
    for index, (first, end) in enumerate([(0, 2), (2, 5), (5, 60), (60, 70), (70, 300)]):
        buffer[: end - first] = x[first:end]
        with streams[index // 2 % 2]:
            bank.process(buffer[: end - first], frames[first // hop : end // hop])
        buffer[:] = np.nan
        assert_close(frames[: end // hop], expected[: end // hop], 1e-12)


@pytest.mark.usefixtures("small_buffers")
@pytest.mark.parametrize("memory", [np.empty_like, pinned_like])
@pytest.mark.parametrize(
    ("method", "reference"), [("refresh", None), ("refresh", 0), ("msdft", None), ("msdft", "all")]
)
def test_an_average_takes_its_next_block_while_the_gpu_works(memory, method, reference):
    x, averager = noise((600, 2)), Averager(Design(8, method=method), backend="cuda", detrend=None, reference=reference)
    buffer = memory(x)
    for block in np.split(x, [10, 20, 30, 200, 210]):
        buffer[: len(block)] = block
        averager.update(buffer[: len(block)])
        buffer[:] = np.nan
    found, frames = averager.spectrum(), spectrum(x, 8, FREQS, hop=4)[1:]
    assert_close(found.power, (np.abs(frames) ** 2).mean(axis=0), 1e-12)
    if reference is not None:
        cross = found.cross[0] if reference == "all" else found.cross
        assert_close(cross, (frames[:, :1].conj() * frames).mean(axis=0), 1e-12)


def test_device_data_pins_nothing_of_its_own_size(machine):
    x = cupy.zeros((16, 5000), np.uint8)
    machine.counts.clear()
    Averager(Design(16, window="hann"), reference=0).update(x)
    assert machine.counts["staged_bytes"] < x.nbytes / 8


def test_a_pinned_buffer_is_not_replaced_while_it_is_read():
    x, averager = noise((600, 2)), Averager(Design(8), backend="cuda", detrend=None)
    averager.update(np.positive(x[:400], out=pinned_like(x[:400])))  # so that the device's buffers need not grow
    for block in np.split(x[400:], [10, 20, 100]):
        averager.update(block)
    assert_close(averager.spectrum().power, (np.abs(spectrum(x, 8, FREQS, hop=4)[1:]) ** 2).mean(axis=0), 1e-12)


def test_the_next_stretch_is_queued_before_the_last_comes_down(launches, monkeypatch, small_buffers):
    download = transfers.Pipeline._download
    monkeypatch.setattr(transfers.Pipeline, "_download", lambda *given: launches.append(None) or download(*given))
    Bank(Design(8, method="msdft"), backend="cuda").process(noise((12, 2)))
    assert [launch and launch.name for launch in launches] == ["recur", "recur", None, "recur", None, None]


def test_buffers_are_reused(monkeypatch):
    bank, x = Bank(Design(8), backend="cuda", algorithm="recursion"), noise((50, 2))
    bank.process(x[:30])
    monkeypatch.delattr(cupy.cuda, "alloc_pinned_memory")
    monkeypatch.delattr(cupy, "empty")
    assert_close(bank.process(x[30:]), spectrum(x, 8, FREQS)[30:], 1e-12)


def test_large_results_are_pinned_while_few_are_alive(monkeypatch):
    monkeypatch.setattr(transfers, "PINNED_RESULT_BYTES", 4 * 2**20)
    x, bank = noise((4, 14_000)), Bank(Design(8), backend="cuda", algorithm="recursion")
    expected = spectrum(x, 8, FREQS)
    kept = [bank.process(x[n : n + 1])[0] for n in range(3)]
    assert [is_pinned(frame) for frame in kept] == [True, True, False]
    assert_close(np.array(kept), expected[:3], 1e-12)
    del kept[0]
    last = bank.process(x[3:])
    assert is_pinned(last)
    assert_close(np.array([*kept, last[0]]), expected[1:], 1e-12)
