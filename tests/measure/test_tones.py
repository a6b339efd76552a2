"""Tones between bins."""

import cupy
import numpy as np
import pytest

from gpu_sdft import Design, analyze, average, find_tones, windows

from ..support import assert_close, noise


def last_frame(x, design, backend="cpu"):
    return analyze(x, design, hop=len(x), backend=backend)[0]


def phasors(tones):
    return tones.amplitude * np.exp(1j * tones.phase)


@pytest.mark.parametrize("mains", [50, 60])
@pytest.mark.parametrize("bins", [None, range(2, 7)])
def test_four_cycles_of_mains_meet_a_phasor_units_limits(backend, mains, bins):
    freqs, phases = (each.ravel() for each in np.meshgrid(mains + np.linspace(-2, 2, 17), np.arange(6)))
    design = Design(128, fs=32 * mains, bins=bins, window="hann", phase="oldest")
    x = 325 * np.cos(2 * np.pi * np.outer(np.arange(128) / design.fs, freqs) + phases)
    tones = find_tones(last_frame(x.astype("f4"), design, backend), design)
    assert np.abs(tones.frequency - freqs).max() < 0.005
    assert np.abs(phasors(tones) / (325 * np.exp(1j * phases)) - 1).max() < 0.01


def test_noise_costs_little_more_than_it_must():
    random, n = np.random.default_rng(0), np.arange(256)[:, None]
    freqs = random.uniform(0.1, 0.4, 4000)
    x = np.cos(2 * np.pi * freqs * n + random.uniform(0, 7, 4000)) + random.normal(0, 0.005**0.5, (256, 4000))
    design, bound = Design(256, window="hann"), np.sqrt(12 / (100 * 256 * (256**2 - 1))) / (2 * np.pi)
    assert np.sqrt(np.mean((find_tones(last_frame(x, design), design).frequency - freqs) ** 2)) < 2.5 * bound


@pytest.mark.parametrize("window", ["rect", "hann", "hamming", "blackman", "nuttall", "flattop", windows.slepian(128)])
@pytest.mark.parametrize(("onesided", "scaling"), [(True, "amplitude"), (True, "density"), (False, "none")])
def test_any_cosine_window_and_scaling(window, onesided, scaling):
    freqs = np.r_[np.linspace(20, 21, 9), [] if onesided else [-30.3, -63.8, 63.2]] / 128
    z = 3 * np.exp(1j * (2 * np.pi * np.outer(np.arange(128), freqs) + 0.7))
    design = Design(128, window=window, onesided=onesided, scaling=scaling)
    tones = find_tones(last_frame(z.real if onesided else z, design), design)
    assert np.abs(tones.frequency - freqs).max() * 128 < 1e-4
    assert_close(phasors(tones), z[-1], 1e-3)


@pytest.mark.parametrize(
    "arguments",
    [{"freqs": np.arange(0.1, 0.3, 0.002)}, {"method": "dft", "window": ("kaiser", 7)}, {"phase": "origin"}],
)
def test_other_designs(arguments):
    design = Design(100, **{"window": "hann"} | arguments)
    tones = find_tones(last_frame(2 * np.cos(2 * np.pi * 0.2031 * np.arange(300)), design), design)
    assert (tones.frequency, tones.amplitude) == pytest.approx((0.2031, 2), rel=1e-4)


@pytest.mark.parametrize("window", ["rect", "hann", "blackmanharris"])
@pytest.mark.parametrize("size", [62, 256, 2048])
@pytest.mark.exhaustive
def test_white_noise_is_no_tone(window, size):
    design, channels = Design(size, window=window), 2**20 // size + 2000
    assert np.isfinite(find_tones(last_frame(noise((size, channels)), design), design).frequency).mean() < 0.01
    for frames in (3, 30):
        found = average(noise((size * frames, 1000), "f4"), design, hop=size // 4).tones()
        assert np.isfinite(found.frequency).mean() < 0.01


def test_what_is_no_tone():
    t, design = np.arange(256) / 256, Design(256, fs=256, band=(0, 60), window="hann")
    edge, beyond, one_cycle = (np.cos(2 * np.pi * f * t + 1) for f in (60, 63.4, 1))
    x = np.transpose(
        [0 * t, 0 * t + 5, t, t**2, np.exp(3 * t), edge, beyond, one_cycle, np.where(t < 0.5, np.nan, edge)]
    )
    assert np.isnan(find_tones(last_frame(x, design), design)).all()
    walks = noise((256, 2000)).cumsum(axis=0)
    assert np.isfinite(find_tones(last_frame(walks, design), design).frequency).mean() < 0.01


def test_a_tone_is_found_beside_a_level_and_drift():
    t, design = np.arange(512) / 512, Design(512, fs=512, window="hann")
    x = 1000 + 300 * t + 0.5 * np.cos(2 * np.pi * 90.3 * t) + 0.01 * noise(512)
    assert find_tones(last_frame(x, design), design)[:2] == pytest.approx((90.3, 0.5), abs=0.02)


@pytest.mark.parametrize(
    "arguments", [{"bins": [3, 9, 10]}, {"bins": [3, 4]}, {"method": "stabilized"}, {"freqs": [0.1, 0.2, 0.3]}]
)
def test_bins_that_cannot_be_interpolated_say_so(arguments):
    design = Design(32, **arguments)
    with pytest.raises(ValueError, match="cannot be interpolated"):
        find_tones(np.ones(len(design.freqs), complex), design)


@pytest.mark.parametrize("place", [np.asarray, pytest.param(cupy.asarray, marks=pytest.mark.cuda)])
def test_a_spectrums_tones_and_bands(backend, place):
    t, design = np.arange(4000)[:, None] / 1000, Design(200, fs=1000, window="hann", scaling="density")
    x = [1, 2, 0] * np.cos(2 * np.pi * 101.7 * t - [0, 0.6, 0]) + 1e-3 * noise((4000, 3))
    found = average(place(x), design, reference=0, backend=backend)
    frequency, amplitude, phase = map(cupy.asnumpy, found.tones())
    assert_close(
        np.array([frequency[:2] - 101, amplitude[:2], phase[:2]]), np.array([[0.7, 0.7], [1, 2], [0, -0.6]]), 1e-3
    )
    assert np.isnan(
        [frequency[2], amplitude[2], phase[2], *cupy.asnumpy(average(place(x), design).tones().phase)]
    ).all()
    assert_close(cupy.asnumpy(found.band_power([(80, 120), (200, 300)])), np.array([[0.5, 0], [2, 0], [0, 0]]), 1e-3)
    frames = analyze(place(x[:200, :2]), design, hop=200, backend=backend)
    assert_close(cupy.asnumpy(find_tones(frames, design).frequency), np.full((1, 2), 101.7), 1e-4)
