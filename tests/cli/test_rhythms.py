"""The rhythm that is named and followed, in signals whose rate is known."""

import json

import numpy as np
import pytest
import xarray
from scipy import signal

from gpu_sdft import Design, average, plot
from gpu_sdft.io import Recording
from gpu_sdft.summary import Interval, find_answer, summarize, track

from ..support import noise, write_video

T = np.arange(30_000) / 1000


def beats(hertz, seconds=60, fs=1000):
    """Sharp pulses whose rate wanders by 4%, on drift and under a faint, steady line."""
    t = np.arange(seconds * fs) / fs
    phase = (hertz * t + 0.04 * hertz / 0.6 * np.sin(0.6 * t)) % 1 - 0.5
    return (
        -phase / 0.04 * np.exp(-((phase / 0.04) ** 2))
        + 0.02 * t
        + 0.004 * np.sin(2 * np.pi * 97 * t)
        + 0.01 * noise(len(t))
    )


def harmonics(hertz, amplitudes, t=T):
    return sum(each * np.sin(2 * np.pi * hertz * number * t + number) for number, each in enumerate(amplitudes, 1))


def followed(x, fs=1000, **options):
    recording = x if isinstance(x, Recording) else Recording.from_array(x, fs)
    rows = [Interval(recording, *pair) for pair in track(recording, detrend="linear", **options)]
    return np.array([(row.time_s, row.fundamental_hz) for row in rows]).T


def test_a_heartbeat_is_named_and_followed(answer, backend):
    found = answer(beats(1.2), "--backend", backend)
    assert found["frequency_hz"] > 2
    assert [found["fundamental_hz"], found["channels"][0]["fundamental_hz"]] == pytest.approx([1.2, 1.2], rel=0.03)
    _, hertz = followed(beats(1.2), backend=backend)
    assert len(hertz) >= 10 and hertz == pytest.approx(1.2, rel=0.06)


@pytest.mark.parametrize(
    "amplitudes",
    [
        *[(1,), (0.7, 1), (0.7, 0, 1), (0, 1, 0.8, 0.5, 0.6), (0.15, 1, 0.15, 0.1, 0.1)],
        *[(0.5, 0.6, 0.8, 1, 0.8, 0.6, 0.4), (0.8, 0.9, 0.5, 0.6, 0.7, 0.4, 0.6, 0.5, 1)],
    ],
)
def test_the_fundamental_is_the_spacing_of_the_series(answer, amplitudes):
    found = answer(harmonics(23.3, amplitudes) + 0.01 * noise(len(T)))
    assert found["fundamental_hz"] == pytest.approx(23.3, rel=1e-3)
    assert found["frequency_hz"] == pytest.approx(23.3 * (1 + np.argmax(amplitudes)), rel=1e-3)


@pytest.mark.parametrize("other", [21.5, 28, 37, 45, 150])
def test_unrelated_tones_are_no_series(answer, other):
    x = harmonics(60, [1]) + harmonics(other, [0.8]) + 0.01 * noise(len(T))
    assert answer(x)["fundamental_hz"] == pytest.approx(60, rel=1e-3)


def test_each_channel_has_its_own_fundamental(answer):
    x = np.c_[harmonics(20, (0.7, 1)), harmonics(31, (0.6, 0.7, 1)), 0 * T] + 0.01 * noise((len(T), 3))
    found = [channel["fundamental_hz"] for channel in answer(x)["channels"]]
    assert found == [pytest.approx(20, rel=1e-3), pytest.approx(31, rel=1e-3), None]


@pytest.mark.parametrize("cycles", [2.05, 3.5])
@pytest.mark.parametrize("wave", [np.sin, signal.sawtooth, signal.square])
def test_a_few_cycles_are_a_rhythm(answer, wave, cycles):
    x = wave(2 * np.pi * cycles * T / 30 + 1) + 0.002 * np.sin(2 * np.pi * 200 * T) + 0.005 * noise(len(T))
    assert answer(x)["fundamental_hz"] == pytest.approx(cycles / 30, rel=0.05)


def test_a_slow_tone_leads_a_weaker_fast_one(answer):
    x = harmonics(0.2, [1]) + harmonics(50.3, [0.3]) + 0.01 * noise(len(T))
    assert answer(x)["frequency_hz"] == pytest.approx(0.2, rel=0.01)


def test_a_hump_of_noise_does_not_repeat(answer):
    white = noise(200_000)
    found = answer(signal.lfilter(*signal.butter(1, (150, 220), "band", fs=1000), white) + 0.8 * white[::-1])
    assert found["frequency_hz"] == pytest.approx(185, rel=0.1) and found["fundamental_hz"] is None


@pytest.mark.parametrize("sums", [0, 1, 2])
@pytest.mark.parametrize("length", [200, 1500])
def test_noise_seldom_repeats(sums, length):
    x = noise((length, 400))
    for _ in range(sums):
        x = x.cumsum(axis=0)
    found = find_answer(summarize(Recording.from_array(x, 1), detrend="linear"), grow=True)
    assert np.isfinite(found.channels.fundamental_hz).mean() <= 0.03


def test_rounding_is_no_peak(answer):
    assert len(answer(np.sin(2 * np.pi * 50 * T).astype(np.float32))["peaks"]) == 1


def test_a_comb_has_no_peak_between_its_lines(backend):
    x = harmonics(1, np.ones(39), 24.3 / 2048 * np.arange(16_384)) + 1e-3 * noise(16_384)
    found = average(x, Design(2048, fs=2048 / 24.3, window="hann"), backend=backend).peaks()
    assert found.frequency == pytest.approx(np.rint(found.frequency), abs=0.02)
    assert found.amplitude == pytest.approx(1, rel=0.05)


def test_a_late_tone_is_found_and_earlier_rows_are_empty():
    seconds, hertz = followed(harmonics(3, [1]) * (T > 15) + 0.01 * noise(len(T)), every=1)
    assert hertz[seconds > 17] == pytest.approx(3, rel=0.01)
    assert np.isnan(hertz[seconds < 13]).all() and (seconds < 13).sum() > 10


def test_a_pipe_starts_from_its_rows_so_far():
    x = harmonics(20, (0.8, 1)) * (T < 15) + harmonics(20, (0.12, 1)) * (T >= 15) + 0.01 * noise(len(T))
    _, hertz = followed(Recording.from_blocks(np.split(x, 30), 1000), design=Design(512, fs=1000, window="hann"))
    assert hertz == pytest.approx(20, rel=0.01)


def test_our_defaults_bias_no_tone():
    x = 170 * np.sin(2 * np.pi * 60 * np.arange(9600) / 4800 + 1) + 0.01 * noise(9600)
    assert followed(x, 4800, every=0.2)[1] == pytest.approx(60, rel=1e-4)


def test_empty_rows_are_explained(call, tmp_path):
    np.save(tmp_path / "a.npy", harmonics(0.5, [1]) + 0.01 * noise(len(T)))
    status, _, errors = call("track", tmp_path / "a.npy", "--fs", 1000, "--size", 256)
    assert status == 0 and "needs a larger --size" in errors


def test_a_swing_wider_than_the_bob(call, tmp_path):
    t, (y, x) = np.arange(305) / 30, np.mgrid[:32, :160]
    places = 80 + 64 * np.exp(-t / 35) * np.cos(2 * np.pi * 0.38 * t + 0.7)
    bob = np.array([np.clip(7 - np.hypot(x - place, y - 16), 0, 1) for place in places])
    write_video(tmp_path / "a.mkv", np.rint(210 - 170 * bob + noise(bob.shape)).astype(np.uint8))
    assert json.loads(call("analyze", tmp_path / "a.mkv", "--json")[1])["fundamental_hz"] == pytest.approx(
        0.38, rel=0.06
    )


def test_the_report_leads_with_the_rhythm(call, tmp_path):
    np.save(tmp_path / "a.npy", harmonics(20, (0.7, 1)) + 0.01 * noise(len(T)))
    line = call("analyze", tmp_path / "a.npy", "--fs", 1000)[1].splitlines()[1]
    assert line.startswith("It repeats at 20.00") and line.endswith("harmonic 2 is the strongest")


def test_a_flicker_at_the_rate_of_key_pictures_is_not_the_codecs(call, tmp_path):
    lamp = 4 * np.cos(2 * np.pi * np.arange(240) / 6)[:, None, None]
    pictures = np.rint(150 + lamp + noise((240, 48, 64))).astype(np.uint8)
    write_video(tmp_path / "a.mp4", pictures, "libx264", "yuv420p", options={"g": "6", "sc_threshold": "0"})
    assert json.loads(call("analyze", tmp_path / "a.mp4", "--json")[1])["fundamental_hz"] == pytest.approx(5, rel=0.01)


@pytest.mark.parametrize("command", ["analyze", "track"])
def test_the_rhythm_is_saved(call, tmp_path, command):
    np.save(tmp_path / "a.npy", np.c_[harmonics(20, (0.7, 1)), harmonics(20, (0.6, 1))] + 0.01 * noise((len(T), 2)))
    for _ in range(2):  # it can replace its own store
        assert call(command, tmp_path / "a.npy", "--fs", 1000, "--save", tmp_path / "a.zarr", "--overwrite")[0] == 0
    assert xarray.open_zarr(tmp_path / "a.zarr")["overall_fundamental"].values == pytest.approx(20, rel=0.01)


def test_the_rhythm_is_drawn():
    recording, picture = Recording.from_array(harmonics(20, (0.7, 1)) + 0.01 * noise(len(T)), 1000), plot.TrackPlot(5)
    for pair in track(recording, every=5):
        picture.add(Interval(recording, *pair))
    dots, rings = picture.figure().axes[0].lines
    assert dots.get_ydata() == pytest.approx([20] * 6, rel=1e-3) and rings.get_ydata() == pytest.approx(40, rel=1e-3)


@pytest.mark.parametrize("edge", [30, 200])
def test_the_edge_of_a_band_of_noise_is_no_rhythm(answer, edge):
    x = signal.sosfilt(signal.ellip(10, 0.5, 80, edge, fs=1000, output="sos"), noise(200_000))
    assert answer(x)["fundamental_hz"] is None
