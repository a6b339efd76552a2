"""Averages of input whose sizes lie far apart."""

import numpy as np
import pytest
from scipy import signal

from gpu_sdft import Design, average

from ..support import assert_close, noise
from .support import averaged, periodograms


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("reference", [0, "all"])
def test_a_huge_sample_in_a_left_out_frame_is_left_out(routed, dtype, reference):
    x, design = noise((640, 2), dtype), Design(32, window="hann", scaling="density")
    x[:, 1] += x[:, 0]
    x[320:352] = 1e9, np.nan
    found = average(x, design, hop=32, reference=reference, backend=routed)
    rest, pair = np.delete(x, np.s_[320:352], axis=0).T.astype(float), (0, 1) if reference == "all" else 1
    options = {"nperseg": 32, "noverlap": 0}
    assert_close(found.coherence[pair], signal.coherence(*rest, **options)[1], 1e-5)
    assert_close(found.response[pair], signal.csd(*rest, **options)[1] / signal.welch(rest[0], **options)[1], 1e-5)


@pytest.mark.parametrize("cuts", [[], [9], [1, 10, 11, 3000]])
@pytest.mark.parametrize(("dtype", "level"), [("i4", 1e9), ("f8", 1e11)])
def test_a_small_tone_outlives_a_start_far_from_its_level(routed, cuts, dtype, level):
    x = np.rint(level + 5 * np.cos(0.3 * np.arange(8000))).astype(dtype)
    x[:10] = 0
    design = Design(64, fs=100, window="hann", scaling="density")
    each = periodograms(x, design, 32)
    expected = np.average(each, 0, np.exp(np.arange(len(each)) * 0.32))
    assert_close(averaged(x, design, routed, cuts, memory=1, precision="single").power, expected, 1e-5)


def test_so_it_does_with_a_method_that_has_no_window(backend):
    x = np.rint(1e9 + 5 * np.cos(0.3 * np.arange(8000))).astype("i4")
    x[:10] = 0
    design = Design(64, fs=100, bins=[2, 3, 4], method="msdft", scaling="density")
    each = periodograms(x, design, 32)
    expected = np.average(each, 0, np.exp(np.arange(len(each)) * 0.32))
    assert_close(averaged(x, design, backend, [9], memory=1).power, expected, 1e-5)


def test_a_power_that_fits_does_not_overflow_on_the_way(routed):
    x = (1e15 * np.cos(2 * np.pi * 3 * np.arange(2**17) / 2**16)).astype("f4")
    found = average(x, Design(2**16, bins=[2, 3], window="hann"), backend=routed)
    assert_close(found.power, np.array([1e30 / 16, 1e30 / 4]), 1e-5)


@pytest.mark.parametrize("method", ["refresh", "msdft"])
def test_a_long_fault_in_one_block_leaves_the_average_as_it_was(routed, method):
    x = np.r_[noise(2000), np.full(38_000, np.nan)].astype("f4")
    design = Design(64, fs=1000, bins=range(8), method=method, window="hann", scaling="density")
    each = periodograms(x[:2000], design, 32, None)
    expected = np.average(each, 0, np.exp(np.arange(len(each)) * 0.032 / 0.3))
    assert_close(average(x, design, memory=0.3, detrend=None, backend=routed).power, expected, 1e-5)
