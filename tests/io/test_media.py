"""Video, TIFF, audio, arrays and raw samples."""

import numpy as np
import pytest
import soundfile
import tifffile

from gpu_sdft.io import ReadError, open_recording

from ..support import assert_close, noise, write_video

GREY = noise((12, 9, 14), "u1")
COLOUR = noise((6, 8, 10, 3), "u1")


@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "ffv1"), ("a.avi", "ffv1"), ("a.mp4", "png")])
def test_video_is_read_exactly_whatever_its_name(tmp_path, name, codec):
    recording = open_recording(write_video(tmp_path / name, GREY, codec, rate=25).rename(tmp_path / "clip.csv"))
    assert (recording.fs, recording.samples, recording.shape, recording.notes) == (25, 12, (9, 14), [])
    assert np.array_equal(np.concatenate(list(recording.blocks(5))), GREY)


def test_ten_bits_stay_ten_bits(tmp_path):
    deep = GREY.astype("u2") * 4 + 3
    path = write_video(tmp_path / "a.mkv", deep, pixel_format="gray10le", source_format="gray10le")
    assert np.array_equal(open_recording(path).read(), deep)


@pytest.mark.parametrize("kind", ["video", "tiff"])
def test_colour_crop_and_downscale(tmp_path, kind):
    path = tmp_path / "a.mkv"
    if kind == "video":
        write_video(path, COLOUR, pixel_format="bgr0", source_format="rgb24")
    else:
        tifffile.imwrite(path, COLOUR, photometric="rgb")
    assert np.abs(open_recording(path).read() - COLOUR @ [0.299, 0.587, 0.114]).max() <= 0.501
    green = open_recording(path, colour="green", crop=(1, 2, 7, 4), downscale=2).read()
    assert_close(green, COLOUR[:, 2:6, 1:7, 1].reshape(6, 2, 2, 3, 2).mean(axis=(2, 4)), 1e-6)
    with pytest.raises(ReadError, match="10 wide and 8 high"):
        open_recording(path, crop=(5, 0, 6, 4))


@pytest.mark.parametrize("truncate", [False, True])
def test_an_imagej_stack_gives_its_rate(tmp_path, truncate):
    stack = GREY.astype("u2") * 200
    metadata = {"axes": "TYX", "finterval": 0.05}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata=metadata, truncate=truncate)
    recording = open_recording(tmp_path / "a.tif")
    assert recording.fs == 20
    assert np.array_equal(recording.read(), stack)


@pytest.mark.parametrize(("name", "subtype"), [("a.wav", "PCM_24"), ("a.wav", "DOUBLE"), ("a.flac", "PCM_16")])
def test_audio(tmp_path, name, subtype):
    sound = noise((500, 3), "i1") / 128
    soundfile.write(tmp_path / name, sound, 8000, subtype)
    recording = open_recording(tmp_path / name, channels=[2, "ch0"])
    assert (recording.fs, recording.names) == (8000, ("ch2", "ch0"))
    assert np.array_equal(recording.read(), sound[:, [2, 0]])


def test_arrays(tmp_path):
    x = noise((3, 50), "c8")
    np.save(tmp_path / "a.npy", x)
    assert "--axis" in open_recording(tmp_path / "a.npy").notes[0]
    recording = open_recording(tmp_path / "a.npy", axis=1, fs=5)
    assert (recording.is_complex, recording.fs) == (True, 5)
    assert np.array_equal(np.concatenate(list(recording.blocks(7))), x.T)
    with pytest.raises(ReadError, match="--decimal , does not apply"):
        open_recording(tmp_path / "a.npy", decimal=",")


def test_raw_samples(tmp_path):
    (tmp_path / "a.cs16").write_bytes(np.arange(-4, 5, dtype="<i2").tobytes())
    recording = open_recording(tmp_path / "a.cs16", raw_channels=2)
    assert recording.read().tolist() == [[-4 - 3j, -2 - 1j], [1j, 2 + 3j]]
    assert "2 bytes made no whole sample" in recording.notes[0]
    assert open_recording(tmp_path / "a.cs16", raw=">u2").read()[5, 0] == 256


@pytest.mark.parametrize("kind", ["npy", "wav", "flac", "mkv", "mp4", "tif"])
def test_cut_off_files_are_refused_or_reported(tmp_path, kind):
    path = tmp_path / f"a.{kind}"
    if kind == "npy":
        np.save(path, GREY)
    elif kind in ("wav", "flac"):
        soundfile.write(path, noise((9000, 2), "i2"), 8000)
    elif kind == "tif":
        tifffile.imwrite(path, GREY)
    else:
        write_video(path, GREY, "ffv1" if kind == "mkv" else "png")
    whole, data = open_recording(path).read(), path.read_bytes()
    for length in np.linspace(0, len(data) * 0.8, 12).astype(int):
        path.write_bytes(data[:length])
        try:
            recording = open_recording(path)
            part = recording.read()
        except ReadError:
            continue
        assert np.array_equal(part, whole[: len(part)])
        assert recording.notes or len(part) > len(whole) - 4
