"""`gpu-sdft track`, and the library's `track` under it."""

import csv
import json
import signal as signals
import subprocess
import sys

import numpy as np
import pytest
import xarray
from scipy import signal
from scipy.io import wavfile

from gpu_sdft import Design, plot
from gpu_sdft.io import open_recording
from gpu_sdft.summary import Interval, track

from ..measure.support import periodograms
from ..support import ROOT, assert_close, h5py, noise, write_video
from .support import T, tone


@pytest.fixture
def rows(call, tmp_path):
    def run(source, *options, fs=1000):
        if isinstance(source, np.ndarray):
            np.save(tmp_path / "a.npy", source)
            source, options = tmp_path / "a.npy", (*options, "--fs", fs)
        status, output, errors = call("track", source, "--json", *options)
        assert status == 0, errors
        return [json.loads(line) for line in output.splitlines()]

    return run


def column(rows, key, channel=0):
    return np.array([row["channels"][channel][key] for row in rows], float)


def times(rows):
    return np.array([row["time_s"] for row in rows])


@pytest.mark.parametrize(("hop", "every"), [(8, 1.0), (7, 0.37), (50, 0.3)])
def test_a_frame_belongs_to_the_interval_that_holds_its_middle(backend, tmp_path, hop, every):
    np.save(tmp_path / "a.npy", x := noise((333, 2)) + 5)
    design = Design(32, fs=50, window="hann", scaling="density")
    each = periodograms(x, design, hop)
    numbers = ((np.arange(len(each)) * hop + 15.5) / 50 // every).astype(int)
    found = list(track(open_recording(tmp_path / "a.npy", fs=50), design, every, hop=hop, backend=backend))
    assert [seconds for seconds, _ in found] == pytest.approx((np.unique(numbers) + 0.5) * every)
    for number, (_, spectrum) in zip(np.unique(numbers), found, strict=True):
        assert_close(spectrum.power, each[numbers == number].mean(axis=0), 1e-12)


@pytest.mark.parametrize(
    ("fs", "first", "every"), [(1000, 50, 1), (1000, 20, 0.25), (8000, 100, 0.5), (4000, 60, None)]
)
def test_a_sweep_is_followed_with_no_size(rows, fs, first, every):
    t = np.arange(8 * fs) / fs
    found = rows(signal.chirp(t, first, 1, first + 40) + 0.05 * noise(len(t)), *["--every", every] * bool(every), fs=fs)
    assert len(found) >= 8 and np.abs(column(found, "frequency_hz") - first - 40 * times(found)).max() < 2


def test_bands_and_a_reference(rows, call, tmp_path, backend):
    x = np.c_[tone(62.5, 0), (1 + (T >= 3)) * tone(62.5, -0.5) + 0.2 * tone(200)] + 1e-3 * noise((6000, 2))
    options = "--every", 1, "--reference", 0, "--bands", "30:90,170:230", "--scale", "2:Pa", "--db", 0.1
    found = [row for row in rows(x, *options, "--backend", backend) if abs(row["time_s"] - 3) > 1]
    assert column(found, "gain", 1) == pytest.approx([1, 1, 2, 2], abs=0.01)
    assert column(found, "tone_amplitude", 1) == pytest.approx([2, 2, 4, 4], abs=0.01)
    assert column(found, "phase_degrees", 1) == pytest.approx([np.degrees(-0.5)] * 4, abs=0.1)
    assert column(found, "band_power", 1)[0] == pytest.approx([2, 0.08], rel=0.01)
    assert column(found, "band_level_db", 1)[0] == pytest.approx(10 * np.log10([200, 8]), abs=0.05)
    assert column(found, "coherence", 1).min() > 0.99 and found[0]["unit"] == "Pa"
    table = call("track", tmp_path / "a.npy", "--fs", 1000, *options)[1].splitlines()
    assert "in Pa" in table[0] and "Amplitude (Pa)" in table[2] and len(table) == 3 + 12


def test_chosen_frequencies_give_their_strongest(rows, call, tmp_path):
    found = rows(
        np.where(T < 3, tone(50), 2 * tone(150)), "--freqs", "50,150", "--every", 2, "--plot", tmp_path / "a.png"
    )
    assert column(found, "peak_hz")[::2].tolist() == [50, 150] and np.isnan(column(found, "frequency_hz")).all()
    assert column(found, "amplitude")[::2] == pytest.approx([1, 2], rel=1e-3)
    assert "Bin amplitude" in call("track", tmp_path / "a.npy", "--fs", 1000, "--freqs", 50)[1]


def fibre(folder, files=3, gap=0, channels=40):
    """Two seconds a file, with a 30 Hz burst on channel 7 in the fourth second. The names are out of order."""
    folder.mkdir()
    x = noise((1000 * files, channels), "f4") * np.linspace(0.01, 0.1, channels, dtype="f4")
    x[1550:1950, 7] += np.cos(2 * np.pi * 30 * np.arange(400) / 500)
    for index, part in enumerate(np.split(x, files)):
        with h5py.File(folder / f"part{-index % files}.h5", "w") as file:
            start = np.datetime64("2024-05-01T12:00:00") + 2 * index + gap * (index > 1)
            file.create_dataset("data", data=part).attrs.update(fs=500, units="m/s", start_time=str(start))
            file.create_dataset("distance", data=100 + 2.0 * np.arange(channels)).attrs["units"] = "m"
    return folder


def test_a_folder_is_saved_with_what_its_files_state(rows, tmp_path):
    options = "--every", 1, "--bands", "20:40,100:200"
    fibre(tmp_path / "f", gap=3)
    for _ in range(2):  # the second replaces the first
        found = rows(tmp_path / "f", *options, "--save", tmp_path / "t.zarr")
    stored = xarray.open_zarr(tmp_path / "t.zarr")
    assert stored.time.values.tolist() == times(found).tolist() == [0.5, 1.5, 2.5, 3.5, 7.5, 8.5]
    assert (stored.format, stored.band_power.dims, "power" in stored) == (
        "gpu-sdft track",
        ("time", "channel", "band"),
        False,
    )
    assert (stored.unit, stored.position.units, stored.band_power.units) == ("m/s", "m", "(m/s)^2")
    loudest = stored.band_power.sel(band="20:40").compute().argmax(...)
    assert (stored.position[loudest["channel"]], stored.date[loudest["time"]]) == (
        114,
        np.datetime64("2024-05-01T12:00:03.5"),
    )
    assert stored.tone_frequency.values[3, 7] == pytest.approx(30, abs=0.2)

    rows(tmp_path / "f", *options, "--save", tmp_path / "t.csv")
    table = list(csv.DictReader((tmp_path / "t.csv").open(encoding="utf-8-sig")))
    row = table[3 * 40 + 7]
    assert (len(table), row["time (s)"], row["position"], row["date"][11:21]) == (240, "3.5", "114.0", "12:00:03.5")
    assert float(row["power 20:40"]) == pytest.approx(400 * 0.5 / (15 * 32), rel=0.03)  # over 15 frames' hops
    assert json.loads(table[0]["metadata"])["every"] == 1


def test_spectra_and_percentiles_are_saved(rows, tmp_path):
    options = "--every", 2, "--size", 100, "--hop", 50, "--scaling", "density", "--percentiles", 100, "--spectra"
    rows(x := noise((6000, 2)), *options, "--save", tmp_path / "t.zarr")
    each, stored = (
        periodograms(x, Design(100, fs=1000, window="hann"), 50, "linear"),
        xarray.open_zarr(tmp_path / "t.zarr"),
    )
    assert_close(stored.power.values[1], each[40:80].mean(axis=0), 1e-12)
    assert_close(stored.power_percentile.sel(percentile=100).values[1], each[40:80].max(axis=0), 1e-12)


def test_a_waterfall_has_one_scale_and_the_files_axes(tmp_path):
    recording, picture = open_recording(fibre(tmp_path / "f", gap=3)), plot.TrackPlot(1)
    for seconds, spectrum in track(recording, Design(128, fs=500, window="hann"), 1):
        picture.add(Interval(recording, seconds, spectrum, [(20, 40), (100, 200)]))
    figure = picture.figure()
    first, second = (axes.collections[0] for axes in figure.axes[:2])
    assert first.get_clim() == second.get_clim() and first.get_clim()[1] == pytest.approx(10 * np.log10(0.4), abs=0.3)
    assert first.get_array().mask.all(axis=0).nonzero()[0].tolist() == [4, 5, 6]
    assert (figure.axes[0].get_ylabel(), figure.axes[0].get_ylim()) == ("Position (m)", (179, 99))
    assert figure.get_supxlabel() == "Time (s from 2024-05-01 12:00:00)"


def test_a_long_tracks_picture_keeps_a_short_event(tmp_path):
    x = 1e-3 * noise((50_000, 13))
    x[31_000:31_032] *= 1000
    np.save(tmp_path / "a.npy", x)
    recording, picture = open_recording(tmp_path / "a.npy"), plot.TrackPlot(16)
    for seconds, spectrum in track(recording, Design(16), 16, hop=16):
        picture.add(Interval(recording, seconds, spectrum))
    levels = picture.figure().axes[0].collections[0].get_array()
    assert levels.shape == (13, 782) and levels.max(axis=0).argmax() == 31_000 // 64


@pytest.mark.parametrize("options", [(), ("--bands", "octave", "--reference", 0), ("--bands", "5:9", "--log")])
@pytest.mark.exhaustive
def test_a_few_channels_are_drawn(rows, tmp_path, options):
    rows(np.c_[tone(50), 0 * T], "--plot", tmp_path / "a.png", *options)
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_a_videos_row_is_of_the_whole_picture(rows, tmp_path):
    n = np.arange(256)[:, None, None]
    x = 100 + noise((256, 12, 16))
    x[:, :6, :8] += 20 * np.cos(2 * np.pi * np.where(n < 128, 5, 9) * n / 32)
    found = rows(x, "--every", 4, "--size", 32, "--save", tmp_path / "t.zarr", "--plot", tmp_path / "a.png", fs=32)
    assert [row["frequency_hz"] for row in found] == pytest.approx([5, 9], abs=0.1)
    assert [row["tone_amplitude"] for row in found] == pytest.approx([10, 10], rel=0.1)
    maps = xarray.open_zarr(tmp_path / "t.zarr").tone_frequency
    assert maps.dims == ("time", "y", "x") and maps.values[:, 2, 2] == pytest.approx([5, 9], abs=0.1)
    assert [row["frequency_hz"] for row in rows(x, "--every", 4, "--crop", "8:6:8:6", fs=32)] == [None, None]


def test_a_codecs_rhythm_is_no_rows_peak(rows, tmp_path):
    x = 120 + 20 * noise((48, 64)) + 3 * noise((512, 48, 64), seed=1)
    options = {"bf": "3", "b_strategy": "0", "crf": "18"}
    path = write_video(tmp_path / "a.mp4", x.astype("u1"), "libx264", "yuv420p", options=options)
    assert [row["frequency_hz"] for row in rows(path, "--every", 9, "--size", 256)] == [None, None]


@pytest.mark.parametrize("ending", [signals.SIGTERM, signals.SIGKILL])
def test_a_pipes_rows_come_as_they_are_finished(tmp_path, ending):
    (tmp_path / "t.csv").write_text("earlier")
    arguments = "-m gpu_sdft track - --raw f32 --fs 1000 --json --backend numpy --save".split()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, *arguments, tmp_path / "t.csv"], cwd=ROOT, **pipes) as process:
        process.stdin.write(tone(50)[:1200].astype("f4").tobytes())
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["frequency_hz"] == pytest.approx(50, abs=0.01)
        process.send_signal(ending)
        process.wait(60)
    saved = (tmp_path / "t.csv").read_text(encoding="utf-8-sig")
    assert saved == "earlier" if ending == signals.SIGKILL else len(saved.splitlines()) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [(("--every", -1), "every"), (("--every", 0), "every"), (("--every", 1e-5), "shorter than a sample"),
     (("--size", 9000), "too short"), (("--spectra",), "--save"), (("--spectra", "--save", "a.csv"), ".zarr"),
     (("--save", "a.txt"), "'.zarr'"), (("--bands", "fifth"), "octave or third"), (("--scale", "Pa"), "12.5:Pa"),
     (("--scale", "0:Pa"), "scale is 0"), (("--db", 0), "positive"), (("--scaling", "loud"), "'density'"),
     (("--detrend", "up"), "'linear'"), (("--reference", 4), "no column or channel")],
)  # fmt: skip
def test_bad_options(call, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", tone(50))
    status, output, errors = call("track", "a.npy", "--fs", 1000, *options)
    assert (status > 0, output, message in errors) == (True, "", True), errors
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


def test_real_mains_agree_with_their_zero_crossings(rows, recordings):
    fs, x = wavfile.read(path := recordings / "sensors/mains_8_minutes.wav")
    x = signal.resample_poly(x - x.mean(), 16, 1)
    rising = np.flatnonzero((x[:-1] < 0) & (x[1:] >= 0))
    crossings = (rising + x[rising] / (x[rising] - x[rising + 1])) / (16 * fs)
    truth = [1 / np.diff(crossings[crossings // 10 == number]).mean() for number in range(48)]
    assert np.abs(column(rows(path, "--every", 10), "frequency_hz")[:48] - truth).max() < 0.002


def test_a_real_motors_third_octaves(call, recordings):
    table = np.loadtxt(recordings / "sensors/motor_third_octaves.txt", skiprows=2, encoding="latin-1")
    found = json.loads(call("analyze", recordings / "sensors/motor.wav", "--bands", "third", "--db", 1, "--json")[1])
    levels = dict(zip(map(float, found["band_labels"]), found["channels"][0]["band_level_db"], strict=True))
    clear = [row for row in table if row[0] <= 315 or row[0] in (1250, 2500, 4000, 5000, 10_000)]
    assert [levels[centre] for centre, _ in clear] == pytest.approx([20 * np.log10(rms) for _, rms in clear], abs=0.3)
