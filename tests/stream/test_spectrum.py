"""The default method against an FFT of each window, and SciPy's scalings."""

import numpy as np
import pytest
from scipy import signal

from gpu_sdft import Bank, Design, analyze, residual

from ..support import TOLERANCE, assert_close, noise, reduced, run, sliding_fft, spectrum, taps_of

CUTS = [0, 1, 2, 2, 37, 170, 171]


def fft_design(size, **arguments):
    return Design(size, phase="oldest", scaling="none", **arguments)


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
@pytest.mark.parametrize(("size", "window"), [(32, "rect"), (33, "hann"), (130, "blackman"), (16, "flattop")])
def test_equals_an_fft_of_each_window(routed, dtype, size, window):
    x = noise((400, 3), dtype)
    design = fft_design(size, window=window, onesided=not np.iscomplexobj(x))
    expected_freqs = (np.fft.fftfreq if np.iscomplexobj(x) else np.fft.rfftfreq)(size)
    assert_close(design.freqs, expected_freqs, 1e-15)
    frames = run(x, design, routed, CUTS)
    assert frames.dtype == np.result_type(dtype, np.complex64)
    tolerance = TOLERANCE["single" if frames.dtype == np.complex64 else "double"]
    assert_close(frames, sliding_fft(x, size, design.bins, window), tolerance)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("window", ["rect", "hamming", "blackmanharris"])
def test_tiny_sizes(routed, size, window):
    x, design = noise((40, 2)), fft_design(size, window=window)
    assert_close(run(x, design, routed, [7]), sliding_fft(x, size, design.bins, window), 1e-12)


def test_a_long_window_keeps_single_precision(routed):
    x = (noise((9000, 1)) * 0.01 + 0.7 + np.cos(0.003 * np.arange(9000))[:, None]).astype("float32")
    design = fft_design(4096, bins=range(6))
    assert_close(run(x, design, routed, [5000], hop=50), sliding_fft(x, 4096, range(6), hop=50), 1e-5)


@pytest.mark.parametrize("bins", [[0], [16], [9, 0, 16, 3, 3, 15], range(4, 11)])
def test_chosen_bins_are_windowed_through_guards(routed, bins):
    x = noise((100, 9))
    frames = run(x, fft_design(32, bins=bins, window="nuttall"), routed, CUTS)
    assert_close(frames, sliding_fft(x, 32, bins, "nuttall"), 1e-12)


def test_raw_edges_are_left_unwindowed(backend):
    x = noise((100, 2))
    frames = run(x, fft_design(32, bins=range(6), window="hann", edges="raw"), backend)
    assert_close(frames[..., :5], sliding_fft(x, 32, range(5), "hann"), 1e-12)
    assert_close(frames[..., 5:], sliding_fft(x, 32, [5]), 1e-12)


@pytest.mark.parametrize("method", ["refresh", "dft"])
@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_any_frequency(routed, method, dtype):
    x, real = noise((300, 5), dtype), dtype == "float64"
    freqs = np.array([0.3, 123.4, 123.4 + 1000 / 70, 499.9, 500 / 70, 0, 500]) * (
        1 if real else [-1, 1, 1, -1, 1, 1, 1]
    )
    design = Design(70, method=method, fs=1000, freqs=freqs, window="hann", onesided=real)
    expected = spectrum(x, 70, freqs / 1000, taps_of("hann", 70), hop=7)
    assert_close(run(x, design, routed, CUTS, hop=7), expected, 1e-12)


@pytest.mark.parametrize("output", ["complex", "magnitude", "power", "band", "peak"])
@pytest.mark.parametrize(("hop", "window", "shape"), [(1, "rect", ()), (7, "hann", (3, 4)), (100, "rect", (17,))])
def test_outputs_hops_and_shapes(routed, output, hop, window, shape):
    x, design = noise((330, *shape)), fft_design(48, fs=96, band=(4, 42), window=window)
    expected = reduced(sliding_fft(x, 48, range(2, 22), window, hop), output, np.arange(4.0, 43, 2))
    frames = run(x, design, routed, CUTS, hop=hop, output=output)
    skip = int(output == "peak")  # one sample has a flat spectrum
    assert_close(frames[skip:], expected[skip:], 1e-12)


def test_phase_references(routed):
    n = np.arange(100)
    x = np.exp(1j * (2 * np.pi * 0.13 * n + 0.4))
    for phase, reference in {"newest": n, "oldest": n - 19, "origin": 0 * n}.items():
        frames = run(x, Design(20, freqs=[0.13], onesided=False, phase=phase), routed, CUTS)
        assert_close(frames[19:, 0], np.exp(1j * (2 * np.pi * 0.13 * reference + 0.4))[19:], 1e-12)


@pytest.mark.parametrize("size", [32, 33])
@pytest.mark.parametrize("onesided", [True, False])
def test_scaling_agrees_with_scipy(routed, size, onesided):
    x, common = noise(size), {"fs": 50, "window": "hann"}

    def last(scaling, output):
        design = Design(size, scaling=scaling, onesided=onesided, phase="oldest", **common)
        return run(x, design, routed, hop=size, output=output)[0]

    density = signal.periodogram(x, detrend=False, return_onesided=onesided, **common)[1]
    assert_close(last("density", "power"), density, 1e-12)
    stft = signal.stft(x, nperseg=size, boundary=None, padded=False, return_onesided=onesided, **common)[2]
    assert_close(last("spectrum", "complex"), stft[:, 0], 1e-12)


@pytest.mark.parametrize("k", [0, 5, 16])
def test_a_unit_cosine_has_amplitude_one(backend, k):
    x = np.cos(2 * np.pi * k * np.arange(64) / 32)
    frames = run(x, Design(32, bins=[k], scaling="amplitude", window="hann"), backend, output="magnitude")
    assert_close(frames[31:, 0], np.ones(33), 1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e16])
@pytest.mark.parametrize("at", [80, 81, 159])
@pytest.mark.parametrize("bins", [{"window": "hann"}, {"freqs": [0.11, 0.3]}])
def test_a_fault_stays_in_its_channel_and_is_gone_in_two_sizes(routed, fault, at, bins):
    x, design = noise((400, 9), "float32"), Design(80, **bins)
    expected = spectrum(x, 80, design.freqs, design.taps)
    x[at, 4] = fault
    frames = run(x, design, routed, CUTS)
    assert not np.abs(frames[at + 1, 4]).max() < 1e6
    assert_close(np.delete(frames, 4, axis=1), np.delete(expected, 4, axis=1), 1e-5)
    assert_close(frames[at + 160 :], expected[at + 160 :], 1e-5)


@pytest.mark.parametrize("hop", [1, 9])
def test_silence_returns_to_exactly_zero(routed, hop):
    x = 1e4 * noise((400, 2), "float32")
    x[143:] = 0
    frames = run(x, Design(70, window="hann"), routed, CUTS, hop=hop)
    assert frames[: 143 // hop].any()
    assert not frames[(143 + 140) // hop :].any()


def test_a_peak_is_nan_while_its_channel_is(routed):
    x = noise((20, 2))
    x[15, 0] = np.nan
    peaks = run(x, Design(16), routed, output="peak")
    assert np.isnan(peaks).tolist() == [[False, False]] * 15 + [[True, False]] * 5


def test_times_follow_the_frames(backend):
    bank = Bank(Design(8, fs=10), hop=4, backend=backend)
    assert bank.times.shape == (0,)
    for length, samples in [(3, []), (6, [3, 7]), (0, []), (3, [11])]:
        assert len(bank.process(np.zeros(length))) == len(samples)
        assert bank.times.tolist() == [n / 10 for n in samples]
    assert bank.position == 12


def test_out_is_filled_and_returned(backend):
    x, expected = noise((50, 3)), sliding_fft(noise((50, 3)), 16, range(9))
    for out in (np.zeros((50, 3, 9), complex), np.zeros((9, 3, 100), complex).T[::2]):
        assert analyze(x, fft_design(16), backend=backend, out=out) is out
        assert_close(out, expected, 1e-12)


def test_a_large_result_is_not_reused_while_a_view_of_it_lives():
    bank, x = Bank(Design(16)), noise((4000, 4))
    kept = bank.process(x)[100:, 2]
    before = kept.copy()
    addresses = {bank.process(x + i).ctypes.data for i in range(4)}
    assert np.array_equal(kept, before)
    assert len(addresses) == 1


@pytest.mark.parametrize("window", ["rect", "hann"])
def test_silence_has_no_peak(routed, window):
    x = (np.cos(2 * np.pi * np.arange(64) / 4)[:, None] * [1, 0, 1e-21, 1e-30]).astype("f4")
    peaks = run(x, Design(16, bins=range(1, 8), window=window), routed, output="peak", hop=16)
    assert np.array_equal(peaks, [[0.25, np.nan, np.nan, np.nan]] * 4, equal_nan=True)
    still = run(np.full((20, 3), 100, "u1"), Design(8, window=window), routed, output="peak", offset="first")
    assert np.isnan(still).all()


@pytest.mark.parametrize(("method", "window"), [("refresh", "hann"), ("dft", ("kaiser", 8)), ("msdft", "blackman")])
def test_the_residual_comes_from_the_raw_bins(backend, method, window):
    x = np.cos(2 * np.pi * 6 * np.arange(200) / 40)
    for bins, rms in ((range(4, 9), 0), (range(10, 14), 0.5**0.5)):
        design = Design(40, method=method, bins=bins, window=window)
        assert residual(x, design, backend=backend) == pytest.approx(rms, abs=1e-12)
