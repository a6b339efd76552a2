"""Consecutive files as one recording, and what files state for a result's axes."""

import datetime
import json
import struct
import tracemalloc

import edfio
import nptdms
import numpy as np
import pytest
import soundfile
import xarray

from gpu_sdft import Design
from gpu_sdft.io import ReadError, open_recording
from gpu_sdft.summary import find_answer, save_answer, summarize, track

from ..measure.support import periodograms
from ..support import assert_close, h5py, noise

START = np.datetime64("2024-05-01T12:00:00", "us")
X = np.cos(2 * np.pi * 0.113 * np.arange(3000))[:, None] + noise((3000, 2)).round(3)
DESIGN = Design(64, fs=100, window="hann", scaling="density")


def write(path, x, first=0, fs=100):
    """`first` is the number of its first sample."""
    n = first + np.arange(len(x))
    if path.suffix == ".wav":
        soundfile.write(path, x / 8, fs, "DOUBLE")
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["data"] = x
            file.attrs.update(
                fs=fs, dims="time,channel", start_time=str(START + np.timedelta64(first * 10**6 // fs, "us"))
            )
    else:
        times = START + n * np.timedelta64(10**6 // fs, "us") if "dated" in path.name else n / fs
        rows = (f"{time},{a!r},{b!r}\n" for time, (a, b) in zip(times, x.tolist(), strict=True))
        path.write_text("time,a (V),b (V)\n" + "".join(rows))
    return path


@pytest.mark.parametrize("name", ["take{}.wav", "{}.h5", "log{}.csv", "dated{}.csv"])
def test_a_recording_cut_anywhere_gives_what_the_whole_gives(tmp_path, name):
    (tmp_path / "parts").mkdir()
    cuts, numbers = [0, 5, 700, 764, 2990, 3000], [8, 9, 10, 11, 100] if "wav" in name else [3, 1, 4, 0, 2]
    parts = [
        write(tmp_path / "parts" / name.format(i), X[a:b], a) for i, a, b in zip(numbers, cuts, cuts[1:], strict=False)
    ]
    (tmp_path / "parts/README.md").write_text("notes")
    whole = open_recording(write(tmp_path / name.format(0), X))
    for joined in (open_recording(tmp_path / "parts"), open_recording(sorted(parts))):
        assert (joined.fs, joined.samples, joined.start, joined.unit) == (100, 3000, whole.start, whole.unit)
        assert np.array_equal(joined.read(), whole.read()) and joined.files == tuple(map(str, parts))
        assert not any("gap" in note or "overlap" in note for note in joined.notes)
        assert_close(summarize(joined).power, summarize(whole).power, 1e-12)
        for (time, ours), (same, theirs) in zip(track(joined, every=4), track(whole, every=4), strict=True):
            assert time == same
            assert_close(ours.power, theirs.power, 1e-12)


@pytest.mark.parametrize("name", ["{}.h5", "log{}.csv"])
@pytest.mark.parametrize("method", ["refresh", "msdft"])
def test_windows_that_span_a_gap_are_left_out(tmp_path, backend, name, method):
    parts = [write(tmp_path / name.format(a), X[a:b], a) for a, b in ((0, 1000), (1512, 3000))]
    recording, design = open_recording(parts), Design(64, fs=100, method=method, window="hann", scaling="density")
    assert "1 gap between files, the longest 5.12 s" in recording.notes[0]
    each = periodograms(np.r_[X[:1000], X[1512:]], design, 16, None)
    ends = 64 + 16 * np.arange(len(each))
    kept, levels = (ends <= 1000) | (ends >= 1064), {"detrend": None, "backend": backend, "hop": 16}
    summary, centred = summarize(recording, design, percentiles=100, **levels), np.s_[..., 2:]
    assert summary.frames == kept.sum() and summary.spectrogram_edges[-1] == pytest.approx(29.7, abs=0.2)
    assert_close(summary.power[centred], each[kept].mean(axis=0)[centred], 1e-11)
    assert_close(summary.spectrum.percentile(100)[centred], each[kept].max(axis=0)[centred], 1e-11)
    found = dict(track(recording, design, 5, **levels))
    assert list(found) == [2.5, 7.5, 17.5, 22.5, 27.5]
    assert_close(found[7.5].power, each[(ends > 532.5) & (ends <= 1000)].mean(axis=0), 1e-11)


def test_a_window_longer_than_every_stretch_is_refused(tmp_path):
    recording = open_recording([write(tmp_path / f"{first}.h5", X[:50], first) for first in (0, 200, 400)])
    for job in (lambda: summarize(recording, DESIGN), lambda: list(track(recording, DESIGN, 1))):
        with pytest.raises(ValueError, match="every window of .* spans a gap; give a smaller `size`"):
            job()


def test_raw_files_that_end_within_a_sample_are_noted(tmp_path):
    for name in ("1.f32", "2.f32"):
        X.ravel()[:101].astype("f4").tofile(tmp_path / name)
    recording = open_recording(tmp_path, raw_channels=2)
    assert len(recording.read()) == 100 and recording.notes[0].startswith(
        "1.f32: the last 4 bytes made no whole sample"
    )


def test_samples_that_two_files_repeat_count_once(tmp_path):
    recording = open_recording([write(tmp_path / "a.h5", X[:1010]), write(tmp_path / "b.h5", X[1001:], 1001)])
    assert np.array_equal(recording.read(), X) and "the 9 samples that they repeat" in recording.notes[0]
    with pytest.raises(ReadError, match="c.h5 overlaps .*a.h5 by 9.07 s"):
        open_recording([tmp_path / "a.h5", write(tmp_path / "c.h5", X[:1010], 103)])


def test_late_stamps_delete_no_samples(tmp_path):
    late = [0, 3, 1, 6, 2, 5]
    parts = [write(tmp_path / f"{i}.h5", x, 500 * i + late[i]) for i, x in enumerate(np.split(X, 6))]
    recording = open_recording(parts)
    assert np.array_equal(recording.read(), X) and "no samples repeat" in recording.notes[0]
    assert summarize(recording, DESIGN, hop=16).frames == (3000 - 64) // 16 + 1


@pytest.mark.parametrize(
    ("names", "typed", "last_time"),
    [
        (["30-04-2024_23-00", "01-05-2024_00-00", "01-05-2024_01-00"], [1, 2, 0], 7205),
        (["20240430_235950", "20240501_000000", "20240501_000010"], [2, 0, 1], 25),
        ([f"2024-01-01 at {time}" for time in ("11.59.50 AM", "12.00.00 PM", "1.00.00 PM")], [2, 0, 1], 3615),
        (["20241027T025950+0200", "20241027T020000+0100", "20241027T020010+0100"], [1, 2, 0], 25),
        (["a 2024-04-30", "b 2024-05-01", "A 2024-05-02"], [2, 0, 1], 25),
        (["02-03-2024", "01-04-2024", "03-01-2024"], [0, 1, 2], 25),  # which may be day or month first
        (["part1", "part2", "part10"], [0, 2, 1], 25),
        (["part3", "part1", "part2"], [0, 1, 2], 25),
        (["start", "middle", "end"], [0, 1, 2], 25),
    ],
)
def test_dates_in_names_give_the_order_or_else_it_stands_as_typed(tmp_path, names, typed, last_time):
    parts = [write(tmp_path / f"{name}.wav", x) for name, x in zip(names, np.split(X, 3), strict=True)]
    recording = open_recording([parts[index] for index in typed])
    assert_close(recording.read(), X / 8, 1e-12)
    assert any("in the order of" in note for note in recording.notes) == (typed != [0, 1, 2])
    assert list(track(recording, DESIGN, 10))[-1][0] == last_time


@pytest.mark.parametrize(
    ("minutes", "last_time"), [([30, 0, 15], 1805), ([0.05, 0, 0.02], 25)], ids=["timed", "exported"]
)
def test_a_broadcast_wav_states_its_start(tmp_path, minutes, last_time):
    for number, minute in enumerate(minutes):
        plain = write(tmp_path / f"take{number}.wav", X[:1000]).read_bytes()
        chunk = bytes(320) + b"2024:05:0112.00.00" + struct.pack("<Q", round(100 * (43_200 + 60 * minute))) + bytes(256)
        body = b"WAVEbext" + struct.pack("<I", len(chunk)) + chunk + plain[12:]
        (tmp_path / f"take{number}.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert open_recording(tmp_path / "take1.wav").start == START
    assert list(track(open_recording(tmp_path), DESIGN, 10))[-1][0] == last_time


@pytest.mark.parametrize("dead", [0, 1])
def test_a_column_that_is_empty_for_one_file_is_a_hole(tmp_path, dead):
    x = X.copy()
    x[1000 * dead : 1000 * (dead + 1), 0] = np.nan
    parts = [write(tmp_path / f"{index}.csv", part, 1000 * index) for index, part in enumerate(np.split(x, 3))]
    assert np.array_equal(open_recording(parts, missing="nan").read(), x, equal_nan=True)
    assert summarize(open_recording(parts), DESIGN, hop=8).spectrum.count[1] == (3000 - 64) // 8 + 1


def test_starts_that_clash_are_said_to(tmp_path):
    parts = [write(tmp_path / f"{name}_20240101_000000.wav", X[:1000]) for name in ("north", "south")]
    assert "recorded at once" in open_recording(parts).notes[0]


def test_repeats_count_once_when_times_are_in_plain_seconds(tmp_path):
    parts = [write(tmp_path / "a.csv", X[:1100]), write(tmp_path / "b.csv", X[1000:], 1000)]
    assert np.array_equal(open_recording(parts).read(), X)


def test_times_that_start_afresh_leave_the_order_to_the_names(tmp_path):
    parts = [write(tmp_path / "run2.csv", X[:900], 3), write(tmp_path / "run10.csv", X[900:], 1)]
    assert np.array_equal(open_recording(parts[::-1]).read(), X)


@pytest.mark.parametrize(
    ("files", "given"),
    [
        (["day9/1.wav", "day9/2.wav", "day10/1.wav"], ["day10", "day9"]),
        (["old/2.wav", "old/3.wav", "new/1.wav"], ["old", "new"]),
        (["before/9.wav", "before/10.wav", "after/9.wav"], ["before", "after"]),
        (["before/2.wav", "before/1.wav", "after/1.wav"], ["before/2.wav", "before/1.wav", "after/1.wav"]),
        (["3.wav", "old/1.wav", "old/2.wav"], ["3.wav", "old"]),
    ],
)
def test_several_folders_are_one_recording(tmp_path, files, given):
    for name, x in zip(files, np.split(X, 3), strict=True):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        write(tmp_path / name, x)
    assert_close(open_recording([tmp_path / name for name in given]).read(), X / 8, 1e-12)


def test_an_unwritten_store_in_a_folder_is_refused_by_name(tmp_path):
    (tmp_path / "take1.zarr").mkdir()
    with pytest.raises(ReadError, match=r"take1\.zarr is a folder with no"):
        open_recording(tmp_path)


def test_files_of_unlike_depth_are_in_one_unit(tmp_path):
    soundfile.write(tmp_path / "1.wav", X[:900] / 8, 100, "PCM_16")
    soundfile.write(tmp_path / "2.wav", X[900:] / 8, 100, "FLOAT")
    assert_close(open_recording(tmp_path, scale=8).read(), X, 1e-4)


@pytest.mark.parametrize(
    ("x", "fs", "message"),
    [(X, 200, r"b.wav and .*a.wav differ in their rate: 200 Hz and 100 Hz"), (X[:, :1], 100, "b.wav and .* channels")],
)
def test_files_that_differ_are_refused_by_name(tmp_path, x, fs, message):
    with pytest.raises(ReadError, match=message):
        open_recording([write(tmp_path / "a.wav", X), write(tmp_path / "b.wav", x[:999], fs=fs)])


def test_other_lists_that_are_refused(tmp_path):
    path = write(tmp_path / "a.csv", X)
    (tmp_path / "empty").mkdir()
    for given, message in [
        ([], "empty"),
        ([path, path], "twice"),
        ([path, "b.csv"], "b.csv does not"),
        (tmp_path / "empty", "no recordings"),
    ]:
        with pytest.raises(ValueError, match=message):
            open_recording(given)
    with pytest.raises(ValueError, match="would destroy the input"):
        save_answer(find_answer(summarize(open_recording([write(tmp_path / "b.csv", X, 3000), path]))), path)


@pytest.mark.exhaustive
def test_memory_does_not_grow_with_the_files(tmp_path):
    def peak(count):
        paths = [write(tmp_path / f"{i}.h5", noise((4000, 300), "f4"), 4000 * i) for i in range(count)]
        tracemalloc.start()
        assert sum(1 for _ in track(open_recording(paths), DESIGN, 40, hop=2000, backend="numpy")) == count
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    few = peak(6)[0]
    assert peak(30)[0] < 1.3 * few


def test_what_instruments_state(tmp_path):
    pytest.importorskip("h5py")
    when, samples = datetime.datetime(2024, 5, 1, 12), X[:, 0].copy()
    signals = [
        edfio.EdfSignal(samples, 100, label=name, physical_dimension=unit)
        for name, unit in (("Fz", "uV"), ("T", "degC"))
    ]
    edfio.Edf(signals, recording=edfio.Recording(startdate=when.date()), starttime=when.time()).write(
        tmp_path / "a.edf"
    )
    with nptdms.TdmsWriter(tmp_path / "a.tdms") as writer:
        properties = {"wf_increment": 0.01, "wf_start_time": START, "unit_string": "g"}
        writer.write_segment([nptdms.ChannelObject("run", "acc", samples, properties)])
    time = xarray.Variable("time", np.arange(3000) * 10, {"units": "milliseconds since 2024-05-01 12:00:00"})
    array = xarray.DataArray(
        X, {"time": time, "depth": ("depth", [5.0, 7.0], {"units": "m"})}, name="v", attrs={"units": "K"}
    )
    array.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    edf, tdms, netcdf = (open_recording(tmp_path / f"a.{suffix}") for suffix in ("edf", "tdms", "nc"))
    assert (edf.start, tdms.start, netcdf.start) == (START,) * 3
    assert (edf.units, edf.unit, tdms.unit, netcdf.unit) == (("uV", "degC"), None, "g", "K")
    assert open_recording(tmp_path / "a.edf", channels=["T"]).unit == "degC"
    second = open_recording(tmp_path / "a.nc", channels=[1])
    assert (netcdf.positions.tolist(), second.positions.tolist(), second.position_unit) == ([5, 7], [7], "m")

    for _ in range(2):  # the second replaces the first
        save_answer(find_answer(summarize(netcdf, percentiles=50)), tmp_path / "out.zarr")
    stored = xarray.open_zarr(tmp_path / "out.zarr")
    assert (stored.start, stored.tone_amplitude.units, stored.power.position.values.tolist()) == (
        str(START),
        "K",
        [5, 7],
    )
    assert json.loads(stored.design)["fs"] == 100
