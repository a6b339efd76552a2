"""`gpu-sdft magnify` on lossless clips whose changes are known."""

import json
import tracemalloc
from fractions import Fraction

import av
import numpy as np
import pytest
from scipy import ndimage

from gpu_sdft.filtering import magnify_video
from gpu_sdft.io import open_recording

from ..support import noise, write_video

RATE, SHAPE = 30, (49, 67)
T = np.arange(240) / RATE
MIDDLE = slice(60, 180)
BAND = ("--band", "2:4")
SPECTRUM = np.fft.fft2(ndimage.gaussian_filter(noise(SHAPE), 1.5, mode="wrap"))


def scene(shift=(0, 0)):
    """A texture, moved exactly."""
    picture = np.fft.ifft2(ndimage.fourier_shift(SPECTRUM, shift)).real
    return 128 + 25 * picture / picture.std()


def counts(pictures):
    return np.rint(pictures).astype(np.uint8)


def decoded(path, layout=None):
    with av.open(str(path)) as container:
        return np.array([frame.to_ndarray(format=layout) for frame in container.decode(video=0)])


def amplitude(values, frequency):
    """In phase with a cosine, over whole cycles."""
    return 2 * np.mean((values - values[MIDDLE].mean())[MIDDLE] * np.cos(2 * np.pi * frequency * T[MIDDLE]))


@pytest.fixture
def magnified(call, tmp_path):
    def magnified(pictures, *options, **video):
        write_video(tmp_path / "in.mkv", counts(pictures), **video)
        status, _, errors = call("magnify", tmp_path / "in.mkv", tmp_path / "out.mkv", *options)
        assert status == 0, errors
        return decoded(tmp_path / "out.mkv", video.get("source_format"))

    return magnified


@pytest.mark.parametrize(("frequency", "gain"), [(2, 50), (3, 50), (4, 50), (8, 1)])
@pytest.mark.exhaustive
def test_colour_has_its_gain_across_the_band_and_none_an_octave_above(magnified, frequency, gain):
    pictures = counts(scene() + 0.7 * np.cos(2 * np.pi * frequency * T)[:, None, None])
    before, after = (each.mean(axis=(1, 2)) for each in (pictures, magnified(pictures, *BAND, "--gain", 50)))
    assert amplitude(after, frequency) / amplitude(before, frequency) == pytest.approx(gain, rel=0.02)


def test_a_small_colour_gain_is_not_lost_to_rounding(magnified):
    pictures = counts(scene() + 0.7 * np.cos(2 * np.pi * 3 * T)[:, None, None])
    assert amplitude(magnified(pictures, *BAND, "--gain", 1.5).mean(axis=(1, 2)), 3) == pytest.approx(1.05, rel=0.02)


def test_each_colour_is_magnified_by_itself_on_any_back_end(magnified, backend):
    pictures = np.stack([scene() + 0 * T[:, None, None]] * 3, axis=-1)
    pictures[..., 1] += np.cos(2 * np.pi * 3 * T)[:, None, None]
    after = magnified(pictures, *BAND, "--gain", 20, "--backend", backend, pixel_format="bgr0", source_format="rgb24")
    assert np.array_equal(after[..., ::2], counts(pictures)[..., ::2])
    assert amplitude(after[..., 1].mean(axis=(1, 2)), 3) == pytest.approx(20, rel=0.02)


@pytest.mark.parametrize(
    ("pixels", "direction", "frequency", "gain"),
    [(0.02, (0, 1), 3, 10), (0.1, (0.6, -0.8), 2, 10), (0.4, (1, 0), 3, 10), (0.2, (0, 1), 8, 1)],
)
@pytest.mark.exhaustive
def test_motion_has_its_gain_in_the_band_and_none_an_octave_above(magnified, pixels, direction, frequency, gain):
    path = pixels * np.cos(2 * np.pi * frequency * T)
    after = magnified([scene(each * np.array(direction)) for each in path], *BAND, "--mode", "motion", "--gain", 10)
    # The truth is subtracted first, so that only a small shift need be measured.
    slopes = [
        (scene((each + 1e-3) * np.array(direction)) - scene((each - 1e-3) * np.array(direction))) / 2e-3
        for each in gain * path
    ]
    errors = after - np.array([scene(each * np.array(direction)) for each in gain * path])
    inner = np.s_[:, 8:-8, 8:-8]
    found = gain * path + (errors * slopes)[inner].sum(axis=(1, 2)) / np.square(slopes)[inner].sum(axis=(1, 2))
    assert amplitude(found, frequency) / pixels == pytest.approx(gain, rel=0.1 if gain > 1 else 0.02)


@pytest.mark.parametrize("mode", ["colour", "motion"])
def test_a_still_clip_or_a_gain_of_1_is_unchanged(magnified, mode):
    still, lively = counts([scene()] * 40), noise((40, *SHAPE), "u1")
    assert np.array_equal(magnified(still, *BAND, "--mode", mode), still)
    assert np.array_equal(magnified(lively, *BAND, "--mode", mode, "--gain", 1), lively)


def test_a_step_in_the_lighting_does_not_ring(magnified):
    pictures = counts(scene() + 30 * (T > 4)[:, None, None])
    assert np.array_equal(magnified(pictures, *BAND), pictures)


def test_changes_too_large_for_the_gain_are_bounded_with_a_note(call, tmp_path):
    write_video(tmp_path / "in.mkv", counts(128 + 20 * np.cos(2 * np.pi * 3 * T)[:, None, None] * np.ones(SHAPE)))
    assert "too large for this gain" in call("magnify", tmp_path / "in.mkv", tmp_path / "out.mkv", *BAND)[2]
    assert decoded(tmp_path / "out.mkv").max() == 128 + 20 + 102


def test_with_no_band_it_takes_the_strongest_peak_and_says_so(call, tmp_path):
    pictures = scene() + 2 * np.cos(2 * np.pi * 5 * T)[:, None, None] + noise((len(T), *SHAPE))
    np.save(tmp_path / "in.npy", counts(pictures))
    status, output, errors = call(
        "magnify", tmp_path / "in.npy", tmp_path / "out.mkv", "--fs", 30, "--gain", 8, "--json"
    )
    assert (status, json.loads(output)["band"]) == (0, [4.25, 5.75])
    assert "the strongest peak is at 5 Hz" in errors
    assert amplitude(decoded(tmp_path / "out.mkv").mean(axis=(1, 2)), 5) == pytest.approx(16, rel=0.02)


def write_with_sound(path, layout, shape):
    with av.open(str(path), "w") as container:
        video = container.add_stream(
            "ffv1", rate=Fraction(30000, 1001), height=shape[0], width=shape[1], pix_fmt=layout
        )
        video.codec_context.colorspace, video.codec_context.color_range = 1, 2
        sound = container.add_stream("pcm_s16le", rate=8000, layout="mono")
        for number in range(20):
            colours = ndimage.gaussian_filter(noise((*shape, 3), seed=number), (6, 6, 0)) * 400 + 128
            container.mux(video.encode(av.VideoFrame.from_ndarray(counts(colours.clip(0, 255)), format="rgb24")))
        frame = av.AudioFrame.from_ndarray(noise((1, 5000), "i2"), format="s16", layout="mono")
        frame.sample_rate = 8000
        container.mux([*sound.encode(frame), *sound.encode(), *video.encode()])


def facts_of(path):
    with av.open(str(path)) as container:
        frames = list(container.decode(video=0))
        facts = {"size": (frames[0].height, frames[0].width), "times": [round(frame.time, 3) for frame in frames]}
        facts["colour"] = frames[0].colorspace, frames[0].color_range
    with av.open(str(path)) as container:
        return facts, np.concatenate([frame.to_ndarray() for frame in container.decode(audio=0)], axis=1)


@pytest.mark.parametrize("mode", ["colour", "motion"])
@pytest.mark.parametrize(("layout", "shape"), [("yuv420p", SHAPE), ("yuv420p", (48, 64)), ("yuv422p10le", (48, 64))])
@pytest.mark.parametrize("suffix", [".mkv", ".mp4"])
def test_the_copy_has_the_same_size_rate_colour_and_sound(call, tmp_path, suffix, layout, shape, mode):
    source, copy = tmp_path / "in.mkv", tmp_path / f"out{suffix}"
    write_with_sound(source, layout, shape)
    status, _, errors = call("magnify", source, copy, "--band", "4:8", "--gain", 1, "--mode", mode)
    assert status == 0, errors
    (facts, sound), (copied_facts, copied_sound) = facts_of(source), facts_of(copy)
    assert copied_facts == facts
    assert np.array_equal(copied_sound, sound)
    error = np.abs(decoded(copy, "rgb24") - decoded(source, "rgb24").astype(int))
    assert error.max() == 0 if suffix == ".mkv" else error.mean() < 4


@pytest.mark.exhaustive
def test_memory_does_not_grow_with_the_clip(tmp_path):
    peaks = []
    for length in (100, 100, 800):
        write_video(tmp_path / "in.mkv", [counts(scene())] * length)
        tracemalloc.start()
        magnify_video(open_recording(tmp_path / "in.mkv"), tmp_path / "out.mkv", band=(4, 8), mode="motion")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("in.mkv", BAND, "would destroy the input"),
        ("out.gif", BAND, "'.mkv'"),
        ("out.mkv", ("--band", "20:30"), "--fs"),
        ("out.mkv", ("--band", "0.01:0.02"), "too few"),
        ("out.mkv", (*BAND, "--mode", "size"), "'motion'"),
        ("out.mkv", (), "no peak stands out"),
    ],
)
def test_what_cannot_be_done_is_refused_and_nothing_is_written(call, tmp_path, target, options, message):
    before = write_video(tmp_path / "in.mkv", counts([scene()] * 20)).read_bytes()
    status, _, errors = call("magnify", tmp_path / "in.mkv", tmp_path / target, *options)
    assert status == 1 and message in errors
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("lamp", "options", "mode", "peak"),
    [(0, (), "motion", 2), (4, (), "colour", 4.7), (4, ("--mode", "motion"), "motion", 2)],
)
def test_the_mode_and_the_peak_suit_each_other(call, tmp_path, lamp, options, mode, peak):
    pictures = [scene((0, 0.1 * np.cos(4 * np.pi * t))) + lamp * np.cos(2 * np.pi * 4.7 * t) for t in T]
    write_video(tmp_path / "in.mkv", counts(pictures + 0.5 * noise((len(T), *SHAPE))))
    _, output, errors = call("magnify", tmp_path / "in.mkv", tmp_path / "out.mkv", "--json", *options)
    assert (json.loads(output)["mode"], json.loads(output)["peak_hz"]) == (mode, pytest.approx(peak, rel=0.01))
    assert (f"looks like {mode}" in errors) == (not options)


def test_grain_on_a_flat_wall_is_not_magnified_as_colour(magnified):
    pictures = counts(128 + 4 * noise((len(T), 160, 160)))
    change = magnified(pictures, *BAND, "--mode", "colour").astype(float) - pictures
    # Patches of 4 by 4 have a quarter of the noise, and the band holds about a seventh of its power.
    assert change[MIDDLE].std() < 49 * 4 / 4 / 7**0.5 / 4


def test_the_next_band_is_left_alone(magnified):
    pictures = counts(scene() + 0.7 * np.cos(2 * np.pi * 5.25 * T)[:, None, None])
    before, after = (each.mean(axis=(1, 2)) for each in (pictures, magnified(pictures, *BAND, "--mode", "colour")))
    assert amplitude(after, 5.25) / amplitude(before, 5.25) < 2
