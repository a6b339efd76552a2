"""`analyze` and `average` keep their streams for the next call, which must not show."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import signal

from gpu_sdft import Design, analyze, average

from ..support import assert_close, noise, spectrum

LENGTHS = 100, 37, 400, 100


@pytest.mark.parametrize("method", ["refresh", "msdft"])
def test_each_call_starts_afresh_and_keeps_its_result(routed, method):
    design, trials = Design(16, method=method), [noise((length, 3), seed=length) + 5 for length in LENGTHS]
    trials[0][-1, 1] = 1e9
    results = [analyze(x, design, hop=4, offset="first", backend=routed) for x in trials]
    for x, frames in zip(trials, results, strict=True):
        assert_close(frames, spectrum(x - x[0], 16, design.freqs, hop=4), 1e-12)


@pytest.mark.parametrize("reference", [None, 1, "all"])
def test_so_does_each_average(routed, reference):
    design, trials = Design(16, window="hann", scaling="density"), [noise((n, 3), seed=n) for n in LENGTHS]
    average(np.full((99, 3), np.nan), design, reference=reference, backend=routed)
    results = [average(x, design, reference=reference, backend=routed) for x in trials]
    for x, found in zip(trials, results, strict=True):
        assert_close(found.power, signal.welch(x.T, nperseg=16)[1], 1e-12)
        if reference:
            cross = found.cross[1] if reference == "all" else found.cross
            assert_close(cross, signal.csd(x[:, 1], x.T, nperseg=16)[1], 1e-12)


def test_threads_do_not_share_a_stream():
    design, trials = Design(16), [noise((2000, 3), seed=seed) for seed in range(24)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda x: analyze(x, design, hop=4, backend="cpu"), trials))
    for x, frames in zip(trials, results, strict=True):
        assert_close(frames, spectrum(x, 16, design.freqs, hop=4), 1e-12)
