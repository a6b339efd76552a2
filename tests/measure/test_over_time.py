"""`take`, percentiles, centres and octave bands."""

import pickle

import cupy
import dask.array as da
import numpy as np
import pytest
from scipy import signal

import gpu_sdft.dask
from gpu_sdft import Averager, Bank, Design, average, find_tones, octave_bands

from ..support import ROOT, assert_close, noise
from .support import DESIGN, averaged, periodograms

ALL = 0, 10, 50, 99.5, 100


def check_percentiles(found, each, tolerance=1e-12):
    for q in found.percentiles:
        expected, given = np.nanpercentile(each, q, axis=0), cupy.asnumpy(found.percentile(q))
        if q in (0, 100):
            assert_close(given, expected, tolerance)
        else:
            assert np.abs(10 * np.log10(given / expected)).max() < 0.25


@pytest.mark.parametrize("method", ["refresh", "msdft"])
def test_each_take_has_its_own_frames(backend, method):
    x, design = noise((400, 3)), Design(32, method=method, window="hann", scaling="density")
    averager = Averager(design, hop=8, detrend=None, reference=0, percentiles=ALL, backend=backend)
    each, done = periodograms(x, design, 8, None), 0
    for block in np.split(x, [100, 103, 250]):
        averager.update(block)
        found, end = averager.take(), (averager.position - 32) // 8 + 1
        assert found.count.tolist() == [end - done] * 3
        if end == done:
            assert np.isnan([found.power, found.percentile(0), found.percentile(50), found.percentile(100)]).all()
        else:
            assert_close(found.power, each[done:end].mean(axis=0), 1e-12)
            assert_close(found.cross[0].real, found.power[0], 1e-12)
            check_percentiles(found, each[done:end], 1e-11)
        done = end


@pytest.mark.parametrize(
    ("dtype", "shape", "percentiles"),
    [
        ("f8", (), ALL),
        ("f4", (3, 7), ALL),
        ("i2", (2,), 100),
        pytest.param("c16", (9,), (0, 50), marks=pytest.mark.exhaustive),
    ],
)
def test_percentiles_are_numpys(routed, dtype, shape, percentiles):
    x = noise((3000, *shape), dtype)
    design = Design(
        32, bins=range(1, 16) if dtype == "f4" else None, window="hann", scaling="density", onesided=dtype != "c16"
    )
    found = averaged(x, design, routed, [7, 500], hop=8, memory=100, percentiles=percentiles)
    assert found.percentile(found.percentiles[0]).dtype == found.power.dtype
    check_percentiles(found, periodograms(x, design, 8), 1e-4 if dtype in ("f4", "i2") else 1e-11)


def test_a_frame_with_a_fault_is_in_no_percentile(backend):
    x = noise((900, 2))
    each = periodograms(x, DESIGN, 16)
    x[500, 1], each[30:32, 1] = np.inf, np.nan
    check_percentiles(average(x, DESIGN, percentiles=ALL, backend=backend), each, 1e-11)


@pytest.mark.parametrize("order", [1, -1])
def test_levels_far_apart(backend, order):
    """A fifth of the frames each: silent, 400 dB down, 200 dB down, 60 dB down, and loud."""
    x = (noise((5, 640)) * np.array([0, 1e-20, 1e-10, 1e-3, 1])[:, None]).ravel()[::order]
    found = averaged(x, DESIGN, backend, [700, 1500], hop=32, percentiles=(10, 30, 55, 70, 90))
    each = periodograms(x, DESIGN, 32)
    assert (found.percentile(10) == 0).all() and np.isnan(found.percentile(30)).all()
    for q in (55, 70, 90):
        assert np.abs(10 * np.log10(found.percentile(q) / np.percentile(each, q, axis=0))).max() < 0.25


def test_percentiles_are_saved_and_reset(backend):
    x, averager = noise((900, 2)), Averager(DESIGN, percentiles=ALL, backend=backend)
    averager.update(x[:320])
    averager.reset([1])
    averager = pickle.loads(pickle.dumps(averager))
    averager.update(x[320:])
    each = periodograms(x, DESIGN, 16)
    each[:20, 1] = np.nan
    check_percentiles(averager.spectrum(), each, 1e-11)
    assert averager.spectrum().to_xarray().power_percentile.dims == ("percentile", "channel", "frequency")


def test_a_file_with_percentiles_still_opens(backend):
    x = np.cos(np.arange(200.0)[:, None] ** 2 * [1, 2]) + 3
    averager = Averager.load(ROOT / "tests/data/percentiles-v2.sdft", backend)  # of the first 77 samples
    averager.update(x[77:])
    check_percentiles(averager.spectrum(), periodograms(x, averager.design, 4), 1e-11)


@pytest.mark.parametrize("method", ["refresh", "msdft"])
def test_percentiles_under_dask(method):
    x, design = noise((900, 4)) * np.logspace(0, 4, 900)[:, None], Design(32, method=method, scaling="density")
    found = gpu_sdft.dask.average(da.from_array(x, (130, 3)), design, detrend=None, percentiles=ALL)
    check_percentiles(found, periodograms(x, design, 16, None), 1e-11)


@pytest.mark.cuda
def test_percentiles_stay_on_the_device():
    x = noise((900, 2))
    found = average(cupy.asarray(x), DESIGN, percentiles=ALL)
    assert isinstance(found.percentile(50), cupy.ndarray)
    check_percentiles(found, periodograms(x, DESIGN, 16), 1e-11)


@pytest.mark.parametrize("wrong", [101, (50, -1), "50", [np.nan], [[1], [2, 3]], True])
def test_bad_percentiles_are_named(wrong):
    with pytest.raises(ValueError, match="percentiles must be numbers from 0 to 100"):
        Averager(DESIGN, percentiles=wrong)


def test_a_percentile_that_was_not_kept():
    with pytest.raises(ValueError, match=r"percentile 90 was not kept, only \[50.0\]; name it"):
        average(noise(99), DESIGN, percentiles=50).percentile(90)


def test_a_sweep_is_right_at_the_centres(backend):
    t, design = np.arange(3000) / 1000, Design(200, fs=1000, window="hann")
    bank = Bank(design, hop=200, backend=backend)
    found = find_tones(bank.process(signal.chirp(t, 100, 1, 140)), design).frequency
    assert np.abs(found - (100 + 40 * bank.centres)).max() < 0.1
    assert bank.centres[0] == pytest.approx(0.0995)


def test_a_fading_methods_centre_is_its_group_delay_back():
    bank = Bank(Design(64, fs=10, bins=[9], method="bandpass", sigma=-0.1), hop=50)
    bank.process(np.zeros(50))
    assert bank.centres == pytest.approx([(49 - 1 / np.expm1(0.1)) / 10])  # the mean age of a geometric series


def test_octave_bands_are_the_standards():
    thirds, octaves = octave_bands(25, 10_000), octave_bands(31.5, 16_000, 1)
    assert (thirds.shape, octaves.shape) == ((27, 2), (10, 2))
    assert thirds[[0, 16, -1]].ravel() == pytest.approx([22.387, 28.184, 891.25, 1122.0, 8912.5, 11220], rel=1e-4)
    assert octaves[[0, -1]].ravel() == pytest.approx([22.387, 44.668, 11220, 22387], rel=1e-4)
    assert np.array_equal(thirds[1:, 0], thirds[:-1, 1])
    assert octave_bands(1000, 1100, 6).ravel() == pytest.approx([1000, 1122.0], rel=1e-4)
    for wrong in ((1100, 1200), (100, 10), (0, 10), (10, 100, 0)):
        with pytest.raises(ValueError, match="widen the range|low|fraction"):
            octave_bands(*wrong)
