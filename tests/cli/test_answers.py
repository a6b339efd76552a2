"""The command's answer: tones, when it names none, references, bands, and saved results."""

import csv
import os
import pty
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray
from scipy import signal

from gpu_sdft import plot
from gpu_sdft.io import open_recording
from gpu_sdft.summary import find_answer, suggest_design, summarize, with_uncertainty

from ..support import assert_close, noise
from .support import T, notes, tone


def test_a_tone_between_bins(answer, backend):
    result = answer(
        np.c_[3 * tone(50.3), noise(6000), 0 * T + 4] + [0.01, 0, 0] * noise((6000, 3)), "--backend", backend
    )
    first, noisy, constant = result["channels"]
    assert (result["frequency_hz"], first["frequency_hz"], first["tone_amplitude"]) == pytest.approx(
        (50.3, 50.3, 3), abs=0.005
    )
    assert result["peak_hz"] == first["peak_hz"] == 52 * 1000 / 1024
    assert (noisy["frequency_hz"], constant["frequency_hz"], result["notes"]) == (None, None, [])


@pytest.mark.parametrize(
    ("value", "doubt", "text"), [(50.02817, 0.002, "50.028"), (936.1, 91, "940"), (-0.26153, 0.02, "-0.26")]
)
def test_the_digits_that_a_frequency_deserves(value, doubt, text):
    assert with_uncertainty(value, doubt) == text


@pytest.mark.parametrize("drift", [500 * T, 300 * np.exp(-T), 3 * noise(6000).cumsum()], ids=["ramp", "decay", "walk"])
def test_drift_does_not_hide_a_tone(answer, drift):
    result = answer(drift + 8 * tone(121.3) + 0.1 * noise(6000, seed=1))
    assert (result["frequency_hz"], result["peak_hz"]) == (
        pytest.approx(121.3, abs=0.05),
        pytest.approx(121.3, abs=0.5),
    )


@pytest.mark.parametrize(("cycles", "within"), [(2, 0.1), (2.6, 0.1), (7.4, 0.002), (15, 0.002)])
def test_the_window_grows_for_a_slow_tone(answer, cycles, within):
    result = answer(np.c_[tone(cycles / 6), 0.5 * tone(200)] + 0.02 * noise((6000, 2)))
    assert (result["frequency_hz"], result["size"]) == (pytest.approx(cycles / 6, rel=within), 6000)
    assert [each["frequency_hz"] for each in result["channels"]] == [
        pytest.approx(cycles / 6, rel=within),
        pytest.approx(200, abs=0.01),
    ]
    assert result["bins"] < 100 and "grew to 6,000 samples" in notes(result)


@pytest.mark.parametrize(
    "x", [tone(1 / 6), 10 * tone(0.05), np.rint(100 * tone(1 / 6)) / 100], ids=["one", "part", "quantised"]
)
@pytest.mark.parametrize("level", [0, 0.02])
def test_an_unresolved_tone_names_no_frequency(answer, x, level):
    result = answer(x + level * noise(6000))
    assert result["frequency_hz"] is result["channels"][0]["frequency_hz"] is None
    assert "no frequency is named; record for longer" in notes(result)


def test_a_given_size_does_not_grow(answer):
    result = answer(tone(2) + 0.01 * noise(6000), "--size", 256)
    assert (result["frequency_hz"], result["size"], "larger --size" in notes(result)) == (None, 256, True)


@pytest.mark.parametrize("band", ["50:120", "52:120", "10:49"])
def test_the_edge_of_a_band_names_no_frequency(answer, band):
    result = answer(tone(50) + 0.01 * noise(6000), "--band", band, "--size", 500)
    assert (result["frequency_hz"], "edge of the band" in notes(result)) == (None, True)


def test_noise_names_nothing(answer):
    for seed in range(5):
        result = answer(noise((6000, 3), seed=seed))
        assert (result["frequency_hz"], result["notes"]) == (None, [])


@pytest.mark.parametrize(("dtype", "marker"), [("i4", -(2**31)), ("f4", 9.9e37), ("f8", -9.99e9)])
@pytest.mark.parametrize("at", [0, 3000, 5999])
def test_a_gap_marker_is_missing(answer, dtype, marker, at):
    x = (20 * tone(70)).astype(dtype)
    x[at] = marker
    result = answer(x)
    assert (result["frequency_hz"], notes(result)[:12]) == (pytest.approx(70, abs=0.01), "1 gap marker")


def test_a_trigger_or_a_blow_is_no_gap_marker(answer):
    x = np.c_[0 * T, 1e-6 * noise(6000), tone(70)]
    x[3000, 0], x[3000:3003, 1] = 5, [300, 1000, 300]
    assert "marker" not in notes(answer(x))


def test_a_reference_and_bands(answer, call, tmp_path, backend):
    x = np.c_[tone(62.5, 0), 2 * tone(62.5, -0.5) + 0.2 * tone(20)] + 1e-3 * noise((6000, 2))
    options = "--reference", "ch0", "--bands", "15:25,55:70", "--backend", backend
    second = answer(x, *options, "--plot", tmp_path / "a.png")["channels"][1]
    assert [second[key] for key in ("gain", "phase_degrees", "coherence")] == pytest.approx(
        [2, np.degrees(-0.5), 1], abs=0.01
    )
    assert second["band_power"] == pytest.approx([0.02, 2], rel=1e-3)
    table = call("analyze", tmp_path / "a.npy", "--fs", 1000, *options)[1]
    assert re.search(r"Gain +Phase \(degrees\) +Coherence +Power 15:25", table) and re.search(r"-28\.6 +1\.000", table)


@pytest.mark.parametrize("suffix", [".zarr", ".csv"])
def test_the_average_is_saved(answer, tmp_path, suffix):
    x = noise((6000, 2)) + tone(100)[:, None]
    for _ in range(2):  # the second replaces the first
        answer(x, "--size", 200, "--reference", 0, "--bands", "90:110", "--save", tmp_path / f"out{suffix}")
    options = {"fs": 1000, "nperseg": 200, "noverlap": 150, "detrend": "linear"}
    if suffix == ".zarr":
        stored = xarray.open_zarr(tmp_path / "out.zarr")
        power, coherence = stored.power.sel(channel="ch1").values, stored.coherence.values[1]
        assert (stored.format, stored.band_power.dims) == ("gpu-sdft answer", ("channel", "band"))
    else:
        rows = list(csv.DictReader((tmp_path / "out.csv").open(encoding="utf-8-sig")))
        power, coherence = (np.array([float(row[f"ch1 {name}"]) for row in rows]) for name in ("power", "coherence"))
    assert_close(power[1:-1], 2 * signal.welch(x[:, 1], scaling="spectrum", **options)[1][1:-1], 1e-12)
    assert_close(coherence, signal.coherence(*x.T, **options)[1], 1e-11)


def clip(lag=0.0):
    """A patch that flickers half-way between two bins, with its right half that many radians behind."""
    x = 100 + noise((300, 12, 16))
    x[:, 2:10, 4:12] += 20 * np.cos(2 * np.pi * 10.5 / 64 * np.arange(300)[:, None, None] - lag * (np.arange(8) >= 4))
    return x


def test_a_videos_tones_and_maps(answer, tmp_path):
    result = answer(clip(1), "--reference", "4:2", "--save", tmp_path / "maps.zarr", "--plot", tmp_path / "a.png")
    assert (result["frequency_hz"], result["median_frequency_hz"]) == pytest.approx([10.5 / 64 * 1000] * 2, abs=0.1)
    assert (result["moving_pixels"], result["frequency_spread_hz"] < 0.3, result["coherence"] > 0.99) == (
        64,
        True,
        True,
    )
    maps = xarray.open_zarr(tmp_path / "maps.zarr")
    assert maps.tone_phase.values[5, [5, 10]] == pytest.approx([0, -1], abs=0.03)
    assert np.isnan(maps.tone_frequency.values[0]).all()
    assert answer(clip(), "--reference", "mean", "--save", tmp_path / "maps.csv")["gain"] == pytest.approx(3, rel=0.01)
    rows = list(csv.DictReader((tmp_path / "maps.csv").open(encoding="utf-8-sig")))
    assert (len(rows), rows[0]["amplitude"], float(rows[5 * 16 + 5]["amplitude"])) == (
        192,
        "",
        pytest.approx(20, rel=0.03),
    )


def test_a_phase_map_is_at_one_frequency(tmp_path):
    np.save(tmp_path / "a.npy", clip())
    summary = summarize(open_recording(tmp_path / "a.npy"), detrend="linear")
    assert len(np.unique(summary.peaks_hz[summary.moving])) == 2
    assert abs(np.exp(1j * find_answer(summary).phase_map[2:10, 4:12]).mean()) > 0.999


def test_a_picture_shows_a_low_tone_and_unlike_levels(tmp_path):
    np.save(tmp_path / "a.npy", np.c_[tone(5), 1e-3 * tone(300)] + 1e-5 * noise((6000, 2)))
    recording = open_recording(tmp_path / "a.npy", fs=1e6)
    figure = plot.plot_summary(summarize(recording, suggest_design(recording, 2000)))
    texts = " ".join(each.get_text() for each in figure.findobj(lambda each: hasattr(each, "get_text")))
    assert re.search(r"5\.00\d* kHz", texts) and re.search(r"300\.0\d* kHz", texts)
    assert figure.axes[0].get_xscale() == "log"
    tops = [mesh.norm.vmax for axes in figure.axes[1:3] for mesh in axes.collections]
    assert tops == pytest.approx([0, -60], abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [(("--bands", "8-12"), "LO:HI"), (("--bands", "8:12", "--band", "20:40"), "not covered"),
     (("--reference", "x"), "no column or channel 'x'"), (("--save", "a.txt"), "'.zarr'"),
     (("--detrend", "up"), "'linear'")],
)  # fmt: skip
def test_bad_options(call, tmp_path, options, message):
    np.save(tmp_path / "a.npy", tone(50))
    status, output, errors = call("analyze", tmp_path / "a.npy", "--fs", 1000, *options)
    assert (status, output, message in errors) == (1, "", True), errors


@pytest.mark.exhaustive
def test_live_redraws_on_a_terminal(tmp_path):
    np.r_[tone(100), tone(300)].astype("f4").tofile(tmp_path / "a.f32")
    ours, theirs = pty.openpty()
    arguments = "-m gpu_sdft analyze a.f32 --fs 1000 --size 200 --live".split()
    environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen([sys.executable, *arguments], cwd=tmp_path, stdout=theirs, env=environment) as process:
        os.close(theirs)
        screen = b""
        while b"Strongest overall" not in screen:
            screen += os.read(ours, 65536)
    os.close(ours)
    assert process.returncode == 0
    assert re.search(r"12\.0 s +300\.0 Hz, amplitude 1", screen.decode()) and "\u2588" in screen.decode()
    assert b"\x1b[1A" in screen  # the cursor goes back up


def test_drift_that_detrending_removes_names_nothing(answer):
    assert answer(tone(0.05) + 0.02 * noise(6000))["frequency_hz"] is None
