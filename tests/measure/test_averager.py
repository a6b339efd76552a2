"""`Averager` against scipy.signal.welch."""

import pickle

import cupy
import numpy as np
import pytest
from scipy import signal

from gpu_sdft import METHODS, Averager, Design, average

from ..support import TOLERANCE, assert_close, noise, spectrum
from .support import DESIGN, averaged, periodograms, welch


@pytest.mark.parametrize("size", [32, 33])
def test_the_defaults_are_scipys(backend, size):
    x = noise((500, 3)) + 4
    found = average(x, Design(size, fs=50, window="hann", scaling="density"), backend=backend)
    freqs, power = signal.welch(x.T, 50, nperseg=size)
    assert_close(found.freqs, freqs, 1e-15)
    assert_close(found.power, power, 1e-12)


@pytest.mark.parametrize("detrend", [None, "constant", "linear"])
@pytest.mark.parametrize(
    ("size", "hop", "shape", "dtype"),
    [
        (32, 16, (), "f8"),
        (50, 7, (3, 4), "f4"),
        (33, 1, (2,), "c8"),
        pytest.param(74, 100, (9,), "c16", marks=pytest.mark.exhaustive),
        (160, 40, (5,), "u1"),
    ],
)
def test_equals_welch_at_any_hop(routed, detrend, size, hop, shape, dtype):
    x = noise((600, *shape), dtype)
    design = Design(size, fs=50, window="hann", scaling="density", onesided=dtype[0] != "c")
    found = averaged(x, design, routed, [0, 1, 2, 40, 333], hop=hop, detrend=detrend)
    precision = "double" if dtype in ("f8", "c16") else "single"
    assert_close(found.power, welch(x, design, hop, detrend), TOLERANCE[precision])
    assert found.power.dtype == {"single": "f4", "double": "f8"}[precision]
    assert np.array_equal(found.count, np.full(shape, (600 - size) // hop + 1))


@pytest.mark.parametrize("algorithm", ["fft", "sums"])
@pytest.mark.parametrize(("dtype", "level"), [("f4", 1e5), ("i4", 2**30), ("u2", 60000)])
def test_a_large_level_costs_no_accuracy(backend, algorithm, dtype, level):
    x = (3 * noise((5000, 2)) + level + 10 * np.sin(np.arange(5000) / 3000)[:, None]).astype(dtype)
    design = Design(1024, bins=range(12), window="hann", scaling="density")
    for detrend in ("constant", "linear"):
        found = average(
            x, design, backend=backend, detrend=detrend, algorithm="auto" if backend == "numpy" else algorithm
        )
        assert_close(found.power, welch(x - float(level), design, 512, detrend), 1e-5)


def test_any_frequency_any_window_and_raw_edges(backend):
    x, taps = noise((300, 3)) + 2, signal.get_window(("kaiser", 6), 40)
    windows = signal.detrend(np.lib.stride_tricks.sliding_window_view(x, 40, axis=0)[::20], type="constant")

    def power(taps, cycles):
        return (np.abs(windows * taps @ np.exp(-2j * np.pi * np.outer(range(40), cycles))) ** 2).mean(
            0
        ) / taps.sum() ** 2

    found = average(x, Design(40, method="dft", window=taps, freqs=[0.013, 0.3]), backend=backend)
    assert_close(found.power, power(taps, [0.013, 0.3]), 1e-12)
    found = average(x, Design(40, window="hann", bins=[1, 2, 3], edges="raw"), backend=backend)
    assert_close(found.power[:, 1:2], power(signal.get_window("hann", 40), [0.05]), 1e-12)
    assert_close(found.power[:, ::2], power(np.ones(40), [0.025, 0.075]), 1e-12)


@pytest.mark.parametrize("method", ["refresh", "msdft"])
def test_exponential_memory(routed, method):
    x, design = noise((900, 3)), Design(32, fs=50, method=method, window="hann", scaling="density")
    each = periodograms(x, design, 8, None)
    weights = np.exp(-np.arange(len(each))[::-1] * 8 / 50 / 1.5)
    found = averaged(x, design, routed, [5, 100, 101, 500], hop=8, memory=1.5, detrend=None)
    assert_close(found.power, np.average(each, 0, weights), 1e-12)
    assert found.count.tolist() == [len(each)] * 3


@pytest.mark.parametrize(("method", "detrend"), [("refresh", None), ("refresh", "linear"), ("msdft", None)])
def test_a_window_with_a_fault_is_left_out(routed, method, detrend):
    x, design = noise((400, 4)), Design(32, method=method, window="hann", scaling="density")
    each = periodograms(x, design, 8, detrend)
    x[96, 1], x[203, 2], x[:, 3] = np.nan, np.inf, np.nan
    clear = np.isfinite(np.lib.stride_tricks.sliding_window_view(x, 32, axis=0)[::8]).all(axis=-1)
    found = averaged(x, design, routed, [100], hop=8, detrend=detrend)
    assert found.count.tolist() == clear.sum(axis=0).tolist() == [47, 43, 43, 0]
    assert_close(found.power[:3], np.array([each[clear[:, c], c].mean(axis=0) for c in range(3)]), 1e-12)
    assert np.isnan(found.power[3]).all()


@pytest.mark.parametrize("method", [each for each in METHODS if each not in ("refresh", "dft")])
def test_a_recurrence_starts_after_its_warm_up_and_loses_one_level(backend, method):
    x, design = noise((400, 2)) + 1000, Design(16, method=method, bins=[0, 1, 5])
    centred, response = x - np.median(x, axis=0), design.impulse_response(400)
    frames = [centred[:end][::-1].T @ response[:end] for end in range(design.warmup, 401, 8)]
    assert_close(average(x, design, backend=backend).power, np.mean(np.abs(frames) ** 2, axis=0), 1e-11)
    with pytest.raises(ValueError, match="'linear' needs a window"):
        Averager(design, detrend="linear")


def test_sums_stay_accurate_after_a_billion_frames(backend, tmp_path):
    x, averager = noise((4128, 2), "f4"), Averager(DESIGN, backend=backend)
    averager.update(x[:32])
    averager.save(tmp_path / "state")
    members = dict(np.load(tmp_path / "state"))
    np.savez(tmp_path / "old.npz", **members | {"totals": members["totals"] * 1e9})
    old = Averager.load(tmp_path / "old.npz", backend)
    old.update(300 * x[32:])
    x[32:] *= 300
    each = periodograms(x, DESIGN, 16)
    assert_close(old.spectrum().power, np.average(each, 0, [1e9, *[1] * 256]), 1e-5)
    assert old.spectrum().count.tolist() == [10**9 + 256] * 2


@pytest.mark.parametrize("method", ["refresh", "msdft"])
@pytest.mark.parametrize("how", ["copy", "pickle", "file"])
def test_an_average_continues_from_a_copy(backend, method, how, tmp_path):
    def duplicate(averager):
        averager.save(tmp_path / "state")
        ways = {"copy": averager.copy(), "pickle": pickle.loads(pickle.dumps(averager))}
        return ways.get(how) or Averager.load(tmp_path / "state", "cpu")

    x, design = noise((300, 2, 3), "i2"), Design(32, method=method, window="hann", scaling="density")
    averager = duplicate(Averager(design, hop=5, detrend=None, backend=backend))
    averager.update(x[:111])
    twin = duplicate(averager)
    averager.update(x)
    assert_close(twin.spectrum().power, welch(x[:111], design, 5, None), 1e-5)
    twin.update(x[111:])
    assert (twin.position, twin.shape) == (300, (2, 3))
    assert_close(twin.spectrum().power, welch(x, design, 5, None), 1e-5)


@pytest.mark.parametrize("method", ["refresh", "msdft"])
def test_reset(backend, method):
    x, design = noise((320, 2), "u1"), Design(32, method=method, window="hann", scaling="density")
    averager = Averager(design, backend=backend, detrend=None)
    averager.update(x[:150])
    averager.reset([1])
    averager.update(x[150:])
    expected = [welch(x[:, 0], design, 16, None), welch(x[160:, 1], design, 16, None)]
    assert_close(averager.spectrum().power, np.array(expected), 1e-5)
    averager.reset()
    assert (averager.position, np.isnan(averager.spectrum().power).all()) == (0, True)
    averager.update(x[:, 0])
    assert_close(averager.spectrum().power, expected[0], 1e-5)


def test_a_spectrum_is_a_value(backend):
    x, averager = noise((100, 2)), Averager(DESIGN, backend=backend)
    averager.update(x[:31])
    assert averager.spectrum().count.tolist() == [0, 0] and np.isnan(averager.spectrum().power).all()
    averager.update(x[31:])
    found = averager.spectrum()
    averager.update(x)
    assert_close(found.to_xarray().power.sel(channel=1).values, welch(x[:, 1], DESIGN, 16), 1e-12)
    with pytest.raises(ValueError, match="read-only"):
        found.power[0] = 0


def test_bad_input_changes_nothing(backend):
    x, averager = noise((100, 2)), Averager(DESIGN, backend=backend)
    averager.update(x[:50])
    for block, error in ((np.zeros((50, 3)), ValueError), (np.zeros((50, 2), complex), TypeError)):
        with pytest.raises(error):
            averager.update(block)
    averager.update(x[50:])
    assert_close(averager.spectrum().power, welch(x, DESIGN, 16), 1e-12)
    with pytest.raises(ValueError, match="has 2 samples in time.*needs 32"):
        average(x.T, DESIGN, backend=backend)


@pytest.mark.parametrize("option", [{"hop": 0}, {"detrend": "mean"}, {"memory": -1}, {"algorithm": "recursion"}])
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        Averager(DESIGN, **option)


@pytest.mark.cuda
@pytest.mark.parametrize("method", ["refresh", "msdft"])
def test_the_spectrum_lives_where_the_input_does(backend, method):
    x, design = noise((200, 3)), Design(16, method=method)
    found = average(cupy.asarray(x), design, backend=backend, detrend=None)
    assert_close(found.power.get(), (np.abs(spectrum(x, 16, design.freqs, hop=8)[1:]) ** 2).mean(axis=0), 1e-12)


@pytest.mark.cuda
def test_on_a_gpu_only_samples_go_up(machine):
    x, averager = noise((300, 2)), Averager(DESIGN, backend="cuda")
    averager.update(x)
    machine.counts.clear()
    averager.update(x)
    assert machine.counts["copy"] == 1
