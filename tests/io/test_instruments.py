"""EDF, TDMS, Parquet and SigMF, whose channels and rates the format itself lays out."""

import json

import nptdms
import numpy as np
import pyedflib
import pytest

from bench.speed import widths
from gpu_sdft.io import ReadError, open_recording

from ..support import noise
from .support import (
    NAMES,
    TIMES,
    X,
    assert_reads,
    write_edf,
    write_parquet,
    write_tdms,
)

pytestmark = pytest.mark.usefixtures("short_reads")


@pytest.mark.parametrize(("kind", "step"), [(pyedflib.FILETYPE_EDFPLUS, 2**-12), (pyedflib.FILETYPE_BDFPLUS, 2**-20)])
def test_edf_and_bdf(tmp_path, kind, step):
    path = write_edf(tmp_path / "a", [X[:, 0], X[:150, 1], X[:, 2]], [200, 50, 200], kind)
    recording = open_recording(path)
    assert (recording.fs, recording.names) == (200, ("north", "up"))
    assert "another rate or length: 'east' (50 Hz" in recording.notes[0]
    assert np.abs(np.concatenate(list(recording.blocks(37))) - X[:, ::2]).max() < 1.01 * step
    slow = open_recording(path, channels=["east"])
    assert (slow.fs, slow.notes) == (50, [])
    assert np.abs(slow.read() - X[:150, 1:2]).max() < 1.01 * step
    with pytest.raises(ReadError, match="differ in rate"):
        open_recording(path, channels=["up", "east"])
    assert "drop `raw`" in open_recording(path, raw="s16").notes[0]

    path.write_bytes(path.read_bytes()[:-10])
    cut = open_recording(path, channels=["up"])
    assert (cut.samples, cut.notes) == (400, ["the file is cut off: it has 2 of its 3 records"])


def test_gaps_between_edf_records_are_reported(tmp_path):
    path = write_edf(tmp_path / "a", [X[:, 0]], [200])
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D"))
    assert open_recording(path).notes == []
    path.write_bytes(
        path.read_bytes().replace(b"+2\x14\x14", b"+7\x14\x14").replace(b"+2.0000000\x14", b"+7.0000000\x14")
    )
    assert "gaps" in open_recording(path).notes[0]


def test_tdms(tmp_path):
    waves = {name: (X[:, i], {"wf_increment": 0.005}) for i, name in enumerate(NAMES)}
    assert_reads(open_recording(write_tdms(tmp_path / "a", {"Run": waves})), 200, names=NAMES)
    moments = np.datetime64("2030-01-01", "us") + np.arange(600) * np.timedelta64(20, "ms")
    path = write_tdms(
        tmp_path / "a", {"Run": waves, "Log": {"When": (moments, {}), "level": (X[:, 0], {"wf_increment": 1.0})}}
    )
    with pytest.raises(ReadError, match=r"`dataset` with one of 'Run' \(3 channels\), 'Log'"):
        open_recording(path)
    assert_reads(open_recording(path, dataset="Log"), 50, X[:, :1], ("level",))


@pytest.mark.parametrize(
    ("time", "metadata"),
    [({"time": TIMES}, None), ({"at": np.datetime64("2030-01-01", "ns") + np.arange(600) * 5_000_000}, None),
     ({"n": np.arange(600), "t": TIMES, "host": 1.7e12 + 1000 * TIMES}, None),
     ({"when": [f"2030-01-01 00:00:{t:06.3f}Z" for t in TIMES]}, None),
     ({"__index_level_0__": np.arange(600)}, {"sample_rate": "200"})],
)  # fmt: skip
def test_parquet(tmp_path, time, metadata):
    path = write_parquet(
        tmp_path / "a", time | dict(zip(NAMES, X.T.copy(), strict=True)) | {"state": ["ok"] * 600}, metadata=metadata
    )
    assert_reads(recording := open_recording(path), 200, names=NAMES)
    assert recording.notes[0] == "left out as not numbers: column 'state'"
    assert len(recording.notes) == 1 + ("host" in time)
    assert_reads(open_recording(path, channels=["up"]), 200, X[:, 2:], ("up",))


@pytest.mark.parametrize(("datatype", "channels"), [("cf32_le", 1), ("ci16_le", 2), ("cu8", 1), ("ri16_be", 3)])
def test_sigmf(tmp_path, datatype, channels):
    kind = {"cf32_le": "<f4", "ci16_le": "<i2", "cu8": "u1", "ri16_be": ">i2"}[datatype]
    (stored := noise((100, channels * 2), kind)).tofile(tmp_path / "a.sigmf-data")
    with pytest.raises(ReadError, match="no .sigmf-meta"):
        open_recording(tmp_path / "a.sigmf-data")
    described = {
        "core:datatype": datatype,
        "core:sample_rate": 2e6,
        "core:num_channels": channels,
        "core:version": "1.2.0",
    }
    captures = [{"core:sample_start": 0, "core:frequency": 433.92e6}]
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": described, "captures": captures, "annotations": []}))
    scaled = {"f": stored, "i": stored / 2**15, "u": stored / 128 - 1}[stored.dtype.kind].astype("f4")
    expected = scaled.view("c8") if datatype[0] == "c" else scaled.reshape(-1, channels)
    for name in ("a.sigmf-data", "a.sigmf-meta"):
        assert_reads(recording := open_recording(tmp_path / name), 2e6, expected)
        assert (recording.is_complex, "433920000 Hz" in recording.notes[0]) == (datatype[0] == "c", True)


@pytest.mark.parametrize("interleaved", [False, True])
def test_the_channels_of_a_tdms_file_are_read_in_one_pass(tmp_path, monkeypatch, interleaved):
    monkeypatch.setattr(nptdms.TdmsChannel, "data_chunks", lambda _: pytest.fail("a channel was read by itself"))
    widths.write_tdms(tmp_path / "a", x := noise((600, 30), "i2"), interleaved)
    assert_reads(open_recording(tmp_path / "a"), None, x, tuple(f"c{i}" for i in range(30)))
