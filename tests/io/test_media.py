"""Video, TIFF, audio, arrays and raw samples."""

import io
import pickle

import av
import numpy as np
import pytest
import soundfile
import tifffile

from gpu_sdft.io import ReadError, open_recording

from ..support import assert_close, noise, write_video
from .support import readings_when_cut_off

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
    assert "`axis`" in open_recording(tmp_path / "a.npy").notes[0]
    recording = open_recording(tmp_path / "a.npy", axis=1, fs=5)
    assert (recording.is_complex, recording.fs) == (True, 5)
    assert np.array_equal(np.concatenate(list(recording.blocks(7))), x.T)
    with pytest.raises(ReadError, match="`decimal` ',' does not apply"):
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
    for recording, part in readings_when_cut_off(path, data, np.linspace(0, len(data) * 0.8, 12)):
        assert np.array_equal(part, whole[: len(part)])
        assert recording.notes or len(part) > len(whole) - 4


class Pipe(io.BytesIO):
    def seekable(self):
        return False


def encoded(kind, codec, sound, file, sample_format):
    with av.open(file, "w", kind) as container:
        stream = container.add_stream(codec, rate=16000, layout="stereo")
        frame = av.AudioFrame.from_ndarray(sound.T.copy(), sample_format, "stereo")
        frame.sample_rate = 16000
        container.mux(stream.encode(frame) + stream.encode())
    return file.getvalue()


def test_flac_that_was_written_to_a_pipe(tmp_path):
    sound = noise((9000, 2), "i2") * 100
    (tmp_path / "a").write_bytes(encoded("flac", "flac", sound, Pipe(), "s16p"))
    recording = open_recording(tmp_path / "a")
    assert (recording.fs, recording.samples) == (16000, 9000)
    assert np.array_equal(np.concatenate(list(recording.blocks(777))), sound / 2**15)


@pytest.mark.parametrize(("kind", "codec"), [("mp3", "libmp3lame"), ("ipod", "aac"), ("adts", "aac")])
def test_lossy_audio(tmp_path, kind, codec):
    sound = ([0.5, 0.25] * np.cos(2 * np.pi * np.outer(np.arange(32000), [500, 1250]) / 16000)).astype("f4")
    (tmp_path / "a").write_bytes(encoded(kind, codec, sound, io.BytesIO(), "fltp"))
    recording = open_recording(tmp_path / "a", channels=[1, 0])
    read = recording.read()
    assert (recording.fs, recording.samples) == (16000, len(read))
    assert 32000 <= len(read) < 35000  # an encoder pads its first and last packets
    assert_close(np.abs(np.fft.rfft(read[8000:24000], axis=0))[[1250, 500], [0, 1]] / 8000, np.array([0.25, 0.5]), 0.06)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"CDF\x01", "classic NetCDF"),
        (b"SQLite format 3\0", "SQLite"),
        (pickle.dumps({}), "pickle"),
        (b"\x89PNG\r\n", "folder of numbered"),
        (bytes(128) + b"DICM", "DICOM"),
        (b"", "`raw`"),
        (b"PK\x03\x04", "zip archive"),
    ],
)
@pytest.mark.parametrize(("level", "spread"), [(127.5, 1), (127.5, 4), (127.5, 40), (0, 2)])
def test_a_binary_file_is_named_or_sent_to_raw(tmp_path, start, message, level, spread):
    (tmp_path / "a").write_bytes(start + np.rint(level + spread * noise(300_000)).astype(int).astype("u1").tobytes())
    with pytest.raises(ReadError, match=message):
        open_recording(tmp_path / "a")


@pytest.mark.parametrize("names", ["ID3,b", "PAR1,PAR2", "BM,CDF", "TDSm,MS3", "P5,P6", "0       ,1"])
def test_names_that_begin_like_a_formats_mark_are_still_a_table(tmp_path, names):
    (tmp_path / "a").write_text(f"{names}\n" + "3.5,1.5\n1.5,4.5\n" * 100)
    assert open_recording(tmp_path / "a").shape == (2,)
