"""Cross-spectra against scipy.signal.csd and coherence."""

import pickle

import cupy
import dask.array as da
import numpy as np
import pytest
from scipy import signal

import gpu_sdft.dask
from gpu_sdft import Averager, Design, average

from ..support import TOLERANCE, assert_close, noise

DESIGN = Design(32, fs=50, window="hann", scaling="density")


def related(shape, dtype="f8"):
    x = noise(shape, dtype)
    return x + np.roll(x.reshape(len(x), -1)[:, 0], 2).reshape(-1, *[1] * (x.ndim - 1))


def check(found, reference, x, tolerance, **options):
    """Both have time last, and broadcast."""
    options = {"fs": 50, "nperseg": 32} | options
    cross = signal.csd(reference, x, **options)[1]
    assert_close(found.cross, cross, tolerance)
    assert_close(found.response, cross / signal.welch(reference, **options)[1], 10 * tolerance)
    assert_close(found.coherence, signal.coherence(reference, x, **options)[1], 10 * tolerance)


@pytest.mark.filterwarnings("ignore:Input data is complex")
@pytest.mark.parametrize("dtype", ["f4", "f8", pytest.param("c16", marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("reference", [1, "external", "all"])
def test_equals_csd_and_coherence(backend, dtype, reference):
    x, outside = related((1500, 5), dtype), noise(1500, dtype, seed=1)
    design = Design(32, fs=50, window="hann", scaling="density", onesided=dtype != "c16", phase="origin")
    averager = Averager(design, hop=11, reference=reference, backend=backend, detrend="linear")
    for block, other in zip(np.split(x, [0, 1, 40, 900]), np.split(outside, [0, 1, 40, 900]), strict=True):
        averager.update(block, other if reference == "external" else None)
    found, lines = averager.spectrum(), x.T.astype(np.result_type(dtype, float))
    against = {1: lines[1], "external": outside.astype(lines.dtype), "all": lines[:, None]}[reference]
    tolerance = TOLERANCE["single" if dtype == "f4" else "double"]
    check(found, against, lines, tolerance, noverlap=21, detrend="linear")
    assert_close(found.power, signal.welch(lines, 50, nperseg=32, noverlap=21, detrend="linear")[1], tolerance)
    assert found.to_xarray().cross.dims[-2:] == ("channel", "frequency")


def test_a_pixel_as_the_reference(backend):
    x = noise((300, 3, 4), "u1")
    lines = np.moveaxis(x, 0, -1).astype(float)
    for reference in ((2, 1), 9, lines[2, 1]):
        check(average(x, DESIGN, reference=reference, backend=backend), lines[2, 1], lines, 1e-5)


def frames_of(x):
    return np.fft.rfft(np.lib.stride_tricks.sliding_window_view(x, 32, axis=0)[::16] * DESIGN.taps)


@pytest.mark.parametrize("method", ["refresh", "msdft"])
@pytest.mark.parametrize("reference", [0, "all"])
def test_pairs_use_the_frames_that_both_have(backend, method, reference):
    x, design = related((400, 3)), Design(32, method=method, window="hann", scaling="none")
    x[100, 0], x[250, 1] = np.nan, np.nan
    averager = Averager(design, reference=reference, backend=backend, detrend=None, memory=90)
    averager.update(x[:200])
    averager.reset([2])
    averager = pickle.loads(pickle.dumps(averager))
    averager.update(x[200:])
    x[:200, 2] = np.nan
    frames, found = frames_of(x), averager.spectrum()
    for first, second in [(0, 0), (0, 1), (0, 2), *[(1, 2), (2, 1)] * (reference == "all")]:
        both = np.isfinite(frames[:, [first, second], 0]).all(axis=1)
        a, b, weights = frames[both, first], frames[both, second], np.exp(np.arange(len(frames)) * 16 / 90)[both]
        cross, *powers = (np.average(each, 0, weights) for each in (a.conj() * b, abs(a) ** 2, abs(b) ** 2))
        pair = (first, second) if reference == "all" else second
        assert_close(found.cross[pair], cross, 1e-12)
        assert_close(found.response[pair], cross / powers[0], 1e-12)
        assert_close(found.coherence[pair], abs(cross) ** 2 / powers[0] / powers[1], 1e-12)


def test_an_external_reference_is_saved_and_checked(backend, tmp_path):
    x, outside = related((300, 2)), noise(300, seed=1)
    averager = Averager(DESIGN, reference="external", backend=backend)
    averager.update(x[:111], outside[:111])
    for wrong, message in ((None, "with every block"), (outside[:5], "each of the 189 samples")):
        with pytest.raises(ValueError, match=message):
            averager.update(x[111:], wrong)
    averager.save(tmp_path / "state")
    for each in (averager, Averager.load(tmp_path / "state")):
        each.update(x[111:], outside[111:])
        check(each.spectrum(), outside, x.T, 1e-12)


def test_a_reference_that_is_no_channel():
    averager = Averager(DESIGN, reference=3)
    with pytest.raises(ValueError, match=r"reference=3 is no channel of the shape \(3,\)"):
        averager.update(noise((50, 3)))
    assert (averager.shape, average(noise(50), DESIGN).cross) == (None, None)


@pytest.mark.parametrize("method", ["refresh", "msdft"])
@pytest.mark.parametrize("reference", [2, "all", noise(300, seed=1)], ids=["channel", "all", "external"])
def test_dask_equals_one_machine(method, reference):
    x, design = related((300, 4)) + 3, Design(16, method=method, window="hann")
    x[130, 1] = np.nan
    found = gpu_sdft.dask.average(da.from_array(x, (37, 3)), design, reference=reference, memory=100)
    expected = average(x, design, reference=reference, memory=100, backend="numpy")
    for name in ("power", "cross", "coherence", "response"):
        assert_close(getattr(found, name), getattr(expected, name), 1e-12)


@pytest.mark.cuda
def test_on_a_gpu(backend):
    x = related((300, 3))
    found = average(cupy.asarray(x), DESIGN, reference=x[:, 0], backend=backend)
    assert_close(found.cross.get(), signal.csd(x[:, 0], x.T, 50, nperseg=32)[1], 1e-12)


@pytest.mark.parametrize("channels", [1, 33])
def test_matrices_of_many_frames_on_several_threads(channels):
    x = related((9000, channels), "f4")
    found, lines = average(x, DESIGN, reference="all", backend="cpu", threads=3), x.T.astype(float)
    check(found, lines[:, None], lines, TOLERANCE["single"])


def test_threads_that_share_one_channels_bins_share_its_totals():
    x, outside = noise(9000), noise(9000, seed=1)
    design = Design(256, method="msdft", window="hann", scaling="density")
    found = average(x, design, reference=outside, detrend=None, backend="cpu", threads=2)
    check(found, outside, x, 1e-11, fs=1, nperseg=256, detrend=False)
    assert found.count == 69
