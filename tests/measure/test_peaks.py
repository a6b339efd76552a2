"""`Spectrum.peaks`: what is a peak, how peaks rank, and how far their frequencies can be trusted."""

import cupy
import numpy as np
import pytest
from scipy import signal

from gpu_sdft import Design, analyze, average, find_tones

from ..support import assert_close, noise

FS, SAMPLES = 1000, 8000
T = np.arange(SAMPLES)[:, None] / FS
DESIGN = Design(512, fs=FS, window="hann")
BIN = FS / 512


def peaks_of(x, backend="cpu", design=DESIGN, count=5):
    return average(x, design, hop=design.size // 4, backend="cpu").peaks(count, backend=backend)


def cosine(frequency, phase=0.0):
    return np.cos(2 * np.pi * frequency * T + phase)


def resonance(frequency, q, channels, samples=SAMPLES):
    return signal.lfilter(*signal.iirpeak(frequency, q, FS), noise((samples + 2000, channels)), axis=0)[2000:]


def test_peaks_rank_by_power_and_are_padded(backend):
    """The stronger tone lies between bins, so the weaker has the taller bin."""
    x = 1.14 * cosine(66.5 * BIN) + cosine(31 * BIN) + 0.01 * cosine(400.2) + 1e-3 * noise((SAMPLES, 6))
    found = peaks_of(x.reshape(-1, 2, 3), backend)
    assert {each.shape for each in found} == {(2, 3, 5)}
    assert np.abs(found.frequency[..., :3] - [66.5 * BIN, 31 * BIN, 400.2]).max() < 0.01
    assert np.abs(found.amplitude[..., :3] / [1.14, 1, 0.01] - 1).max() < 0.01
    assert (found.width[..., :3] == 0).all() and np.isnan(np.array(found)[..., 3:]).all()
    assert average(x, DESIGN).tones(backend=backend).frequency == pytest.approx([66.5 * BIN] * 6, abs=0.01)


def test_prominence_is_the_height_over_the_noise(backend):
    """A Hann bin holds 1.5 / size of white noise's power, and a quarter of a unit cosine's square."""
    found = peaks_of(cosine(100 * BIN) + 0.1 * noise((SAMPLES, 20)), backend)
    assert found.prominence[:, 0].mean() == pytest.approx(10 * np.log10(0.25 / (0.01 * 1.5 / 512)), abs=0.5)


@pytest.mark.parametrize("size", [256, 4096])
def test_a_resonance_is_a_peak_with_its_width(backend, size):
    x = resonance(140, 10, 4, 60_000)
    found = peaks_of(x, backend, Design(size, fs=FS, window="hann"))
    assert np.abs(found.frequency[:, 0] - 140).max() < 3
    assert ((found.width[:, 0] > 14 / 4) & (found.width[:, 0] < 14 * 1.5)).all()  # it is 14 Hz wide at half power
    assert (found.uncertainty[:, 0] >= found.width[:, 0]).all()
    assert (np.abs(found.amplitude[:, 0] ** 2 / 2 / x.var(axis=0) - 0.8) < 0.2).all()  # the rest is in its far skirts


@pytest.mark.parametrize(("size", "span"), [(256, 40), (256, 80), (512, 40), (1024, 20)])
def test_a_sweep_is_one_peak_at_its_middle(backend, size, span):
    t, middles = T[: 1024 + size] - T[: 1024 + size].mean(), np.linspace(150, 350, 50)
    x = np.cos(2 * np.pi * (middles * t + span / 2 * t**2)) + 0.05 * noise((len(t), 50))
    found = peaks_of(x, backend, Design(size, fs=FS, window="hann"), count=1)
    assert np.abs(found.frequency[:, 0] - middles).max() < span / 10


def test_a_tone_is_the_strongest_narrow_peak(backend):
    x = 20 * resonance(140, 5, 1, SAMPLES) + cosine(333.3)
    found = average(x, Design(2048, fs=FS, window="hann"), hop=512)
    assert found.peaks(backend=backend).frequency[0, :2] == pytest.approx([140, 333.3], abs=6)
    assert found.tones(backend=backend).frequency == pytest.approx([333.3], abs=0.05)


@pytest.mark.parametrize("taps", [4, 10, 25])
def test_the_side_lobes_of_smoothed_noise_are_no_peaks(backend, taps):
    x = signal.lfilter(np.ones(taps), 1, noise((SAMPLES, 100)), axis=0)
    assert np.isfinite(peaks_of(x, backend).frequency[:, 0]).mean() < 0.03


def test_a_pass_band_is_at_most_a_broad_peak(backend):
    x = signal.sosfilt(signal.butter(4, (100, 200), "band", fs=FS, output="sos"), noise((SAMPLES, 50)), axis=0)
    found = peaks_of(x, backend)
    assert not (found.width < 10).any() and not (np.abs(found.frequency - 150) > 25).any()


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
def test_rounding_is_no_peak(backend, dtype):
    x = np.c_[1234.567 * T + 77, 0 * T + 1234.567, 9000 * cosine(125, 1)]
    x = (np.rint(x) if dtype == "i2" else x).astype(dtype)
    found = average(x, DESIGN, detrend="linear", backend=backend).peaks(backend=backend)
    assert np.isfinite(found.frequency).sum(axis=1).tolist() == [0, 0, 1]


def coloured(kind, shape):
    white = noise((shape[0] + 500, shape[1]), seed=shape[0])
    if kind == "low-passed":
        return signal.sosfilt(signal.butter(4, 0.3, output="sos"), white, axis=0)[500:]
    exponent, cycles = {"white": 0, "pink": 0.5, "brown": 1}[kind], np.arange(1, len(white) // 2 + 2)[:, None]
    return np.fft.irfft(np.fft.rfft(white, axis=0) / cycles**exponent, axis=0)[: shape[0]]


@pytest.mark.parametrize("kind", ["white", "pink", "brown", "low-passed"])
@pytest.mark.parametrize(
    ("size", "windows"),
    [(256, 1), (256, 12), *(pytest.param(*each, marks=pytest.mark.exhaustive)
                            for each in [(64, 1), (64, 3), (64, 200), (1024, 1), (1024, 30), (4096, 2)])],
)  # fmt: skip
def test_noise_seldom_has_a_peak(kind, size, windows):
    x = coloured(kind, (size * windows, max(2**17 // (size * windows), 400)))
    assert np.isfinite(peaks_of(x, design=Design(size, window="hann")).frequency[:, 0]).mean() < 0.03


def test_nor_has_a_steep_low_pass_that_is_three_bins_wide(backend):
    x = signal.sosfilt(signal.butter(8, 0.1, output="sos"), noise((2500, 100)), axis=0)[500:]
    assert np.isfinite(peaks_of(x, backend, Design(64, window="hann")).frequency[:, 0]).mean() < 0.03


def moving_signals(trials):
    """Each kind's samples and its true frequencies: for one that moves, their mean."""
    random = np.random.default_rng(0)
    f, phase = random.uniform(100, 400, trials), random.uniform(0, 7, trials)
    drift = signal.sosfiltfilt(signal.butter(2, 0.3, fs=FS, output="sos"), noise((3 * SAMPLES, trials)), axis=0)
    wander = drift[SAMPLES:-SAMPLES] * (0.2 / drift[SAMPLES:-SAMPLES].std(axis=0))
    rate, start = random.uniform(0.2, 3, trials), random.uniform(1, 6, trials)
    return {
        "steady": (cosine(f, phase), f),
        "faint": (0.02 * cosine(f, phase), f),
        "ring-down": (np.exp(-np.abs(T - start) / 0.1) * (start < T) * cosine(f, phase), f),
        "burst": ((np.abs(T - start) < 0.1) * cosine(f, phase), f),
        "resonance": (5 * resonance(200, 20, trials), 200),
        "wandering": (cosine(60, 2 * np.pi * wander.cumsum(axis=0) / FS), 60 + wander.mean(axis=0)),
        "sweep": (cosine(f + rate * (T / 2 - 4), phase), f),
        "two in one lobe": (cosine(f, phase) + 0.8 * cosine(f + random.uniform(0.2, 1.5, trials) * BIN), f),
    }


@pytest.mark.exhaustive
def test_the_truth_is_within_three_uncertainties(backend):
    for kind, (x, truth) in moving_signals(100).items():
        found = peaks_of(x + 0.03 * noise(x.shape, seed=1), backend, count=1)
        assert (np.abs(found.frequency[:, 0] - truth) < 3 * found.uncertainty[:, 0]).mean() >= 0.9, kind


def test_a_steady_tones_uncertainty_is_near_its_error(backend):
    x, truth = moving_signals(100)["steady"]
    found = peaks_of(x + 0.3 * noise(x.shape), backend, Design(SAMPLES, fs=FS, window="hann"), count=1)
    error = np.sqrt(np.mean((found.frequency[:, 0] - truth) ** 2))
    assert error / 2 < np.median(found.uncertainty) < 2 * error


def spectra_of_every_kind(dtype):
    parts = [x for x, _ in moving_signals(17).values()] + [coloured("brown", (SAMPLES, 3)) + cosine(9.1)]
    x = np.hstack([*parts, 0 * T, np.nan * T]) + 0.01 * noise((SAMPLES, 141), dtype) * (np.arange(141) < 139)
    return x.astype(dtype)


@pytest.mark.parametrize("backend", ["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
@pytest.mark.parametrize(
    ("dtype", "arguments"),
    [("f8", {}), ("f4", {"band": (50, 170)}), ("c16", {"onesided": False}),
     ("f8", {"phase": "origin", "bins": range(20)})],
)  # fmt: skip
def test_the_kernels_equal_the_plain_search(backend, dtype, arguments):
    x, design = spectra_of_every_kind(dtype), Design(256, fs=FS, window="hann", **arguments)
    spectrum, frames = average(x, design, backend="numpy"), analyze(x[:1024], design, hop=512, backend="numpy")
    for search in (spectrum.peaks, lambda backend: find_tones(frames, design, backend=backend)):
        for found, expected in zip(search(backend=backend), search(backend="numpy"), strict=True):
            assert np.array_equal(np.isnan(found), np.isnan(expected)) and np.isfinite(expected).any()
            assert_close(np.nan_to_num(found), np.nan_to_num(expected), 1e-4 if dtype == "f4" else 1e-6)


@pytest.mark.cuda
def test_peaks_stay_on_the_device(machine):
    spectrum = average(cupy.asarray(cosine(123.4) + 0.1 * noise((SAMPLES, 3))), DESIGN)
    assert spectrum.peaks().frequency.get()[:, 0] == pytest.approx([123.4] * 3, abs=0.02)


def test_a_bad_count_is_named():
    with pytest.raises(ValueError, match="count"):
        average(cosine(100), DESIGN).peaks(0)
