"""Which way up, how bright and how fast: video, TIFF stacks and folders of pictures."""

import struct
import sys

import av
import numpy as np
import pytest
import tifffile
from PIL import Image

from gpu_sdft import Design, LimitExceeded, plot
from gpu_sdft.io import ReadError, open_recording
from gpu_sdft.summary import summarize

from ..support import assert_close, noise, write_video

GREY = noise((12, 8, 14), "u1")


@pytest.mark.parametrize(
    ("matrix", "shown"),
    [
        ((-1, 0, 0, 1), lambda x: x[:, :, ::-1]),
        ((1, 0, 0, -1), lambda x: x[:, ::-1]),
        ((-1, 0, 0, -1), lambda x: x[:, ::-1, ::-1]),
        ((0, 1, -1, 0), lambda x: np.rot90(x, -1, (1, 2))),
        ((0, -1, 1, 0), lambda x: np.rot90(x, 1, (1, 2))),
        ((0, 1, 1, 0), lambda x: x.swapaxes(1, 2)),
        ((0, -1, -1, 0), lambda x: x.swapaxes(1, 2)[:, ::-1, ::-1]),
    ],
)
def test_video_is_read_as_it_is_shown(tmp_path, matrix, shown):
    data = bytearray((path := write_video(tmp_path / "a.mp4", GREY, "png")).read_bytes())
    at, (a, b, c, d) = data.index(b"tkhd") + 44, (65536 * each for each in matrix)  # the track header's matrix
    data[at : at + 20] = struct.pack(">5i", a, b, 0, c, d)
    path.write_bytes(data)
    assert np.array_equal(open_recording(path).read(), shown(GREY))


def write_tagged(path, tags, codec="png", options=None):
    with av.open(str(path), "w", options=options) as container:
        container.metadata.update(tags)
        stream = container.add_stream(codec, rate=30, width=14, height=8, pix_fmt="gray")
        for picture in [*(av.VideoFrame.from_ndarray(each, "gray") for each in GREY), None]:
            container.mux(stream.encode(picture))
    return path


@pytest.mark.parametrize(("captured", "fs"), [("240.000000", 240), ("0.5", 0.5), ("29.5", 30), ("unknown", 30)])
def test_a_capture_rate_is_the_true_one(tmp_path, captured, fs):
    tags = {"com.example.capture.fps": captured}
    recording = open_recording(write_tagged(tmp_path / "a.mp4", tags, options={"movflags": "use_metadata_tags"}))
    assert (recording.fs, len(recording.notes)) == (fs, fs != 30)
    assert open_recording(tmp_path / "a.mp4", resample=True).samples == 12


def test_a_tag_that_is_not_utf_8(tmp_path):
    path = write_tagged(tmp_path / "a.avi", {"title": "Messung Fohn"}, "ffv1")
    path.write_bytes(path.read_bytes().replace(b"Fohn", b"F\xf6hn"))
    assert np.array_equal(open_recording(path).read(), GREY)


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.exhaustive
def test_luma_reads_alike_in_either_range(tmp_path, full):
    levels = 128 + 100 * np.cos(2 * np.pi * np.arange(32) / 8)
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        stream = container.add_stream("ffv1", rate=32, width=4, height=4, pix_fmt="yuv420p")
        stream.codec_context.color_range = 2 if full else 1
        for level in levels:
            planes = np.full((6, 4), 128, "u1")
            planes[:4] = np.rint(level if full else 16 + level * 219 / 255)
            frame = av.VideoFrame.from_ndarray(planes, "yuv420p")
            frame.color_range = stream.codec_context.color_range
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    recording = open_recording(tmp_path / "a.mkv")
    assert (recording.read().dtype, any("limited-range" in note for note in recording.notes)) == (np.uint8, not full)
    for options in ({}, {"downscale": 2}, {"colour": "green"}):
        assert np.abs(open_recording(tmp_path / "a.mkv", **options).read()[:, 0, 0] - levels).max() < 2
    power = summarize(recording, Design(32, fs=32, bins=[4], window="hann")).power
    assert_close(np.sqrt(power[0, 0]), np.array([50]), 0.01)


@pytest.mark.parametrize(
    ("unit", "fs"), [("us", 2e5), ("\\u00B5s", 2e5), ("msec", 200), ("hour", 1 / 18000), ("sec", 0.2), ("frame", None)]
)
def test_an_imagej_stacks_unit(tmp_path, unit, fs):
    tifffile.imwrite(
        tmp_path / "a.tif", GREY, imagej=True, metadata={"axes": "TYX", "finterval": 5, "tunit": unit, "fps": 7}
    )
    recording = open_recording(tmp_path / "a.tif")
    assert (recording.fs, len(recording.notes)) == (fs and pytest.approx(fs), fs is None)


@pytest.mark.parametrize(
    ("metadata", "fs"),
    [({"TimeIncrement": 5, "TimeIncrementUnit": "ms"}, 200), ({"TimeIncrement": 0.25}, 4), ({}, None),
     ({"Plane": {"DeltaT": list(range(0, 240, 20)), "DeltaTUnit": ["\xb5s"] * 12}}, 50000),
     ({"TimeIncrement": 0.01, "Plane": {"DeltaT": [i // 3 * 0.03 for i in range(12)]}}, 100)],
)  # fmt: skip
def test_an_ome_stacks_rate(tmp_path, metadata, fs):
    tifffile.imwrite(tmp_path / "a.tif", GREY, ome=True, metadata={"axes": "TYX"} | metadata)
    recording = open_recording(tmp_path / "a.tif")
    assert (recording.fs, np.array_equal(recording.read(), GREY)) == (fs, True)


@pytest.mark.parametrize("compression", ["lzw", "zstd", "jpeg"])
def test_compressed_tiff(tmp_path, monkeypatch, compression):
    options = {"compressionargs": {"level": 100}} if compression == "jpeg" else {}
    tifffile.imwrite(tmp_path / "a.tif", GREY, compression=compression, **options)
    assert np.abs(open_recording(tmp_path / "a.tif").read() - GREY.astype(int)).max() <= 2 * (compression == "jpeg")
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    with pytest.raises(ImportError, match=rf"{compression.upper()} compression.*\[formats\]"):
        open_recording(tmp_path / "a.tif")


def test_a_tiffs_orientation_and_its_claims(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", GREY, extratags=[("Orientation", "H", 1, 6, False)])
    assert np.array_equal(open_recording(path).read(), np.rot90(GREY, -1, (1, 2)))
    tifffile.imwrite(path, GREY[0], compression="zlib", metadata=None)
    with tifffile.TiffFile(path, mode="r+b") as file:
        for name in ("ImageWidth", "ImageLength"):
            file.pages[0].tags[name].overwrite(60_000)
    with pytest.raises(LimitExceeded, match="a picture in"):
        open_recording(path)


def write_folder(folder, names, pictures=GREY):
    folder.mkdir()
    for name, picture in zip(names, pictures, strict=False):
        Image.fromarray(picture).save(folder / name)
    return folder


@pytest.mark.parametrize(
    ("name", "pictures"),
    [
        ("frame_{}.png", GREY),
        ("{}.png", GREY.astype("u2") * 300),
        ("cam2 {}.bmp", GREY),
        ("t{}.tif", GREY.astype("f4")),
        ("{}.pgm", GREY),
    ],
)
def test_a_folder_is_read_in_the_order_of_its_numbers(tmp_path, name, pictures):
    folder = write_folder(tmp_path / "a", [name.format(5 * i) for i in range(12)], pictures)
    (folder / "notes 1.txt").write_text("first try")
    recording = open_recording(folder)
    assert (recording.fs, recording.notes, np.array_equal(recording.read(), pictures)) == (None, [], True)


def test_a_folder_that_is_not_one_whole_series(tmp_path):
    folder = write_folder(tmp_path / "a", [*(f"f{i}.png" for i in range(12) if i != 4), "mean.png"])
    assert ["'mean.png'" in note or "1 gap" in note for note in open_recording(folder).notes] == [True] * 2
    with pytest.raises(ValueError, match="would destroy the input"):
        plot.check_path(folder / "f0.png", str(folder))
    for index, names in enumerate(
        [[f"{side}{i}.png" for side in "lr" for i in range(6)], [f"t{i // 2}_c{i % 2}.png" for i in range(12)]]
    ):
        with pytest.raises(ReadError, match="several.*series"):
            open_recording(write_folder(tmp_path / str(index), names))
    with pytest.raises(ReadError, match="no numbered pictures"):
        open_recording(tmp_path)


def test_raw_video(tmp_path):
    GREY.astype("<u2").tofile(path := tmp_path / "a.raw")
    for shape in ("8x14", (8, 14)):
        assert np.array_equal(
            open_recording(path, raw="u16", raw_shape=shape, crop=(1, 2, 5, 4)).read(), GREY[:, 2:6, 1:6]
        )
    with pytest.raises(ReadError, match="such as 480x640"):
        open_recording(path, raw="u16", raw_shape="8")
    with pytest.raises(LimitExceeded, match="`raw_shape`"):
        open_recording(path, raw="u16", raw_shape="9999999x9999999")
