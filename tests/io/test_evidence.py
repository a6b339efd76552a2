"""How a rate, a time axis and a scale are chosen, and what is said about it."""

import gzip
import json
import struct

import numpy as np
import pandas
import pytest
import soundfile
import xarray
import zarr

from gpu_sdft import LimitExceeded
from gpu_sdft.io import ReadError, open_recording
from gpu_sdft.summary import summarize

from ..support import assert_close, command, h5py, noise
from .support import NAMES, TIMES, X, assert_reads, write_edf, write_hdf5, write_mat, write_npz

TRIALS = noise((5, 3, 200), "f4")
END_TO_END = TRIALS.swapaxes(1, 2).reshape(-1, 3)


@pytest.fixture
def opened(tmp_path):
    return lambda arrays, attributes=None, **options: open_recording(
        write_hdf5(tmp_path / "a", arrays, attributes), **options
    )


@pytest.mark.parametrize(
    ("arrays", "fs", "source", "other"),
    [
        ({"spec/rate": 1e8, "header/dt": 0.005, "header/offsets": np.ones(70)}, 200, "header/dt", "spec/rate"),
        ({"sr": 200, "rate": 25}, 200, "'sr'", "25 Hz"),
        ({"adc_sample_rate": 48000, "settings/fs": 200}, 200, "settings/fs", "48000 Hz"),
        ({"fs": 200, "settings/sample_rate": 1000}, 200, "'fs'", "1000 Hz"),
        ({"fs": 1000, "sample_rate": 200, "time": TIMES}, 200, "borne out by the timestamps", "1000 Hz"),
        ({"fs": 1000, "sample_rate": 200, "duration": 3.0}, 200, "fits the stated duration", "1000 Hz"),
        ({"fs": 1000, "time_s": TIMES}, 200, "the timestamps in 'time_s'", "1000 Hz"),
        ({"fs": 1000, "sample_rate": 200}, None, None, "200 Hz"),
    ],
)
def test_rates_that_disagree_are_weighed_and_the_others_named(opened, arrays, fs, source, other):
    recording = opened({"x": X} | arrays)
    assert (recording.fs, recording.fs_source and source in recording.fs_source) == (fs, source and True)
    assert [other in note for note in recording.notes if "`fs` picks" in note] == [True]
    given = opened({"x": X} | arrays, fs=7)
    assert (given.fs_source, [note for note in given.notes if "`fs` picks" in note]) == ("--fs", [])


def test_a_stated_step_beats_our_rounding_of_the_timestamps(opened):
    step = 1 / 3215.85
    times = 1.6e9 + np.cumsum(step * (1 - 6e-4 + 2e-3 * np.sin(np.arange(600) / 95.5)))
    assert opened({"x": X, "gps_time": times}, {"x": {"dT": step}}).fs == pytest.approx(3215.85, rel=1e-9)


def test_a_tables_header_is_weighed_in_the_same_way(tmp_path):
    rows = "\n".join(f"{a},{b}" for a, b, _ in X)
    (tmp_path / "a.csv").write_text(f"# ADC sample rate: 48 kHz\n# Sampling rate = 200 Hz\na,b\n{rows}")
    recording = open_recording(tmp_path / "a.csv")
    assert (recording.fs, recording.fs_source) == (200, "'Sampling rate' in the header")
    assert "48000 Hz" in recording.notes[0]


def test_info_and_the_report_say_where_the_rate_came_from(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {"x": X, "sr": 200, "rate": 25, "marks": np.ones(9)})
    shown = command("info", path).stdout
    assert all(
        part in shown for part in ("600 samples of 3 channels", "rate: 200 Hz ('sr')", "25 Hz ('rate')", "'marks' (9,)")
    )
    assert json.loads(command("analyze", path, "--json").stdout)["fs_source"] == "'sr'"
    assert "the rate is from 'sr'" in command("analyze", path).stdout
    assert "the rate is from" not in command("analyze", path, "--fs", 50).stdout
    listed = command("info", write_hdf5(path, {"x": X, "y": X}), "--json")
    assert (listed.returncode, json.loads(listed.stdout)["other_arrays"]) == (0, ["'x' (600, 3)", "'y' (600, 3)"])


@pytest.mark.parametrize(
    ("order", "facts"),
    [
        ((0, 1, 2), {"dims": ("trial", "channel", "time")}),
        ((1, 2, 0), {"nbchan": 3, "pnts": 200, "trials": 5}),
        ((0, 1, 2), {"ch_names": NAMES, "times": TIMES[:200], "n_epochs": 5}),
    ],
)
def test_trials_are_no_video(opened, order, facts):
    recording = opened({"x": TRIALS.transpose(order), "fs": 200} | facts)
    assert_reads(recording, 200, END_TO_END, NAMES if any("names" in key for key in facts) else None)


def test_no_window_spans_two_trials(tmp_path):
    np.save(tmp_path / "a.npy", 1000 * np.arange(5)[:, None, None] + np.zeros((5, 3, 200)))
    summary = summarize(open_recording(tmp_path / "a.npy", axes="trial,channel,time"), detrend="constant")
    assert summary.power.max() < 1e-12


def test_blocks_of_time_are_joined_and_a_missing_one_is_noted(opened):
    recording = opened({"x": TRIALS.swapaxes(1, 2), "fs": 200, "time": 1.6e9 + np.array([0, 1, 2, 4, 5])})
    assert_reads(recording, 200, END_TO_END)
    assert (str(recording.start)[:19], "1 gap between its blocks" in recording.notes[0]) == (
        "2020-09-13T12:26:40",
        True,
    )


def test_two_axes_of_channels(opened):
    recording = opened({"x": TRIALS}, {"x": {"dims": "station component time"}})
    assert_reads(recording, None, TRIALS.reshape(15, 200).T, tuple(f"{i}/{j}" for i in range(5) for j in range(3)))


def test_a_list_of_channels_says_that_it_is_no_video(opened):
    recording = opened({"x": TRIALS, "channel_names": NAMES})
    assert (recording.samples, recording.names[4], "`axes`" in recording.notes[0]) == (200, "1/east", True)


def test_a_video_that_is_a_guess_says_so(opened, tmp_path):
    np.save(tmp_path / "a.npy", TRIALS)
    for recording in (open_recording(tmp_path / "a.npy"), opened({"x": TRIALS})):
        assert recording.is_video and "`axes`" in recording.notes[0]
    assert (
        opened({"x": TRIALS}, {"x": {"dims": "time y x"}}).notes == opened({"x": TRIALS}, axes="time,y,x").notes == []
    )
    with pytest.raises(ReadError, match=r"`axes` time,y does not fit the shape \(5, 3, 200\)"):
        opened({"x": TRIALS}, axes="time,y")


@pytest.mark.parametrize(
    ("attributes", "factor", "origin", "unit"),
    [
        ({"g/x": {"conversion": 1.95e-7, "unit": "volts"}}, 1.95e-7, 0, "volts"),
        ({"g/x": {"conversion": 2.0, "offset": -5.0}}, 2, -5, None),
        ({"g": {"YInc": 1e-4, "YOrg": 0.5, "YUnits": "Volt"}}, 1e-4, 0.5, "Volt"),
        ({"header": {"dataScale": 0.25}}, 0.25, 0, None),
        ({"g": {"scale_factor": 9.0, "gain": 3.0}}, 1, 0, None),
        ({"g/x": {"conversion": 2.0, "scale_factor": 3.0, "unit": "V"}}, 1, 0, None),
    ],
)
def test_a_stated_factor_is_applied(opened, attributes, factor, origin, unit):
    recording = opened({"g/x": (counts := noise((50, 2), "i2"))}, attributes)
    assert_close(recording.read(), counts * float(factor) + origin, 1e-7)
    assert recording.unit == unit


def test_a_factor_for_each_channel(opened):
    recording = opened({"x": X, "channel_conversion": [1.0, 2, 4]}, {"x": {"conversion": 0.5}})
    assert_close(recording.read(), X * [0.5, 1, 2], 1e-7)


def test_cf_unsigned(opened):
    counts = np.array([0, 127, 128, 254, 255, 3], np.uint8)
    recording = opened({"x": counts.view("i1")}, {"x": {"_Unsigned": "true", "_FillValue": np.int8(-1)}})
    assert np.array_equal(recording.read()[:, 0], [0, 127, 128, 254, np.nan, 3], equal_nan=True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding", [{"dtype": "i2", "scale_factor": 0.25, "_FillValue": -32768}, {"_FillValue": -9999.0}]
)
def test_fill_values_as_xarray_writes_them(tmp_path, version, encoding):
    values = noise((40, 2), "i2") / 4
    values[3, 1], values[4] = np.nan, 0
    xarray.Dataset({"x": (("time", "sensor"), values)}).to_zarr(
        tmp_path / "a", zarr_format=version, encoding={"x": encoding}
    )
    assert np.array_equal(open_recording(tmp_path / "a").read(), values, equal_nan=True)


@pytest.mark.parametrize("suffix", ["parquet", "csv", "h5"])
@pytest.mark.exhaustive  # pandas writes HDF5 with PyTables, which comes with DASCore
def test_a_tables_own_index_is_no_channel(tmp_path, suffix):
    table = pandas.DataFrame(X.astype(float), np.random.default_rng(0).permutation(900)[:600], list(NAMES))
    path = tmp_path / f"a.{suffix}"
    {"parquet": table.to_parquet, "csv": table.to_csv, "h5": lambda path: table.to_hdf(path, key="run")}[suffix](path)
    recording = open_recording(path)
    assert recording.names == NAMES
    assert_close(recording.read(), X, 1e-7)


def test_of_an_edfs_sets_the_one_with_the_most_samples_is_read(tmp_path):
    assert open_recording(write_edf(tmp_path / "a", [X[:3, 0], X[:, 1], X[:3, 2]], [1, 200, 1])).names == ("east",)


@pytest.mark.parametrize(
    ("row", "names"),
    [
        ("09:00:{t:06.3f} ->  A,B,C= {0},{1},{2}", ("A", "B", "C")),
        ("09:00:{t:06.3f} ->  A;B;C= {0};{1};{2}", ("A", "B", "C")),
        ("09:00:{t:06.3f} ->  A\tB\tC= {0}\t{1}\t{2}", ("A", "B", "C")),
        ('"09:00:{t:06.3f} ->  A","B","C= {0}","{1}","{2}"', ("A", "B", "C")),
        ("09:00:{t:06.3f} -> A,B,C= {0},{1},{2},", ("A", "B", "C")),
        ("A;B;C= {0};{1};{2};", ("A", "B", "C")),
        ("accel: {0}, {1}, {2}", ("ch0", "ch1", "ch2")),
        ("ACC {0},{1},{2}", ("ch0", "ch1", "ch2")),
        ("{t:.3f},x/y/z={0},{1},{2}", ("ch0", "ch1", "ch2")),
        ("acc: {0}\t{1}\t{2}\ngyro: 1\t2\t4", ("ch0", "ch1", "ch2")),
    ],
)
def test_a_label_before_a_rows_first_value_costs_no_column(tmp_path, row, names):
    (tmp_path / "a.txt").write_text(
        "".join(row.format(*values, t=t) + "\n" for t, values in zip(TIMES, X, strict=True))
    )
    recording = open_recording(tmp_path / "a.txt")
    assert recording.names == names
    assert_close(recording.read(), X, 1e-7)


@pytest.mark.parametrize("row", ["A,B,C= {0},{1},{2}", "A:{0} B:{1} C:{2}", "ACC {0},{1},{2}"])
def test_a_labelled_number_may_have_a_typographic_minus(tmp_path, row):
    text = "".join(row.format(*values) + "\n" for values in X)
    (tmp_path / "a.txt").write_text(text.replace("-", "\N{MINUS SIGN}"), encoding="utf-8")
    assert_close(open_recording(tmp_path / "a.txt").read(), X, 1e-7)


@pytest.mark.parametrize(
    ("title", "columns", "name"),
    [
        ("Vibration test,,", 3, "ch0"),
        ("Vibration of the north bearing at noon", 1, "ch0"),
        ("Bearing speed (rpm)", 1, "Bearing speed (rpm)"),
    ],
)
def test_a_title_is_not_a_columns_name(tmp_path, title, columns, name):
    np.savetxt(tmp_path / "a.csv", X[:, :columns], delimiter=",", header=title, comments="")
    assert open_recording(tmp_path / "a.csv").names[0] == name


@pytest.mark.parametrize("counted", [0, 100])
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
def test_a_wav_whose_header_was_never_finished(tmp_path, subtype, counted):
    soundfile.write(path := tmp_path / "a.wav", X / 8, 8000, subtype)
    data = bytearray(whole := path.read_bytes())
    start = data.index(b"data") + 8
    claimed = (len(data) - start) // 600 * counted
    data[4:8], data[start - 4 : start] = struct.pack("<I", start - 8 + claimed), struct.pack("<I", claimed)
    path.write_bytes(data)
    recording = open_recording(path)
    assert recording.samples == 600 and "header was never finished" in recording.notes[0]
    assert_close(recording.read(), X / 8, 1e-3)
    for trailer in (b"LIST\x04\0\0\0INFO", b"TAG" + b"x" * 125, bytes(4000)):
        path.write_bytes(whole + trailer)
        assert (open_recording(path).samples, open_recording(path).notes) == (600, [])


def test_a_file_whose_samples_are_beside_it_says_so(tmp_path):
    X.tofile(tmp_path / "run.fdt")
    write_mat(tmp_path / "run.set", {"EEG/data": "run.fdt", "EEG/srate": 200, "EEG/nbchan": 3, "EEG/icawinv": X[:9]})
    with pytest.raises(ReadError, match=r"run\.fdt with `raw` f32 `raw_channels` 3 `fs` 200"):
        open_recording(tmp_path / "run.set")
    headers = [
        "Brain Vision Data Exchange Header File Version 1.0\nDataFile=run.fdt\n",
        "run 3 200 600\n" + "run.dat 16 200 12 0 5 7 0 I\n" * 3,
        "samples = run.fdt\n",
    ]
    for text in headers:
        (tmp_path / "run.txt").write_text(text)
        with pytest.raises(ReadError, match=r"its samples are in \S*run\.fdt"):
            open_recording(tmp_path / "run.txt")
    with h5py.File(tmp_path / "master.h5", "w") as file:
        file["entry/data"] = h5py.ExternalLink("data_000001.h5", "/data")
    with pytest.raises(ReadError, match="which are in 'data_000001.h5'"):
        open_recording(tmp_path / "master.h5")


@pytest.mark.exhaustive
def test_an_honest_file_is_not_refused_for_being_compressible(tmp_path):
    samples = np.zeros(2**26, np.int16)
    soundfile.write(tmp_path / "a.wav", samples, 48000)
    (tmp_path / "a.gz").write_bytes(gzip.compress((tmp_path / "a.wav").read_bytes()))
    zarr.create_array(tmp_path / "a.zarr", shape=(10**9,), dtype="f4", chunks=(2**20,))
    assert open_recording(tmp_path / "a.gz").samples == 2**26
    assert open_recording(tmp_path / "a.zarr").samples == 10**9
    assert next(open_recording(write_npz(tmp_path / "a.npz", {"x": samples})).blocks()).max() == 0
    (tmp_path / "b.gz").write_bytes(gzip.compress(b"0\n" * 2**27))
    with pytest.raises(LimitExceeded, match="300 times what is stored"):
        open_recording(tmp_path / "b.gz")
