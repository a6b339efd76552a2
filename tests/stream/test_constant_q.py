"""`bandpass` with a sigma for each bin."""

import pickle

import numpy as np
import pytest
from scipy import signal

from gpu_sdft import Bank, Design, average

from ..support import TOLERANCE, assert_close, noise, run


def impulse_responses(cycles, sigmas, order, zero, length):
    age = np.arange(3000)[:, None]
    envelopes = signal.lfilter([1, zero], 1, age**order * np.exp(age * np.array(sigmas)), axis=0)
    return (envelopes / envelopes.sum(axis=0) * np.exp(2j * np.pi * age * cycles))[:length]


@pytest.mark.parametrize(("order", "zero", "hop", "channels"), [(0, 0, 1, 9), (1, 0, 64, 2), (3, 1, 5, 1)])
def test_each_bin_has_its_own_memory(backend, order, zero, hop, channels):
    freqs, sigmas = [0.3, 0, 0.1, 0.1, 0.5], [-0.2, -0.03, -0.05, -0.1, -0.4]
    design = Design(32, method="bandpass", freqs=freqs, sigma=sigmas, order=order, zero=zero)
    x, responses = noise((900, channels)), impulse_responses(np.array(freqs), sigmas, order, zero, 900)
    expected = signal.fftconvolve(x[..., None], responses[:, None], axes=0)[hop - 1 : 900 : hop]
    assert_close(run(x, design, backend, [1, 70], hop=hop), expected, TOLERANCE["double"])
    assert_close(design.impulse_response(900), responses, 1e-12)
    assert_close(design.noise_bandwidth, (np.abs(responses) ** 2).sum(axis=0), 1e-9)


def test_threads_that_share_the_bins_keep_each_ones_memory():
    freqs = np.geomspace(0.02, 0.4, 80)
    design, x = Design(32, method="bandpass", freqs=freqs, sigma=-freqs, order=1), noise(20_000)
    expected = signal.fftconvolve(x[:, None], impulse_responses(freqs, -freqs, 1, 0, 3000), axes=0)[99:20_000:100]
    assert_close(run(x, design, "cpu", hop=100, threads=2), expected, TOLERANCE["double"])


def test_order_3_is_the_gammatone(backend):
    freqs, fs = np.array([200, 1000, 3500]), 16000
    design = Design(
        64, method="bandpass", fs=fs, freqs=freqs, order=3, sigma=-2 * np.pi * 1.019 * (24.7 + freqs / 9.26449) / fs
    )
    expected = np.transpose([signal.gammatone(freq, "fir", numtaps=600, fs=fs)[0] for freq in freqs])
    found = 2 * run(np.eye(1, 600)[0], design, backend).real
    assert np.abs(found - expected).max() < 1e-6


@pytest.mark.parametrize(("q", "order", "zero"), [(8, 0, 0), (2, 0, 0), (30, 3, 0), (3, 1, 1), (10, 8, 0)])
def test_q_is_the_frequency_over_the_half_power_width(q, order, zero):
    freqs = np.array([-300, 2, 50, 400])
    design = Design(16, method="bandpass", fs=1000, freqs=freqs, onesided=False, q=q, order=order, zero=zero)
    for side in (-1, 1):
        edges = design.frequency_response(freqs + side * freqs / (2 * q))
        assert np.abs(np.diag(edges)) ** 2 == pytest.approx(0.5, abs=1e-7)
    assert [design.lobes(i).main_width for i in range(4)] == pytest.approx(np.abs(freqs) / q, rel=0.01)


@pytest.mark.parametrize("memory", [{"q": 5}, {"sigma": np.array([-0.1, -0.2])}])
def test_such_a_design_is_saved_and_averaged(backend, memory, tmp_path):
    design = Design(32, method="bandpass", freqs=[0.1, 0.2], order=1, **memory)
    assert pickle.loads(pickle.dumps(design)) == design
    x, bank = np.cos(2 * np.pi * 0.2 * np.arange(1000)), Bank(design, backend=backend)
    bank.process(x[:500])
    bank.save(tmp_path / "bank")
    assert_close(Bank.load(tmp_path / "bank").process(x[500:]), bank.process(x[500:]), TOLERANCE["double"])
    assert average(x, design, backend=backend).power[1] == pytest.approx(0.25, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sigma": [-0.1] * 3}, "3 values for 2 bins"),
        ({"sigma": [-0.1, 0.1]}, "got 0.1"),
        ({"sigma": -0.1, "q": 3}, "give one of them"),
        ({"q": 0}, "q must be positive"),
        ({"q": 0.1}, "wider than such a filter can be"),
        ({"q": 3, "freqs": [0, 0.1]}, "bin at 0 Hz no width"),
        ({"q": 3, "window": "hann"}, "share one sigma"),
        ({"q": 3, "method": "refresh"}, "does not apply"),
        ({"sigma": [-0.1, -0.2], "method": "stabilized"}, "one sigma for all bins"),
    ],
)
def test_a_wrong_memory_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Design(32, **{"method": "bandpass", "freqs": [0.1, 0.2]} | arguments)
