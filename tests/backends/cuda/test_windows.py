"""Sums and cuFFT, in batches."""

import cupy
import numpy as np
import pytest
from scipy.signal import csd, welch

from gpu_sdft import Averager, Bank, Design, analyze, average, find_tones
from gpu_sdft._backends.choice import Choice
from gpu_sdft._backends.cuda import device
from gpu_sdft._stream.stream import Options, setup_for
from gpu_sdft._support.arrays import natural_precision

from ...support import assert_close, noise, reduced, spectrum
from .support import assert_convolves, convolved, on_device

pytestmark = pytest.mark.cuda


@pytest.mark.parametrize(
    ("algorithm", "hop", "channels", "output"),
    [("fft", 7, 37, "complex"), ("fft", 101, 3, "peak"), ("fft", 101, 11, "power"), ("sums", 10, 9, "band"),
     ("sums", 33, 2, "power"), ("sums", 81, 43, "complex")],
)  # fmt: skip
def test_windows_go_in_batches(in_every_order, monkeypatch, algorithm, hop, channels, output):
    monkeypatch.setattr(device, "BATCH_VALUES", 2000)
    x, design = noise((400, channels), "i2"), Design(70, window="hamming")
    options = {"hop": hop, "output": output, "algorithm": algorithm, "offset": 2, "precision": "double"}
    frames = in_every_order(lambda: on_device(x, design, [30, 61, 95, 300], **options))
    assert_close(frames, reduced(convolved(x - 2, design, hop), output, design.freqs), 1e-12)


@pytest.mark.parametrize(("size", "hop"), [(600, 300), (600, 450), (333, 200)])
def test_long_pieces_and_more_columns_than_a_block_holds(size, hop):
    x, design = noise((1300, 2), "c8"), Design(size, onesided=False, window="hann")
    assert_convolves(on_device(x, design, [700], hop=hop, algorithm="sums"), x, design, hop)


def test_each_hop_is_summed_once(launches):
    x, design = noise((400, 5), "f4"), Design(128, bins=[3, 4], window="hann")
    assert_convolves(on_device(x, design, range(8, 400, 8), hop=16, algorithm="sums"), x, design, 16)
    assert [launch.job.strips for launch in launches if launch.name == "sum_pieces"] == [8 * 5] + [5] * 24


@pytest.mark.parametrize("algorithm", ["fft", "sums"])
@pytest.mark.parametrize("batch", [1000, 2**24])
def test_totals_are_added_in_batches(in_every_order, monkeypatch, algorithm, batch):
    monkeypatch.setattr(device, "BATCH_VALUES", batch)
    x, design = noise((400, 3 if batch > 1000 else 43)), Design(30, window="hann", scaling="density")
    found = in_every_order(lambda: average(cupy.asarray(x), design, detrend="linear", algorithm=algorithm).power.get())
    assert_close(found, welch(x.T, nperseg=30, detrend="linear")[1], 1e-12)


@pytest.mark.parametrize(
    ("bins", "hop", "expected"), [(None, 512, "fft"), (range(16), 64, "sums"), (range(16), 1, "recursion")]
)
def test_the_choice_on_a_large_job(monkeypatch, bins, hop, expected):
    monkeypatch.setattr(device.Kernel, "launch", lambda *_, **__: None)
    bank = Bank(Design(1024, bins=bins), hop=hop, output="band")
    bank.process(cupy.zeros((2048, 1024), np.float32))
    assert bank.algorithm == expected


def test_blocks_of_any_length_need_few_plans(machine, monkeypatch):
    """CuPy keeps 16 of cuFFT's."""
    monkeypatch.setattr(device.Kernel, "launch", lambda *_, **__: None)
    averager, x = Averager(Design(16), hop=4, algorithm="fft"), cupy.zeros((256, 8), np.float32)
    machine.fft_shapes.clear()
    for length in range(16, 256, 3):
        averager.update(x[:length])
    assert 0 < len(machine.fft_shapes) <= 16


@pytest.mark.parametrize("method", ["refresh", "msdft"])
@pytest.mark.parametrize(("reference", "channels"), [(2, 43), ("all", 19)])
def test_pairs_are_added_in_batches(in_every_order, monkeypatch, method, reference, channels):
    monkeypatch.setattr(device, "BATCH_VALUES", 9000)
    x, design = noise((400, channels)), Design(30, method=method, window="hann", scaling="density")
    found = in_every_order(lambda: average(cupy.asarray(x), design, reference=reference, detrend=None).cross.get())
    against = x.T[:, None] if reference == "all" else x[:, 2]
    assert_close(found, csd(against, x.T, nperseg=30, detrend=False)[1], 1e-12)


@pytest.mark.parametrize("blocks", [2, 64])
def test_faults_at_the_edges_of_a_block_and_its_pieces(in_every_order, blocks):
    x, design = noise((256, 3)), Design(8, method="msdft")
    x[[63, 64, 127], 0] = x[250:, 2] = np.nan
    frames = spectrum(x, 8, design.freqs, hop=2)[3:]

    def power():
        averager = Averager(design, hop=2, detrend=None, percentiles=(50, 100))
        for block in np.split(x, blocks):
            averager.update(cupy.asarray(block))
        return averager.spectrum().power.get()

    assert_close(in_every_order(power), np.nanmean(np.abs(frames) ** 2, axis=0), 1e-12)


@pytest.mark.parametrize("size", [32, 256])
def test_rows_that_fit_shared_memory_and_rows_that_do_not(in_every_order, monkeypatch, size):
    monkeypatch.setattr(device, "BATCH_VALUES", 2000)
    freqs, design = np.linspace(0.2, 0.3, 150), Design(size, window="hann")
    x = cupy.asarray(np.cos(2 * np.pi * np.outer(np.arange(size), freqs)))
    frames, mean = analyze(x, design, hop=size)[0], average(x, design)
    assert_close(in_every_order(lambda: find_tones(frames, design).frequency.get()), freqs, 1e-5)
    assert_close(in_every_order(lambda: mean.tones().frequency.get()), freqs, 1e-3)


@pytest.mark.parametrize(("ratio", "dtype", "algorithm"), [(2, "f8", "sums"), (64, "f8", "fft"), (64, "f4", "sums")])
def test_slow_double_precision_favours_the_fewest_operations(machine, monkeypatch, ratio, dtype, algorithm):
    """Sixteen sums take more arithmetic than an FFT, and fewer passes over memory."""
    monkeypatch.setattr(machine, "double_ratio", ratio)
    setup = setup_for(
        Design(1024, bins=range(1, 17)), Options(hop=1024), (4096,), natural_precision(np.dtype(dtype)), None
    )
    assert Choice(setup, "cuda", "auto", block=cupy.zeros(1)).cheapest(8192).algorithm == algorithm
