"""The power in bands."""

import cupy
import numpy as np
import pytest

from gpu_sdft import Design, analyze, average, band_power

from ..support import assert_close, noise


@pytest.mark.parametrize("window", ["rect", "hann", "blackman", "flattop"])
@pytest.mark.parametrize("scaling", ["spectrum", "amplitude", "density", "none"])
def test_band_power_is_the_mean_square(window, scaling):
    t, design = np.arange(200) / 200, Design(200, fs=200, window=window, scaling=scaling)
    x = np.cos(2 * np.pi * 10 * t + 1) + 2 * np.cos(2 * np.pi * 30 * t) + 3 + np.cos(np.pi * np.arange(200))
    power = analyze(x, design, hop=200, output="power")
    assert_close(band_power(power, design, [(5, 15), (20, 40), (0, 4.5), (90, 100)]), np.array([[0.5, 2, 9, 1]]), 1e-12)


def test_band_power_of_a_complex_tone_and_between_bins():
    z = np.exp(-2j * np.pi * 0.2 * np.arange(50))
    for bins in ({}, {"freqs": np.arange(-0.3, -0.1, 0.005)}):
        design = Design(50, window="hann", onesided=False, **bins)
        power = analyze(z, design, hop=50, output="power")[0]
        assert band_power(power, design, (-0.28, -0.12)) == pytest.approx(1, rel=1e-3)
    design = Design(50, window="hann", onesided=False)
    assert band_power(analyze(z, design, hop=50, output="power")[0], design, (-0.5, 0.5)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("bands", "message"),
    [([(9, 15)], "not covered"), ([(15, 21)], "not covered"), ([(60, 70)], "not covered"), ([(15, 12)], "pairs"),
     ([1, 2, 3], "pairs")],
)  # fmt: skip
def test_a_band_that_the_design_lacks_is_refused(bands, message):
    design = Design(100, fs=100, band=(10, 20))
    assert band_power(np.ones(11), design, (9.5, 20.5)) == 22
    with pytest.raises(ValueError, match=message):
        band_power(np.ones(11), design, bands)


@pytest.mark.parametrize("place", [np.asarray, pytest.param(cupy.asarray, marks=pytest.mark.cuda)])
def test_bands_that_meet_add_up(backend, place):
    design = Design(128, fs=128, window="hann")
    tone = average(place(np.cos(2 * np.pi * 8 * np.arange(1280) / 128)), design, backend=backend)
    assert_close(cupy.asnumpy(tone.band_power([(4, 8), (8, 13)])), np.array([0.25, 0.25]), 1e-12)
    x, edges = noise((128, 3)), [0, 0.5, 4, 8, 8.2, 13, 30.7, 64]
    parts = average(place(x), design, backend=backend, detrend=None).band_power(np.c_[edges[:-1], edges[1:]])
    whole = ((x * design.taps[:, None]) ** 2).sum(axis=0) / (design.taps**2).sum()  # by Parseval's theorem
    assert_close(cupy.asnumpy(parts).sum(axis=1), whole, 1e-12)


def test_a_band_of_a_flat_density_is_as_wide_as_it_is():
    design, third_octave = Design(1024, fs=8000, window="hann", scaling="density"), (22.39, 28.18)
    found = band_power(np.ones(513), design, [third_octave, (24, 25), (1000, 1000)])
    assert found == pytest.approx([28.18 - 22.39, 1, 8000 / 1024])


def test_a_nan_stays_in_its_own_band():
    power = np.ones((2, 51))
    power[0, 40] = np.nan
    found = band_power(power, Design(100, fs=100, scaling="density"), [(10, 20), (35, 45)])
    assert found == pytest.approx(np.array([[10, np.nan], [10, 10]]), nan_ok=True)
