"""The command's list of peaks, and the defaults that let it see a whole recording."""

import csv
import itertools
import json

import numpy as np
import pytest
import xarray
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy import signal

from gpu_sdft import plot
from gpu_sdft.io import open_recording
from gpu_sdft.summary import summarize

from ..support import command_json, noise, write_video
from .support import T, notes, tone

HISS = 1e-3 * noise(6000)


def column(result, key):
    return [peak[key] for peak in result["peaks"]]


def test_up_to_five_are_listed_with_their_evidence(answer, call, tmp_path, backend):
    freqs = [50.3, 100.6, 171, 233.3, 301, 402]
    result = answer(sum(tone(f) / rank for rank, f in enumerate(freqs, 1)) + HISS, "--backend", backend)
    assert column(result, "frequency_hz") == pytest.approx(freqs[:5], abs=0.002)
    assert column(result, "amplitude") == pytest.approx(1 / np.arange(1, 6), rel=0.01)
    assert column(result, "remark") == [None, "twice 50.30 Hz", None, None, None]
    assert column(result, "width_hz") == [0] * 5 and min(column(result, "prominence_db")) > 40
    assert result["channels"][0]["peaks"] == result["peaks"]
    assert "twice 50.30 Hz" in call("analyze", tmp_path / "a.npy", "--fs", 1000)[1]


def test_the_overall_frequency_is_one_that_a_channel_has(answer):
    result = answer(np.c_[tone(60), 0.8 * tone(60.2)] + HISS[:, None])
    assert result["frequency_hz"] == pytest.approx(60, abs=0.002)


def test_a_sweep_leads_a_faint_tone_and_is_noted(answer):
    result = answer(signal.chirp(T, 110, 6, 130) + 0.01 * tone(310) + HISS)
    assert column(result, "frequency_hz")[:2] == [pytest.approx(120, abs=2), pytest.approx(310, abs=0.01)]
    assert result["uncertainty_hz"] == pytest.approx(20 / 12**0.5, rel=0.3)
    assert column(result, "remark")[0] == "moves or is broad" and "moves or is broad" in notes(result)


def test_a_peak_with_little_of_the_energy_says_so(answer):
    result = answer(noise(6000) + 0.5 * tone(200))
    assert result["frequency_hz"] == pytest.approx(200, abs=0.1) and "most of it is elsewhere" in notes(result)


@pytest.mark.parametrize(
    ("x", "frequency"), [(np.exp(-T / 0.02) * tone(170), 170), ((T > 5.9) * tone(220), 220)], ids=["tap", "burst"]
)
def test_the_very_start_and_the_very_end_count(answer, x, frequency):
    result = answer(x + 10 * HISS)
    assert abs(result["frequency_hz"] - frequency) < min(3 * result["uncertainty_hz"], 4)


def test_bands_decide_the_size(answer):
    x = tone(50.2) + 2 * tone(53) + HISS
    assert answer(x, "--band", "49.5:51")["frequency_hz"] == pytest.approx(50.2, abs=0.01)
    assert answer(x, "--bands", "49.5:51")["channels"][0]["band_power"] == pytest.approx([0.5], rel=0.01)


def test_a_second_pass_drops_no_frequency(answer, call, tmp_path):
    result = answer(5 * tone(1.5) + tone(333) + HISS)
    assert column(result, "frequency_hz")[:2] == pytest.approx([1.5, 333], abs=0.01)
    assert (result["size"], result["sizes"]) == (6000, [6000, 1024])


def test_one_frequency_is_no_peak(answer):
    result = answer(tone(50) + HISS, "--freqs", 50)
    assert (result["frequency_hz"], result["peaks"], result["peak_hz"]) == (None, [], 50)


def test_a_coherence_has_enough_frames_or_is_withheld(answer):
    x = noise((1900, 2))
    unrelated = answer(x, "--reference", 0)["channels"][1]
    assert unrelated["coherence"] < 0.6 and unrelated["could_be_chance"]
    assert answer(x, "--reference", 0, "--size", 1900)["channels"][1]["coherence"] is None
    assert not answer(x @ [[1, 1], [0, 0.1]], "--reference", 0)["channels"][1]["could_be_chance"]


def test_the_list_is_saved(answer, tmp_path):
    x = np.c_[tone(50.3) + 0.5 * tone(171), 0.1 * tone(233)] + HISS[:, None]
    answer(x, "--save", tmp_path / "a.zarr"), answer(x, "--save", tmp_path / "a.csv")
    stored = xarray.open_zarr(tmp_path / "a.zarr")
    assert stored.peak_frequency.values == pytest.approx([50.3, 171, 233, np.nan, np.nan], abs=0.01, nan_ok=True)
    assert stored.channel_peak_amplitude.values[:, 0] == pytest.approx([1, 0.1], rel=0.01)
    attributes = json.loads(next(csv.DictReader((tmp_path / "a.csv").open(encoding="utf-8-sig")))["metadata"])
    assert column(attributes, "frequency_hz") == pytest.approx([50.3, 171, 233], abs=0.01)


def test_labels_do_not_collide(tmp_path):
    np.save(tmp_path / "a.npy", sum(tone(f) for f in (100, 106, 112, 480, 490)) + HISS)
    figure = plot.plot_summary(summarize(open_recording(tmp_path / "a.npy", fs=1000)))
    FigureCanvasAgg(figure).draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) == 5 and not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_a_pulse_far_below_one_pixels_noise_is_found_and_mapped(tmp_path):
    x = 120 + 4 * noise((300, 64, 64), "f4")
    x[:, :, :32] += 0.3 * np.cos(2 * np.pi * 1.13 * np.arange(300) / 30)[:, None, None]
    np.save(tmp_path / "a.npy", x)
    figure = plot.plot_summary(summarize(open_recording(tmp_path / "a.npy", fs=30), detrend="linear"))
    (axes,) = [each for each in figure.axes if each.get_title().startswith("Amplitude at 1.1")]
    left, right = np.split(axes.images[0].get_array(), 2, axis=1)
    assert (left.mean(), right.mean()) == (pytest.approx(0.3, abs=0.03), pytest.approx(0, abs=0.1))


def test_random_walks_have_no_median(answer):
    result = answer(noise((200, 12, 12)).cumsum(axis=0), "--size", 64)
    assert (result["frequency_hz"], result["median_frequency_hz"]) == (None, None)


@pytest.mark.parametrize("flicker", [0, 1])
def test_the_codecs_rhythm_is_marked_and_never_leads(tmp_path, flicker):
    x = 120 + 20 * noise((48, 64)) + 3 * noise((240, 48, 64), seed=1)
    x[:, :12, :12] += flicker * np.cos(2 * np.pi * 2.3 * np.arange(240) / 30)[:, None, None]
    options = {"bf": "3", "b_strategy": "0", "crf": "18"}  # so every fourth picture is a better one
    path = write_video(tmp_path / "a.mp4", x.astype("u1"), "libx264", "yuv420p", options=options)
    result = command_json("analyze", path)
    remarks = {round(peak["frequency_hz"], 1): peak["remark"] for peak in result["peaks"]}
    assert remarks[7.5] == "the codec's rhythm"
    assert result["frequency_hz"] == (pytest.approx(2.3, abs=0.03) if flicker else None)


@pytest.mark.exhaustive
def test_levels_percentiles_and_a_density(answer, call, tmp_path, backend):
    x = np.c_[(1 + (T > 5)) * tone(125), noise(6000)] + HISS[:, None]
    options = "--size", 256, "--scale", "2:Pa", "--backend", backend
    result = answer(
        x, *options, "--db", 2e-5, "--percentiles", "50,100", "--bands", "octave", "--plot", tmp_path / "a.png"
    )
    first, band = result["channels"][0], result["band_labels"].index("125")
    assert (result["unit"], result["band_labels"][-2:]) == ("Pa", ["125", "250"])
    assert first["percentile_amplitudes"] == pytest.approx([2, 4], rel=0.03)
    assert first["band_level_db"][band] == pytest.approx(10 * np.log10(4 * x[:, 0].var() / 4e-10), abs=0.2)
    answer(x, *options, "--scaling", "density", "--save", tmp_path / "a.zarr")
    density = xarray.open_zarr(tmp_path / "a.zarr").power
    assert (density.units, density.values[1, 2:-2].mean()) == ("Pa^2/Hz", pytest.approx(4 / 500, rel=0.05))


def test_many_channels_share_one_scale(tmp_path):
    np.save(tmp_path / "a.npy", np.c_[tone(125), 1e-3 * noise((6000, 19))])
    figure = plot.plot_summary(summarize(open_recording(tmp_path / "a.npy", fs=1000)), logarithmic=True)
    levels = figure.axes[1].collections[0].get_array()
    assert levels[0].max() == pytest.approx(0, abs=0.1) and levels[1:].max() < -60
    assert figure.axes[0].get_xscale() == "log"
