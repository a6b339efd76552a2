"""Dask: equal to one machine for any chunking, and on a real cluster."""

import os
import signal
import warnings

import cupy
import dask
import dask.array as da
import numpy as np
import pytest
import xarray
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import welch

import gpu_sdft.dask
from gpu_sdft import METHODS, Design, analyze, average
from gpu_sdft.dask import analyze as lazily

from .support import assert_close, noise, spectrum


def chunks(length):
    cuts = st.lists(st.integers(0, length), max_size=6)
    return cuts.map(lambda cuts: tuple(np.diff([0, *sorted(cuts), length]).tolist()))


@settings(max_examples=40)
@given(
    st.tuples(chunks(2), chunks(150), chunks(3)),
    st.sampled_from(("refresh",) * 6 + METHODS),
    st.sampled_from(["newest", "origin"]),
    st.fixed_dictionaries(
        {
            "hop": st.sampled_from([1, 7, 60, 200]),
            "output": st.sampled_from(["complex", "band"]),
            "offset": st.sampled_from([None, "first", "median", [1.0, 2.0, 3.0]]),
            "start": st.sampled_from([0, 2**33 + 5]),
        }
    ),
)
@pytest.mark.exhaustive
def test_any_chunking_equals_one_machine(backend, chunking, method, phase, options):
    x, design = noise((2, 150, 3)), Design(20, method=method, bins=[1, 4], window="hann", phase=phase)
    frames, expected = (
        lazily(da.from_array(x, chunking), design, axis=1, backend=backend, **options),
        analyze(x, design, axis=1, backend="numpy", **options),
    )
    assert (frames.shape, frames.dtype) == (expected.shape, expected.dtype)
    assert_close(frames.compute(), expected, 1e-12)


def test_it_is_lazy_and_the_default_method_reads_only_nearby_chunks():
    read = []

    def load(block, block_id):
        read.append(block_id[0])
        return block

    frames = lazily(da.ones((1000, 2), chunks=(100, 2)).map_blocks(load, meta=np.ones((0, 0))), Design(16))
    assert not read
    assert_close(frames[-1, :, 0].compute(), np.ones(2), 1e-12)
    assert sorted(read) == [8, 9]


@pytest.mark.parametrize("algorithm", ["auto", "recursion", "sums", "fft"])
@pytest.mark.parametrize(("shape", "hop"), [((200, 1), 1), ((3000, 9), 3)])
def test_a_nan_lasts_as_long_as_on_one_machine(algorithm, shape, hop):
    x, options = noise(shape), {"hop": hop, "algorithm": algorithm}
    x[41] = np.nan
    frames = lazily(da.from_array(x, (len(x) // 28, 7)), Design(20), **options).compute()
    assert np.array_equal(np.isnan(frames), np.isnan(analyze(x, Design(20), **options)))


@pytest.mark.cuda
@pytest.mark.parametrize("method", ["refresh", "msdft"])
def test_chunks_may_be_cupy_arrays(method):
    x = noise((90, 4))
    on_device = da.from_array(x, (25, 2)).map_blocks(cupy.asarray, meta=cupy.empty((0, 0)))
    frames = lazily(on_device, Design(16, method=method), offset="first")
    assert isinstance(frames._meta, cupy.ndarray)
    assert all(isinstance(block, cupy.ndarray) for block in dask.compute(*frames.to_delayed().ravel()))
    on_host = frames.map_blocks(cupy.asnumpy, meta=np.empty((0, 0, 0), complex))
    assert_close(on_host.compute(), spectrum(x - x[0], 16, np.arange(9) / 16), 1e-12)


def test_xarray_keeps_its_labels():
    times = np.datetime64("2024-01-01") + np.arange(50) * np.timedelta64(250, "ms")
    coords = {"sensor": ["a", "b"], "time": times, "depth": ("sensor", [3, 9])}
    x = xarray.DataArray(noise((2, 50)), coords, ("sensor", "time"), "strain", {"site": "north"})
    frames = lazily(x.chunk(time=20), Design(8, fs=4), hop=10)
    assert (frames.dims, frames.name, frames.attrs) == (
        ("time", "sensor", "frequency"),
        "strain",
        {"site": "north"},
    )
    assert np.array_equal(frames.time, times[9::10]) and frames.depth.values.tolist() == [3, 9]
    assert_close(frames.sel(sensor="b", frequency=1).values, spectrum(x.values[1], 8, [0.25], hop=10)[:, 0], 1e-12)
    assert lazily(x, Design(8, fs=4), output="peak", axis="time").dims == ("time", "sensor")


@pytest.mark.parametrize(
    ("options", "message"), [({"hop": 0}, "hop"), ({"axis": 2}, "axis 2"), ({"offset": [1, 2]}, "offset")]
)
def test_bad_options_fail_before_any_work(options, message):
    with pytest.raises(ValueError, match=message):
        lazily(da.ones((10, 3)), Design(4), **options)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["refresh", "stabilized"])
def test_zarr_to_zarr_survives_a_killed_worker(tmp_path, method):
    x, design, marker = noise((4000, 8)), Design(32, method=method), str(tmp_path / "killed")
    da.from_array(x, (250, 4)).to_zarr(str(tmp_path / "in.zarr"))

    def kill_once(block, block_id):
        if block_id[:2] == (9, 1) and not os.path.exists(marker):
            open(marker, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster),
    ):
        frames = lazily(da.from_zarr(str(tmp_path / "in.zarr")), design, hop=10)
        frames.map_blocks(kill_once, meta=frames._meta).to_zarr(str(tmp_path / "out.zarr"))
    assert os.path.exists(marker)
    assert_close(da.from_zarr(str(tmp_path / "out.zarr")).compute(), analyze(x, design, hop=10, backend="numpy"), 1e-12)


@pytest.mark.parametrize("method", ["refresh", "msdft"])
@pytest.mark.parametrize("offset", ["first", "median"])
def test_a_masked_first_sample_counts_as_nan(backend, method, offset):
    x = np.ma.masked_array(noise((60, 2), "i4"), np.arange(120).reshape(60, 2) == 0)
    x.data[0, 0] = -9999
    level = x[0].filled(0) if offset == "first" else np.ma.median(x, axis=0).data
    options = {"offset": offset, "nonfinite": "zero", "backend": backend}
    frames = lazily(da.from_array(x, (25, 1)), Design(8, method=method), **options)
    assert frames.compute().dtype == frames.dtype
    assert_close(frames.compute(), spectrum((x - level).filled(0), 8, np.arange(5) / 8), 1e-5)


def volts(times, **attributes):
    return xarray.DataArray(noise(100), {"time": ("time", times, attributes)}, attrs={"units": "V", "site": "north"})


@pytest.mark.parametrize(
    ("x", "fs", "message", "unit"),
    [
        (volts(np.arange(100) / 1000), 1, "gives 1000 Hz, but the design has fs=1;", "cycles/sample"),
        (volts(np.arange(100), units="ms"), 500, "gives 1000 Hz, but the design has fs=500", "Hz"),
        (volts(np.arange(100).astype("M8[ms]")), 1, "gives 1000 Hz", "cycles/sample"),
        (volts(np.r_[0:50, 51:101] / 1000), 1000, "is uneven.*990 Hz", "Hz"),
    ],
)
def test_a_time_coordinate_that_contradicts_the_rate_warns(x, fs, message, unit):
    with pytest.warns(UserWarning, match=message):
        assert lazily(x, Design(8, fs=fs)).frequency.units == unit


@pytest.mark.parametrize(
    ("times", "fs", "unit"),
    [(np.arange(100), 1, "cycles/sample"), (np.arange(100), 50, "Hz"), (np.arange(100.0), 1, "Hz"),
     (np.arange(100, dtype="f4") / 300, 300, "Hz")],
)  # fmt: skip
def test_units_say_what_the_result_holds(times, fs, unit):
    with warnings.catch_warnings(action="error"):
        results = [
            lazily(volts(times), Design(8, fs=fs), output=each) for each in ("magnitude", "power", "band", "peak")
        ]
    assert [each.attrs.get("units") for each in results] == ["V", None, None, unit]
    assert (results[0].frequency.units, results[1].site) == (unit, "north")


@settings(max_examples=25)
@given(
    st.tuples(chunks(2), chunks(150), chunks(3)),
    st.sampled_from(("refresh",) * 4 + ("dft", "msdft", "bandpass")),
    st.fixed_dictionaries(
        {
            "hop": st.sampled_from([None, 1, 7, 60]),
            "detrend": st.sampled_from([None, "constant"]),
            "memory": st.sampled_from([None, 30.0]),
        }
    ),
)
@pytest.mark.exhaustive
def test_an_average_equals_one_machines_for_any_chunking(backend, chunking, method, options):
    x, design = noise((2, 150, 3)) + 5, Design(12, method=method, bins=[1, 4], window="hann")
    x[1, 100, 2] = np.nan
    found = gpu_sdft.dask.average(da.from_array(x, chunking), design, axis=1, backend=backend, **options)
    expected = average(x, design, axis=1, backend="numpy", **options)
    assert np.array_equal(found.count, expected.count)
    assert_close(found.power, expected.power, 1e-12)


def test_an_average_finds_a_data_arrays_time():
    x = xarray.DataArray(noise((2, 300), "i4") + 2**27, dims=("sensor", "time")).chunk(time=70)
    found = gpu_sdft.dask.average(x, Design(32, window="hann", scaling="density"))
    assert found.power.dtype == np.float32
    assert_close(found.power, welch(x.values.astype(float), nperseg=32)[1], 1e-5)
