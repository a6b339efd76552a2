"""What the source settles for every job: missing data, gaps, early endings and memory."""

import os
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas
import pytest
import soundfile
import xarray
from scipy import signal

from gpu_sdft import Design, LimitExceeded, filtered
from gpu_sdft._pipeline import budget
from gpu_sdft.filtering import filter_recording, magnify_video
from gpu_sdft.io import ReadError, Recording, open_recording
from gpu_sdft.io._clock import Gap
from gpu_sdft.summary import Interval, find_answer, suggest_design, summarize, track

from .measure.support import periodograms
from .support import assert_close, noise, write_video

DESIGN = Design(64, fs=100, window="hann", scaling="density")
T = np.arange(6000) / 100


def with_a_hole():
    x = noise((6000, 3))
    x[2000:4000, 1] = np.nan
    return x


def paused_log(path, x, pause=160):
    times = np.arange(len(x)) / 100 + pause * (np.arange(len(x)) >= len(x) // 2)
    np.savetxt(path, np.c_[times, x], "%.9f", ",", header="time (s),a", comments="")
    return open_recording(path), times


@pytest.mark.parametrize("block_values", [2**21, 300])
def test_a_long_hole_is_left_out_for_its_channel_alone(backend, monkeypatch, block_values):
    monkeypatch.setattr(budget, "BLOCK_VALUES", block_values)
    x = with_a_hole()
    summary = summarize(Recording.from_array(x, 100), DESIGN, hop=16, detrend="constant", backend=backend)
    each = periodograms(np.nan_to_num(x), DESIGN, 16)
    starts = 16 * np.arange(len(each))
    clear = (starts + 64 <= 2000) | (starts >= 4000)
    assert_close(summary.power[::2], each.mean(axis=0)[::2], 1e-12)
    assert_close(summary.power[1], each[clear].mean(axis=0)[1], 1e-12)
    assert summary.spectrum.count.tolist() == [len(each), clear.sum(), len(each)]
    assert summary.notes[0].startswith("'ch1': up to 33.3% of the samples are missing")


def test_the_overall_mean_is_of_the_samples_that_exist():
    x = with_a_hole() + np.where(T < 1, 0, 5)[:, None]
    each = periodograms(x - np.nanmean(x, axis=0), DESIGN, 16, None)
    assert_close(summarize(Recording.from_array(x, 100), DESIGN, hop=16).power, np.nanmean(each, axis=0), 1e-11)


def test_an_interval_with_no_data_has_no_value(backend):
    recording = Recording.from_array(with_a_hole(), 100)
    rows = {
        time: Interval(recording, time, each, [(10, 40)])
        for time, each in track(recording, DESIGN, 10, backend=backend)
    }
    powers = np.array([row.band_power[:, 0] for row in rows.values()])
    assert np.isnan(powers).tolist() == [[False, time in (25, 35), False] for time in rows]
    assert np.nanmax(np.abs(powers / 0.6 - 1)) < 0.25
    assert np.isnan([values[1] for key, values in rows[25].figures().items() if key != "band_power"]).all()


def test_a_dead_channel_spoils_nothing_else():
    x = np.c_[np.cos(2 * np.pi * 7 * T), np.full(6000, np.nan), np.sin(2 * np.pi * 7 * T)] + 0.01 * noise((6000, 3))
    answer = find_answer(summarize(Recording.from_array(x, 100), reference="mean"))
    assert (answer.frequency_hz, answer.peaks.amplitude[0]) == pytest.approx((7, 1), rel=0.01)
    assert np.abs(answer.channels.response[::2]) == pytest.approx([2**0.5] * 2, rel=0.01)
    assert np.isnan(answer.channels.peak_hz[1]) and "1 channel had no window" in " ".join(answer.notes)
    with pytest.raises(ValueError, match="every window of the array holds missing samples"):
        summarize(Recording.from_array(x[:, 1], 100))


def test_a_tables_empty_cells_are_missing_too(tmp_path):
    x = with_a_hole()
    pandas.DataFrame(x, pandas.Index(T, name="time"), ["a", "b", "c"]).to_csv(tmp_path / "a.csv")
    recording = open_recording(tmp_path / "a.csv")
    assert_close(summarize(recording, DESIGN).power, summarize(Recording.from_array(x, 100), DESIGN).power, 1e-12)
    assert recording.read()[2000:4000, 1] == pytest.approx(x[1999, 1])
    assert np.ptp(summarize(open_recording(tmp_path / "a.csv", missing="hold"), DESIGN).spectrum.count) == 0


def test_samples_that_would_overflow_do_not_end_a_capture():
    x = np.cos(2 * np.pi * 7 * T).astype("f4")
    x[5000:5002] = 1e25
    recording = Recording.from_blocks(np.split(x, 60), 100)
    assert [each.tones().frequency[0] for _, each in track(recording, every=10)] == pytest.approx([7] * 6, abs=0.01)
    assert recording.notes[0].startswith("2 gap markers")


@pytest.mark.parametrize("method", ["refresh", "iir-msdft"])
def test_frames_have_no_value_in_a_hole_and_true_times_after_a_pause(tmp_path, method):
    x, design = noise(6000), Design(8, fs=100, method=method)
    x[500:600] = np.nan
    recording, times = paused_log(tmp_path / "a.csv", x)
    settled = []
    summarize(recording, design, hop=4, out=tmp_path / "a.npz", on_frames=lambda some, _: settled.extend(some))
    stored, newest = np.load(tmp_path / "a.npz"), np.arange(3, 6000, 4)
    assert_close(stored["time"], times[newest], 1e-12)
    assert np.array_equal(np.isnan(stored["spectrum"][:, 0, 0]), (newest >= 500) & (newest < 599 + design.warmup))
    assert_close(np.array(settled), times[newest[newest % 3000 >= design.warmup - 1]], 1e-12)


def test_rows_and_filtered_files_keep_their_times_across_a_pause(tmp_path):
    x = np.where(T < 30, 50, -50) + np.cos(2 * np.pi * 10 * T)
    recording, times = paused_log(tmp_path / "a.csv", x)
    assert [time for time, _ in track(recording, every=10)] == [5, 15, 25, 195, 205, 215]
    for name in ("b.csv", "b.zarr", "b.npy"):
        filter_recording(recording, tmp_path / name, keep=(5, 30))
    table = np.loadtxt(tmp_path / "b.csv", delimiter=",", skiprows=1)
    assert_close(table[:, 0], times, 1e-12)
    assert_close(xarray.open_zarr(tmp_path / "b.zarr").time.values, times, 1e-12)
    assert np.abs(table[:, 1]).max() < 1.3  # the step of 100 is in the pause
    assert recording.notes[-1].startswith(".npy holds no times, so the 1 gap")


def test_a_stamp_that_only_came_late_is_no_pause():
    times = T.copy()
    times[3000:3020] = times[3020] - 1e-4 * np.arange(20, 0, -1)
    recording = Recording.from_array(pandas.Series(noise(6000), times))
    assert summarize(recording, DESIGN, hop=16).frames == (6000 - 64) // 16 + 1


@pytest.mark.parametrize("route", ["auto", "numpy", "cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def test_each_trial_is_filtered_as_if_alone(tmp_path, route):
    trials = noise((5, 2, 300)) + 100 * np.arange(5)[:, None, None]
    np.savez(tmp_path / "a.npz", data=trials, fs=100)
    options = {"keep": (10, 30), "size": 100, "backend": route}
    filter_recording(open_recording(tmp_path / "a.npz", axes="trial,channel,time"), tmp_path / "all.npy", **options)
    for trial, found in zip(trials, np.split(np.load(tmp_path / "all.npy"), 5), strict=True):
        filter_recording(Recording.from_array(trial, 100, axis=1), tmp_path / "one.npy", **options)
        assert_close(found, np.load(tmp_path / "one.npy"), 1e-9)


@pytest.mark.parametrize("route", ["auto", "cpu"])
@pytest.mark.parametrize(("band", "gain"), [((0.5, 40), 0), ((0, 2), 1)])
def test_drift_leaves_no_kink_at_the_ends_or_at_a_hole(tmp_path, route, band, gain):
    line = 20_000 + 50 * np.c_[T, T]
    x = line.copy()
    x[3000:3100, 1] = np.nan
    filter_recording(Recording.from_array(x, 100), tmp_path / "a.npy", keep=band, backend=route)
    y = np.load(tmp_path / "a.npy")
    assert np.abs(y - gain * line)[:, 0].max() < 0.05
    assert np.array_equal(np.isnan(y), np.isnan(x))
    assert np.nanmax(np.abs(y - gain * line)) < 15  # a step of 50 would ring by half of that


@pytest.mark.parametrize("route", ["auto", "cpu"])
@pytest.mark.parametrize("place", [3, 3000, 5990])
def test_a_spike_stays_within_two_windows(tmp_path, route, place):
    x = (0.2 * np.cos(2 * np.pi * 5 * T)).astype("f4")
    spiked = x + np.float32(1e9) * np.isin(np.arange(6000), [place, place + 1])
    size = filter_recording(
        Recording.from_array(spiked, 100), tmp_path / "a.npy", keep=(0, 10), backend=route
    ).design.size
    away = np.abs(np.arange(6000) - place) > 2 * size
    assert np.abs(np.load(tmp_path / "a.npy") - x)[away][size:-size].max() < 0.005


def test_bands_near_nyquist_are_whole(tmp_path):
    for x, bands in (
        (np.exp(2j * np.pi * 49 * T), {"keep": (-28, 50)}),
        (np.cos(2 * np.pi * 45 * T), {"remove": (0, 40)}),
    ):
        filter_recording(recording := Recording.from_array(x, 100), tmp_path / "a.npy", **bands)
        assert np.abs(np.load(tmp_path / "a.npy") - x)[500:-500].max() < 0.01 and not recording.notes


def test_a_band_that_the_size_cannot_give_is_said(tmp_path):
    x = np.cos(2 * np.pi * 0.5 * T)
    filter_recording(recording := Recording.from_array(x, 100), tmp_path / "a.npy", keep=(0.5, 2), size=200)
    gain = np.abs(np.load(tmp_path / "a.npy")[1000:-1000]).max()
    assert f"at 0.5 Hz its gain is {gain:.2g}, and not 1; they need `size` 3200" in recording.notes[0]


def test_a_two_sided_filter_takes_integers_with_an_offset(backend):
    x, design = noise((300, 2), "i2") + 900, Design(64, bins=[3, 4], onesided=False, window="hann")
    taps = signal.get_window("hann", 64)[::-1] * np.exp(2j * np.pi * np.outer([3, 4], np.arange(64) - 31) / 64).sum(0)
    expected = signal.fftconvolve(x, taps[:, None] / 64, "valid", axes=0)
    assert_close(filtered(x, design, offset="median", backend=backend)[32:-31], expected, 1e-4)


def test_a_clip_is_not_magnified_across_a_pause(tmp_path):
    pictures = np.repeat(np.array([100, 101], "u1"), 60)[:, None, None] * np.ones((8, 8), "u1")
    whole = open_recording(write_video(tmp_path / "a.mkv", pictures))
    for recording, is_changed in (whole, True), (replace(whole, _gaps=(Gap(60, 5),)), False):
        magnify_video(recording, tmp_path / "b.mkv", band=(2, 6))
        assert (open_recording(tmp_path / "b.mkv").read() != pictures).any() == is_changed


@pytest.mark.parametrize("job", ["analyze", "track", "filter"])
def test_a_file_that_ends_early_is_named(tmp_path, job):
    soundfile.write(tmp_path / "a.wav", 0.1 * noise(6000), 100)
    np.save(tmp_path / "a.npy", noise(6000))
    sound, array = open_recording(tmp_path / "a.wav"), open_recording(tmp_path / "a.npy", fs=100)
    for recording in (sound, array):
        os.truncate(recording.source, os.path.getsize(recording.source) - 2000)

    def notes_of(recording):
        if job == "analyze":
            return summarize(recording, DESIGN).notes
        list(track(recording, DESIGN)) if job == "track" else filter_recording(
            recording, tmp_path / "b.npy", keep=(5, 9)
        )
        return recording.notes

    assert notes_of(sound)[-1].endswith("a.wav ends early, after 5,000 of its 6,000 samples")
    with pytest.raises(ReadError, match="a.npy ends early"):
        notes_of(array)


def test_a_refusal_comes_before_the_allocation(tmp_path, monkeypatch):
    monkeypatch.setenv("GPU_SDFT_MAX_BYTES", "3e8")
    recording, clip = Recording.from_array(noise(4000), 100), Recording.from_array(noise((40, 8, 8), "u1"), 30)
    jobs = (
        lambda: filter_recording(recording, tmp_path / "a.npy", keep=(8, 12), size=16_000_000),
        lambda: suggest_design(recording, 16_000_000),
        lambda: magnify_video(clip, tmp_path / "a.mkv", band=(4, 8), size=16_000_000),
    )
    tracemalloc.start()
    for job in jobs:
        with pytest.raises(LimitExceeded, match="smaller `size`"):
            job()
    assert (tracemalloc.get_traced_memory()[1] < 3e7, tracemalloc.stop()) == (True, None)


@pytest.mark.exhaustive
@pytest.mark.parametrize("job", ["analyze", "track", "filter"])
def test_a_job_keeps_within_the_cap(tmp_path, monkeypatch, job):
    monkeypatch.setenv("GPU_SDFT_MAX_BYTES", "6e7")
    x = noise((12_000, 500), "f4")
    x[::1000] = np.nan
    recording, design = Recording.from_array(x, 100), Design(512, fs=100, window="hann")
    jobs = {
        "analyze": lambda: find_answer(summarize(recording, design, backend="cpu")),
        "track": lambda: [Interval(recording, *each).overall for each in track(recording, design, 20, backend="cpu")],
        "filter": lambda: filter_recording(recording, tmp_path / "a.npy", keep=(0.1, 40)),
    }
    jobs[job]()  # which compiles
    tracemalloc.start()
    jobs[job]()
    assert (tracemalloc.get_traced_memory()[1] < 6e7, tracemalloc.stop()) == (True, None)


def test_an_array_gives_what_its_file_gives(tmp_path):
    np.save(tmp_path / "a.npy", x := noise((6000, 2), "i2"))
    expected = summarize(open_recording(tmp_path / "a.npy", fs=100), DESIGN).power

    def refilled():
        buffer = np.empty((7, 2), "i2")
        for first in range(0, 6000, 7):
            part = x[first : first + 7]
            buffer[: len(part)] = part
            yield buffer[: len(part)]

    for recording in (Recording.from_array(x.T, 100, axis=1), Recording.from_blocks(refilled(), 100)):
        assert_close(summarize(recording, DESIGN).power, expected, 1e-5)
    with pytest.raises(ValueError, match="cannot be read again"):
        recording.read()


def test_labelled_arrays_state_their_own_facts():
    x, start = noise((6000, 2)), np.datetime64("2024-05-01T12:00:00", "us")
    dates = start + np.arange(6000) * np.timedelta64(10, "ms")
    array = xarray.DataArray(x.T, {"sensor": ["a", "b"], "time": dates}, attrs={"units": "Pa"})
    table = pandas.DataFrame(x, dates, ["a", "b"])
    for given in (array, table, table.reset_index()):
        recording = Recording.from_array(given)
        assert (recording.fs, recording.start, recording.names) == (100, start, ("a", "b"))
        assert np.array_equal(recording.read(), x)
    assert (Recording.from_array(array).unit, Recording.from_array(array, 50, unit="V").unit) == ("Pa", "V")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Recording.from_array(np.zeros((9, 2)), names=["a"]), "1 names for 2 channels"),
        (lambda: Recording.from_array(np.zeros(9), axis=1), "axis=1 is no axis"),
        (lambda: Recording.from_array(np.zeros(9), fs=-1), "fs must be positive"),
        (lambda: Recording.from_array(["a", "b"]), "give numbers"),
        (lambda: Recording.from_array(pandas.DataFrame({"who": ["a"]})), "column 'who'"),
        (lambda: Recording.from_blocks([]), "no blocks"),
        (lambda: Recording.from_blocks([np.zeros((4, 2)), np.zeros((4, 3))]).read(), r"\(3,\) after \(2,\)"),
    ],
)
def test_what_is_no_recording_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_notes_name_keywords_to_a_program():
    (note,) = summarize(Recording.from_array(noise(500))).notes
    assert note.endswith("give `fs`") and type(pickle.loads(pickle.dumps(note))) is str


def test_the_default_window_fits_between_long_holes():
    x = np.sin(2 * np.pi * 10 * T[:1500, None]) + 0.01 * noise((1500, 2))
    x[700:730, 1] = np.nan
    answer = find_answer(summarize(Recording.from_array(x, 100)))
    np.testing.assert_allclose(answer.channels.frequency_hz, 10, 1e-3)


def test_no_value_is_held_from_one_trial_into_the_next(tmp_path):
    x = np.sin(2 * np.pi * 10 * T[:300]) + 1000.0 * np.arange(4)[:, None]
    x[2, 0] = np.nan
    trials = xarray.DataArray(x[:, None], dims=("trial", "channel", "time"), coords={"time": T[:300]})
    filter_recording(Recording.from_array(trials), tmp_path / "out.npy", keep=(8, 12))
    filtered_trials = np.load(tmp_path / "out.npy")
    assert filtered_trials.size == 1200
    assert np.abs(filtered_trials).max() < 1.3
