"""Summaries, result files and pictures."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import xarray

from gpu_sdft import Design, LimitExceeded, plot
from gpu_sdft._pipeline import budget
from gpu_sdft.io import Recording, open_recording
from gpu_sdft.summary import suggest_backend, suggest_design, summarize

from .support import assert_close, noise, spectrum

DESIGN = Design(32, fs=64, window="hann")
NAMES = ["=1+1", "$\\oops$ [red]", "007", "\u6e29\u5ea6"]
X = np.round(noise((300, 4)) + np.array([0, 1e6, -3, 5]), 6)


@pytest.fixture
def recording(tmp_path):
    np.savetxt(tmp_path / "in.csv", X, "%.6f", ",", header=",".join(NAMES), comments="", encoding="utf-8")
    return open_recording(tmp_path / "in.csv", fs=64)


def test_the_mean_level_is_removed_and_warm_up_left_out(backend, recording):
    summary = summarize(recording, DESIGN, hop=8, backend=backend)
    frames = spectrum(X - X.mean(axis=0), 32, np.arange(17) / 32, DESIGN.taps, hop=8)[3:]
    assert_close(summary.power, (np.abs(frames) ** 2).mean(axis=0), 1e-9)
    assert_close(summary.spectrogram, np.abs(frames) ** 2, 1e-9)
    strongest = frames[-1, range(4), summary.power.argmax(axis=1)]
    assert_close(np.exp(1j * summary.phase), strongest / np.abs(strongest), 1e-8)
    assert summary.backend == backend


def test_a_long_spectrogram_is_merged(tmp_path):
    x = noise(5000)
    np.save(tmp_path / "a.npy", x)
    summary = summarize(open_recording(tmp_path / "a.npy"), Design(8, bins=[2]), hop=1)
    power = np.abs(spectrum(x, 8, [0.25])[7:]) ** 2
    assert_close(summary.spectrogram[:-1, 0, 0], power[:4992].reshape(-1, 16).mean(axis=1), 1e-12)


def test_nan_is_held_and_reported(tmp_path):
    np.save(tmp_path / "a.npy", np.where(np.arange(99) % 50 == 0, np.nan, np.cos(np.pi / 2 * np.arange(99))))
    summary = summarize(open_recording(tmp_path / "a.npy", fs=4), Design(16, fs=4))
    assert (summary.peak_hz, summary.notes[0][:5]) == (1, "2 NaN")


@pytest.mark.parametrize("quantity", ["complex", "magnitude", "power"])
@pytest.mark.parametrize("suffix", [".zarr", ".npz", ".csv"])
def test_results(recording, tmp_path, suffix, quantity):
    path = tmp_path / f"out{suffix}"
    for _ in range(2):  # the second replaces the first
        summarize(recording, DESIGN, hop=8, out=path, quantity=quantity)
    if suffix == ".csv":
        with path.open(encoding="utf-8-sig") as file:
            heading, *rows = csv.reader(file)
        header, names = json.loads(rows[0][-1]), [row[1] for row in rows[:4]]
        assert names == ["'=1+1", NAMES[1], "'007", NAMES[3]]
        values = np.array([row[2:-1] for row in rows], complex).reshape(-1, 4, 17)
        times, freqs = [float(row[0]) for row in rows[::4]], [float(cell[:-3]) for cell in heading[2:-1]]
    else:
        stored = np.load(path) if suffix == ".npz" else xarray.open_zarr(path)
        header = dict(stored if suffix == ".npz" else stored.attrs)
        header["design"] = json.loads(str(header["design"]))
        values, times, freqs, names = (np.asarray(stored[key]) for key in ("spectrum", "time", "frequency", "channel"))
        assert names.tolist() == NAMES
    assert (Design(**header["design"]), header["format_version"]) == (DESIGN, 1)
    assert (list(times), list(freqs)) == ([n / 64 for n in range(7, 300, 8)], list(range(0, 33, 2)))
    frames = spectrum(X, 32, np.arange(17) / 32, DESIGN.taps, hop=8)[3:]
    assert_close(values[3:], {"complex": frames, "magnitude": abs(frames), "power": abs(frames) ** 2}[quantity], 1e-12)
    assert {each.name for each in tmp_path.iterdir()} == {"in.csv", path.name}


def test_a_videos_zarr_keeps_zeros_and_its_axes(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((40, 3, 5), "u1"))
    summarize(open_recording(tmp_path / "a.npy"), Design(8), out=tmp_path / "a.zarr")
    stored = xarray.open_zarr(tmp_path / "a.zarr").spectrum
    assert dict(stored.sizes) == {"time": 20, "y": 3, "x": 5, "frequency": 5}
    assert (stored.values == 0).all()


@pytest.mark.parametrize("suffix", [".zarr", ".npz", ".csv"])
def test_an_interrupted_run_keeps_the_old_result(recording, tmp_path, suffix):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def interrupt(_):
        raise KeyboardInterrupt

    summarize(recording, DESIGN, out=tmp_path / f"out{suffix}")
    before = contents()
    for name in ("out", "new"):
        with pytest.raises(KeyboardInterrupt):
            summarize(recording, Design(8), out=tmp_path / f"{name}{suffix}", on_progress=interrupt)
    assert contents() == before


def test_the_input_and_other_folders_are_never_replaced(recording, tmp_path):
    with pytest.raises(ValueError, match="destroy the input"):
        summarize(recording, DESIGN, out=recording.source)
    (tmp_path / "mine.zarr/notes").mkdir(parents=True)
    with pytest.raises(IsADirectoryError, match="no Zarr store"):
        summarize(recording, DESIGN, out=tmp_path / "mine.zarr")


@pytest.mark.parametrize(
    ("size", "columns", "label"), [(32, 1, "Time (s)"), (300, 1, "Frequency (Hz)"), (32, 5, "Channel")]
)
def test_pictures_show_names_as_text(tmp_path, size, columns, label):
    header = ",".join(NAMES * columns)
    np.savetxt(tmp_path / "a.csv", np.tile(X, columns), "%.6f", ",", header=header, comments="", encoding="utf-8")
    figure = plot.plot_summary(summarize(open_recording(tmp_path / "a.csv", fs=64), Design(size, fs=64)))
    plot.save(figure, tmp_path / "a.png")
    texts = [each.get_text() for each in figure.findobj(lambda each: hasattr(each, "get_text"))]
    assert label in texts
    assert any(text.startswith(NAMES[1]) for text in texts)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_level_is_a_median(tmp_path):
    x = np.rint(20 * np.cos(2 * np.pi * 70 * np.arange(3000) / 1000)).astype("i4")
    x[:2] = -(2**31)
    np.save(tmp_path / "a.npy", x)
    frames, design = [], Design(100, fs=1000, window="hann", scaling="amplitude")
    summarize(open_recording(tmp_path / "a.npy"), design, on_frames=lambda _, some: frames.extend(some))
    assert_close(
        np.abs(frames[-1][0]),
        np.abs(np.fft.rfft((x[-100:] - np.median(x[:100])) * design.taps)) / np.r_[50, [25] * 49, 50],
        1e-5,
    )


@pytest.mark.parametrize("method", ["refresh", "msdft"])
@pytest.mark.parametrize("channels", [2, 13])
def test_counts_are_scaled_and_blocks_change_nothing(backend, tmp_path, monkeypatch, method, channels):
    counts = noise((1000, channels), "i2") + 500
    soundfile.write(tmp_path / "a.wav", counts, 64)
    monkeypatch.setattr(budget, "BLOCK_VALUES", 50)
    recording, design = open_recording(tmp_path / "a.wav"), Design(32, fs=64, window="hann", method=method)
    summary = summarize(recording, design, hop=45, backend=backend, out=tmp_path / "a.npz", quantity="complex")
    x = counts / 2**15
    frames = spectrum(x - x.mean(axis=0), 32, np.arange(17) / 32, design.taps)[31::45]  # Welch's windows
    assert_close(summary.power, (np.abs(frames) ** 2).mean(axis=0), 1e-5)
    assert_close(np.load(tmp_path / "a.npz")["spectrum"], spectrum(x, 32, np.arange(17) / 32, design.taps, 45), 1e-5)
    strongest = frames[-1, range(channels), summary.power.argmax(axis=1)]
    assert_close(np.exp(1j * summary.phase), strongest / np.abs(strongest), 1e-4)
    assert (summary.samples, summary.frames, summary.first_sample.tolist()) == (1000, 22, x[0].tolist())


def test_columns_merge_when_the_length_is_not_known(tmp_path):
    x = noise(5000)
    np.save(tmp_path / "a.npy", x)
    summary = summarize(replace(open_recording(tmp_path / "a.npy"), samples=None), Design(8, bins=[2]), hop=1)
    power = np.abs(spectrum(x, 8, [0.25])[7:]) ** 2
    assert_close(summary.spectrogram[:-1, 0, 0], power[:4992].reshape(-1, 16).mean(axis=1), 1e-12)


def test_a_job_is_refused_for_the_sum_of_its_parts(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.zeros((64, 200, 200), "u1"))
    recording = open_recording(tmp_path / "a.npy")
    monkeypatch.setenv("GPU_SDFT_MAX_BYTES", "1.6e7")  # the averages alone take 12.5 MB
    with pytest.raises(LimitExceeded, match="mostly for the averages.*`band`"):
        summarize(recording)
    monkeypatch.setenv("GPU_SDFT_MAX_BYTES", "2.5e7")
    assert summarize(recording).frames == 1


@pytest.mark.parametrize(
    ("shape", "dtype", "expected"),
    [((3000, 4), "f8", "numpy"), ((48000 * 120, 32), "i2", "cpu"), ((600, 720, 1280), "u1", "cpu")],
)
def test_everyday_jobs_do_not_repay_a_gpu(shape, dtype, expected):
    recording = Recording.from_array(np.broadcast_to(np.zeros((), dtype), shape), 1.0)
    assert suggest_backend(recording, suggest_design(recording)) == expected
    heavy = Design(8192, method="bandpass")
    assert suggest_backend(replace(recording, samples=10**9), heavy) == "cuda"
