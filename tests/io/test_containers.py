"""HDF5, MAT, .npz and Zarr: which array is taken, and what its neighbours state."""

import io
import json
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io
import xarray
import zarr

from gpu_sdft import LimitExceeded
from gpu_sdft.io import ReadError, open_recording

from ..support import h5py, noise
from .support import (
    NAMES,
    TIMES,
    X,
    assert_reads,
    write_hdf5,
    write_mat,
    write_npz,
    write_zarr,
)

pytestmark = pytest.mark.usefixtures("short_reads")


@pytest.fixture(params=[write_hdf5, write_npz, write_mat, write_zarr])
def saved(request, tmp_path):
    return lambda arrays: request.param(tmp_path / "file", arrays)


@pytest.mark.parametrize(
    ("arrays", "fs", "names"),
    [
        ({"anything": X}, None, None),
        ({"x": X, "Fs": 200}, 200, None),
        ({"x": X.T, "dt_ms": 5.0}, 200, None),
        ({"run/x": X.T, "run/t": TIMES, "run/channel_names": NAMES}, 200, NAMES),
        ({"x": X, "time": 1_700_000_000 * 10**9 + np.arange(600) * 5_000_000}, 200, None),
        ({"x": X, "time_ms": np.arange(600) * 5, "gains": np.ones(3), "heart_rate": 72}, 200, None),
        ({"data/x": X, "meta/SamplingRate": 200.0}, 200, None),
        ({"ecg": X, "ecg_fs": 200, "gsr": np.ones(99), "gsr_fs": 4}, 200, None),
        ({"x": X, "time": np.arange(600) // 10 * 0.05, "sample_rate": 200}, 200, None),
        ({"x": X, "timestamps_ticks": np.arange(600)}, None, None),
    ],
)
def test_the_obvious_array_with_what_its_neighbours_state(saved, arrays, fs, names):
    assert_reads(open_recording(saved(arrays)), fs, names=names)


def test_a_signal_may_be_named_for_its_domain(saved):
    assert_reads(open_recording(saved({"bearing_time": X[:, 0], "rpm": 1796})), None, X[:, :1])


def test_or_for_a_rate_of_something_else(saved):
    assert_reads(open_recording(saved({"rate": X[:, 0], "fs": 200})), 200, X[:, :1])


def test_a_groups_channels_are_in_natural_order(saved):
    recording = open_recording(saved({"g/ch10": X[:, 2], "g/ch2": X[:, 1], "g/ch1": X[:, 0]}), dataset="g")
    assert_reads(recording, None, names=("ch1", "ch2", "ch10"))


def test_with_no_obvious_array_they_are_listed(saved):
    path = saved({"a/x": X, "a/fs": 200, "b/x": X[:400, :2], "b/fs": 50})
    with pytest.raises(ReadError, match=r"`dataset` with one of 'a/x' \(600, 3\), 'b/x' \(400, 2\)"):
        open_recording(path)
    assert_reads(open_recording(path, dataset="b/x"), 50, X[:400, :2])
    assert_reads(open_recording(path, dataset="/a", channels=[2]), 200, X[:, 2:], ("ch2",))
    with pytest.raises(ReadError, match="no one array 'x'"):
        open_recording(path, dataset="x")


def test_single_channels_are_joined_only_at_one_rate(saved):
    path = saved({"u": X[:, 0], "v": X[:, 1], "w": X[:300, 2], "t": TIMES})
    assert_reads(open_recording(path, dataset="v,u"), 200, X[:, 1::-1], ("v", "u"))
    with pytest.raises(ReadError, match="differ in rate or length: 'u'.*600 samples.*'w'.*300"):
        open_recording(path, dataset="u,w")


def test_nor_are_channels_whose_timestamps_differ(saved):
    path = saved({"a/x": X[:, 0], "a/t": TIMES, "b/x": X[:, 1], "b/t": 4 * TIMES})
    with pytest.raises(ReadError, match="200 Hz.*50 Hz"):
        open_recording(path, dataset="a/x,b/x")


def test_the_time_axis(saved):
    wide = noise((40, 90), "c8")
    assert_reads(open_recording(saved({"x": wide, "time": TIMES[:40]})), 200, wide)
    guessed = open_recording(path := saved({"x": wide}))
    assert (guessed.samples, guessed.is_complex, "axis 1 is taken as time" in guessed.notes[0]) == (90, True, True)
    assert_reads(open_recording(path, axis=0), None, wide)
    video = noise((5, 6, 30), "u1")
    assert_reads(open_recording(saved({"x": video, "t": TIMES[:30]})), 200, np.moveaxis(video, 2, 0))


@pytest.mark.parametrize(
    ("attributes", "fs"),
    [
        ({"x": {"sample_rate": 0.2, "sample_rate_units": "kHz"}}, 200),
        ({"/": {"SampleRate": "200 Hz"}}, 200),
        ({"x": {"dt": 5, "dt.uom": "ms"}}, 200),
        ({"x": {"dt": 5, "dt_unit": "jiffies"}, "/": {"fs": 1}}, None),
        ({"x": {"dx": 5, "SpatialSamplingInterval": 1.02}}, None),
        ({"start": {"rate": 200}}, 200),
        ({"/": {"fs": 1}, "x": {"fs": 200}}, 200),
        ({"x": {"fs": [200, 200, 50]}}, None),
        ({"setup": {"OutputDataRate": 200}}, 200),
    ],
)
def test_hdf5_attributes(tmp_path, attributes, fs):
    assert_reads(open_recording(write_hdf5(tmp_path / "a", {"x": X, "start": 0.0}, attributes)), fs)


@pytest.mark.parametrize("write", [write_hdf5, write_npz])
def test_an_array_of_records_is_a_table(tmp_path, write):
    records = np.rec.fromarrays([TIMES, *X.T], names=["time", *NAMES])
    assert_reads(open_recording(write(tmp_path / "a", {"log": records})), 200, names=NAMES)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["netcdf", "zarr"])
def test_what_xarray_saves(tmp_path, kind):
    pytest.importorskip("h5py" if kind == "netcdf" else "zarr")
    values = noise((6, 6), "i2") / 4 + 10  # square, so that only the dimensions' names tell which is time
    values[1, 2], times = np.nan, np.datetime64("2030-01-01") + np.arange(6) * np.timedelta64(5, "ms")
    data = xarray.Dataset({"speed": (("station", "time"), values)}, {"station": list("abcdef"), "time": times})
    encoding = {"speed": {"dtype": "i2", "scale_factor": 0.25, "add_offset": 10.0, "_FillValue": -999}}
    data.to_zarr(tmp_path / "a", encoding=encoding) if kind == "zarr" else data.to_netcdf(
        tmp_path / "a", engine="h5netcdf", encoding=encoding
    )
    recording = open_recording(tmp_path / "a")
    assert (recording.fs, recording.names) == (200, tuple("abcdef"))
    assert np.array_equal(recording.read(), values.T, equal_nan=True)


def test_a_mat_file_of_version_7_3(tmp_path):
    signal = noise((50, 2), "c16")
    with h5py.File(tmp_path / "a", "w", userblock_size=512) as file:
        file["x"], file["fs"] = signal.T.copy().view([("real", "f8"), ("imag", "f8")]), [[200.0]]
        for name in ("left", "right"):
            file[f"#refs#/{name}"] = np.array([[ord(letter)] for letter in name], "u2")
            file[f"#refs#/{name}"].attrs["MATLAB_class"] = np.bytes_("char")
        file.create_dataset("labels", data=[[file["#refs#/left"].ref, file["#refs#/right"].ref]], dtype=h5py.ref_dtype)
        file["labels"].attrs["MATLAB_class"] = np.bytes_("cell")
    with open(tmp_path / "a", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_reads(open_recording(tmp_path / "a"), 200, signal, ("left", "right"))
    assert_reads(open_recording(tmp_path / "a", axis=0), 200, signal, ("left", "right"))


def test_older_mat_files(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"A": X[:, :1], "Tinterval": 0.005}, format="4")
    assert_reads(open_recording(tmp_path / "a.mat"), 200, X[:, :1])
    scipy.io.savemat(tmp_path / "a.mat", {"movie": (movie := noise((4, 5, 30), "u1"))})
    assert_reads(open_recording(tmp_path / "a.mat"), None, np.moveaxis(movie, 2, 0))


def test_an_uncompressed_npz_in_fortran_order(tmp_path):
    np.savez(tmp_path / "a.npz", notes="first", x=np.asfortranarray(X).astype(">f4"), fs=200)
    assert_reads(open_recording(tmp_path / "a.npz"), 200)


class Alarm:
    def __reduce__(self):
        return pytest.fail, ("something was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", x=X, channel_names=np.array([Alarm()] * 3), fs=np.array(Alarm()))
    assert_reads(open_recording(tmp_path / "a.npz"), None)
    with pytest.raises(ReadError, match="holds object"):
        open_recording(tmp_path / "a.npz", dataset="channel_names")

    store = write_zarr(tmp_path / "a.zarr", {"x": X})
    metadata = json.loads((store / "x/.zarray").read_text()) | {"compressor": None, "filters": [{"id": "pickle"}]}
    (store / "x/.zarray").write_text(json.dumps(metadata))
    (store / "x/0.0").write_bytes(pickle.dumps(Alarm()))
    with pytest.raises(ReadError, match="no array of samples"):
        open_recording(store)


def test_a_file_that_claims_too_much_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**12, 8), "f4", chunks=(1024, 8))
    zarr.create_array(tmp_path / "a.zarr", shape=(10**12, 8), dtype="f4", chunks=(1024, 8))
    scipy.io.savemat(tmp_path / "a.mat", {"x": np.zeros(2**27, "u1")}, do_compression=True)
    for name in ("a.h5", "a.zarr", "a.mat"):
        with pytest.raises(LimitExceeded, match="300 times what is stored"):
            open_recording(tmp_path / name)
    np.lib.format.write_array_header_1_0(
        header := io.BytesIO(), {"descr": "<f4", "fortran_order": False, "shape": (10**12,)}
    )
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("x.npy", header.getvalue())
    with pytest.raises(ReadError, match="claims the shape"):
        open_recording(tmp_path / "a.npz")


def test_other_files_are_not_followed(tmp_path):
    X.tofile(tmp_path / "elsewhere")
    with h5py.File(tmp_path / "a", "w") as file:
        file.create_dataset("x", X.shape, "f4", external=[(str(tmp_path / "elsewhere"), 0, X.nbytes)])
    with pytest.raises(ReadError, match="kept in other files"):
        open_recording(tmp_path / "a").read()
