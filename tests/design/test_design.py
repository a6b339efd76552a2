"""What a design says of itself, and what it refuses."""

import json
import pickle

import numpy as np
import pytest
from scipy import signal

from gpu_sdft import METHODS, Design, LimitExceeded, windows

from ..support import assert_close, run

EXTRA = {"bandpass": {"order": 2, "zero": True}, "observer": {"horizon": 2}}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("onesided", [True, False])
@pytest.mark.exhaustive
def test_responses_match_the_running_bank(method, onesided):
    design = Design(30, method=method, fs=60, bins=[1, 9], window="hann", onesided=onesided, phase="oldest",
                    **EXTRA.get(method, {}))  # fmt: skip
    age, f = np.arange(6000), np.array([0, 2, 3.3, -17, 18])
    impulse = run(1.0 * (age == 0), design, "cpu")
    assert_close(design.impulse_response(6000), impulse, 1e-10)
    assert_close(design.frequency_response(f), np.exp(-2j * np.pi * np.outer(f / 60, age)) @ impulse, 1e-9)

    baseband = impulse * np.exp(-2j * np.pi * np.outer(age, design.freqs / 60))
    assert_close(np.abs(baseband.sum(axis=0)), np.ones(2), 1e-9)
    assert_close(design.noise_bandwidth, 60 * (np.abs(impulse) ** 2).sum(axis=0), 1e-9)
    assert_close(design.group_delay, (age @ baseband / baseband.sum(axis=0)).real, 1e-6)
    assert np.abs(baseband[design.warmup :].sum(axis=0)).max() < 3e-3


def test_textbook_figures():
    assert_close(Design(256, fs=1000, window="hann").noise_bandwidth, np.full(129, 1.5 * 1000 / 256), 1e-12)
    assert_close(Design(129).group_delay, np.full(65, 64.0), 1e-7)
    assert Design(129).warmup == 129


def test_poles():
    bins = np.array([1, 5, -1, -5])
    assert_close(
        Design(16, method="stabilized", bins=[1, 5], sigma=-0.1).poles,
        np.exp(-0.1 + 2j * np.pi * bins / 16),
        1e-15,
    )
    assert_close(np.abs(Design.from_paper(3).poles), np.ones(65), 1e-15)
    assert not Design.from_paper(7).poles.any()
    assert_close(Design(16, method="observer", bins=[0]).poles, np.array([15 / 16]), 1e-15)


def test_a_band_includes_its_ends():
    assert Design(10, fs=1, band=(0.1, 0.3)).bins.tolist() == [1, 2, 3]
    assert Design(8, fs=8, band=(-4, 4), onesided=False).bins.tolist() == list(range(-4, 4))


def highest_side_lobe(taps):
    gain = np.abs(np.fft.rfft(taps, 2**16))
    return 20 * np.log10(gain[np.argmax(np.diff(gain) > 0) :].max() / gain[0])


def test_slepian_windows():
    assert highest_side_lobe(windows.dpss(129, 2)) == pytest.approx(-44.8, abs=0.05)
    taps = windows.slepian(129, 2, 2)
    assert highest_side_lobe(taps) == pytest.approx(-42.1, abs=0.05)
    across_bins = np.abs(np.fft.fft(taps))
    m = np.arange(-64, 65)
    F, Q = np.exp(2j * np.pi * np.outer(m, range(-2, 3)) / 129), np.sinc(4 * (m[:, None] - m) / 129)
    best = np.abs(np.linalg.eigh(F.conj().T @ Q @ F).eigenvectors[2:, -1])  # Eq. (B.5), as printed
    assert_close(across_bins[:4] / across_bins[0], np.r_[best / best[0], 0], 1e-12)
    whole = signal.windows.dpss(15, 2)
    assert_close(windows.slepian(15, 2, 7), whole / whole.max(), 1e-10)


@pytest.mark.parametrize("taps", [signal.get_window("hann", 4096).astype("f4"), windows.slepian(4096, 3, 3)])
def test_cosine_sums_are_recognised_as_taps(taps):
    envelope = Design(4096, bins=[0], window=taps, scaling="none").impulse_response(4096)[::-1, 0]
    assert_close(envelope, taps, 1e-6 if taps.dtype == "f4" else 1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"size": 0}, "size must be at least 1"),
        ({"size": 64.0}, "size must be an integer"),
        ({"method": "stabilised"}, "did you mean 'stabilized'"),
        ({"fs": 0}, "fs must be positive"),
        ({"bins": [33]}, "from 0 to 32, got 33"),
        ({"bins": [-1]}, "onesided=False"),
        ({"bins": [1.5]}, "use freqs="),
        ({"bins": []}, "non-empty"),
        ({"bins": [1], "band": (0, 0.1)}, "bins and band"),
        ({"band": (0.3, 0.1)}, "backwards"),
        ({"band": (0.1, 0.101)}, "holds no bin"),
        ({"band": (15, 70)}, "fs=1"),
        ({"freqs": [np.nan]}, "got nan"),
        ({"freqs": [0.1], "method": "sdft"}, "takes no freqs"),
        ({"window": "han ning"}, "'han ning'"),
        ({"window": ("kaiser", 8)}, "windows.slepian"),
        ({"window": np.hanning(64)}, "periodic"),
        ({"window": np.ones(63)}, "64 real taps"),
        ({"window": np.zeros(64)}, "sum to zero"),
        ({"sigma": -0.1}, "does not apply to method 'refresh'"),
        ({"horizon": 1, "method": "stabilized"}, "does not apply"),
        ({"order": 1, "method": "observer"}, "does not apply"),
        ({"edges": "raw", "method": "dft", "window": "hann"}, "does not apply"),
        ({"sigma": 0.1, "method": "iir-sdft"}, "must be negative"),
        ({"horizon": 70, "method": "observer", "bins": range(9)}, "unstable.*radius 1"),
        ({"method": "stabilized-mixing", "sigma": -2.0, "bins": range(12)}, "ill-conditioned for double"),
        ({"phase": "middle"}, "'newest', 'oldest', 'origin'"),
        ({"onesided": "no"}, "True or False"),
    ],
)
def test_refusals_name_the_cause(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Design(**{"size": 64} | arguments)


@pytest.mark.parametrize("arguments", [{"size": 10**12}, {"size": 2**24}, {"size": 2**17, "method": "stabilized"}])
def test_limits(arguments):
    with pytest.raises(LimitExceeded, match="at most .* bytes"):
        Design(**arguments)


@pytest.mark.parametrize("number", range(1, 13))
def test_a_design_is_a_value(number):
    design = Design.from_paper(number, K=8, B=4)
    assert design.bins.tolist() == list(range(-8, 9) if number == 7 else range(-4, 5))
    assert design == pickle.loads(pickle.dumps(design)) == Design(**json.loads(json.dumps(design.to_dict())))
    assert design != Design(17) and design.method in repr(design)
    with pytest.raises(AttributeError, match="immutable"):
        design.size = 3
    with pytest.raises(ValueError, match="read-only"):
        design.freqs[0] = 1


@pytest.mark.parametrize("step", [0.001, 0.002, 0.004, 1 / 3000])
def test_rounding_at_a_bands_edge_is_forgiven(step):
    fs, size = 1 / float(np.float32(step)), round(1 / step)
    assert Design(size, fs=fs, band=(8, 12)).bins.tolist() == [8, 9, 10, 11, 12]
    assert Design(size, fs=fs, band=(8.001, 11.999)).bins.tolist() == [9, 10, 11]
    assert Design(size, fs=fs, band=(0, size / 2)).bins[-1] == size // 2


@pytest.mark.parametrize("size", [60, 62, 114])
def test_rounding_at_nyquist_is_forgiven(size):
    for freqs, onesided in ((np.fft.rfftfreq, True), (np.fft.fftfreq, False)):
        design = Design(size, fs=250, freqs=freqs(size, 1 / 250), onesided=onesided)
        assert np.abs(design.freqs).max() == pytest.approx(125, rel=1e-15)
    with pytest.raises(ValueError, match="got 125.001"):
        Design(size, fs=250, freqs=[125.001])


def observer_matrix(size, bins, horizon):
    """Of the closed loop, over the analyzers and then the predictions in flight."""
    z, count = np.exp(2j * np.pi * np.asarray(bins) / size), len(bins)
    matrix = np.diag(np.r_[z, np.zeros(horizon - 1)]) + np.diag(np.arange(count + horizon - 2) >= count, -1)
    matrix[count, :count], matrix[:count, -1] = z**horizon, -1 / size
    return matrix


@pytest.mark.parametrize(
    ("size", "bins", "horizon"),
    [(1000, [3, 40, 41], 200), (400, range(0, 400, 8), 150), (300, range(140), 2), (64, range(9), 300)],
)
def test_a_large_observer_has_its_matrixs_poles(size, bins, horizon):
    bins = (np.array(bins) + size // 2) % size - size // 2
    radius = np.abs(np.linalg.eigvals(observer_matrix(size, bins, horizon))).max()
    arguments = {"method": "observer", "bins": bins, "horizon": horizon, "onesided": False}
    if radius > 1:
        with pytest.raises(ValueError, match="unstable"):
            Design(size, **arguments)
        return
    design = Design(size, **arguments)
    assert np.abs(design.poles).max() == pytest.approx(radius, abs=1e-10)
    assert_close(design.noise_bandwidth, (np.abs(design.impulse_response(2 * design.warmup)) ** 2).sum(axis=0), 1e-9)


def test_long_horizons_are_decided():
    with pytest.raises(ValueError, match="unstable with horizon=3000"):
        Design(256, method="observer", horizon=3000)
    # One bin's loop, p^h - p^(h - 1) + 1/size, is stable while 1/size < 2 sin(pi / (4 h - 2)).
    assert 1 / 1912 < 2 * np.sin(np.pi / (4 * 3000 - 2)) < 1 / 1908
    assert np.abs(Design(1912, method="observer", bins=[0], horizon=3000).poles).max() < 1
    with pytest.raises(ValueError, match="unstable"):
        Design(1908, method="observer", bins=[0], horizon=3000)


def test_lobes():
    assert Design(256, fs=256).lobes() == pytest.approx((0.886, -13.26), abs=0.01)
    assert Design.from_paper(2).lobes().highest_side_db == pytest.approx(-44.8, abs=0.05)
    # One pole falls to half power at sigma radians a sample, and never rises again.
    assert Design(256, method="bandpass", sigma=-0.002).lobes() == (pytest.approx(0.002 / np.pi, rel=0.01), None)
