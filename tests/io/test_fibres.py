"""Makers' files of optical fibres, through DASCore and without it."""

import pickle

import numpy as np
import pytest

from gpu_sdft.io import ReadError, open_recording
from gpu_sdft.io._readers.containers import das, samples

from ..support import assert_close, h5py, noise
from .test_containers import Alarm

pytestmark = pytest.mark.exhaustive  # which installs DASCore
COUNTS, START = noise((900, 6), "i2"), 1_700_000_000


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(das, "_PIECE_BYTES", 5000)
    monkeypatch.setattr(samples, "_LEAST_READ_BYTES", 1000)


@pytest.fixture
def without_dascore(monkeypatch):
    monkeypatch.setattr(das, "is_installed", lambda: False)


def write_optodas(path):
    header = {
        "dimensionNames": [b"time", b"distance"],
        "dimensionUnits": [b"s", b"m"],
        "dt": 1 / 3000,
        "time": float(START),
    }
    header |= {"channels": 4 * np.arange(6), "dataScale": 0.5, "gaugeLength": 10.0, "unit": b"rad/s"}
    header |= {"instrument": b"a", "experiment": b"b"}
    for axis, (last, step) in enumerate([(899, 1 / 3000), (20, 1.02)]):
        header |= {
            f"dimensionRanges/dimension{axis}/{key}": value
            for key, value in {"min": 0, "max": last, "unitScale": step}.items()
        }
    with h5py.File(path, "w") as file:
        file.update({f"header/{key}": value for key, value in header.items()})
        file.update({"data": COUNTS, "fileVersion": 8, "acqSpec/rate": 1e8, "cableSpec/fiberOverLength": 1.0})
    return path


def write_febus(path):
    """Blocks of a second, each with half a second more at either end."""
    padded = np.pad(COUNTS.astype("f4"), ((50, 50), (0, 0)))
    with h5py.File(path, "w") as file:
        file["fa1/Source1/Zone1/StrainRate"] = [padded[first : first + 200] for first in range(0, 900, 100)]
        file["fa1/Source1/time"] = START + np.arange(9.0)
        file["fa1/Source1"].attrs.update(
            AmpliPower=1, Hostname="a", WholeExtent=[0, 5], SamplingRate=250e6, Version="2.3"
        )
        file["fa1/Source1/Zone1"].attrs.update(
            Extent=[0, 5, 0, 199],
            Spacing=[2.0, 10.0, 1],
            Origin=[0, -500.0, 0],
            Overlap=100,
            GaugeLength=10,
            Version="2.3",
        )
    return path


def test_dascore_gives_the_rate_the_positions_the_date_and_the_unit(tmp_path):
    recording = open_recording(path := write_optodas(tmp_path / "a"))
    assert (recording.fs, recording.unit, recording.position_unit) == (3000, "rad/s", "m")
    assert (str(recording.start), recording.notes) == ("2023-11-14T22:13:20.000000", [])
    assert "DASCore" in recording.fs_source
    assert_close(recording.positions, 4.08 * np.arange(6), 1e-12)
    assert np.array_equal(np.concatenate(list(recording.blocks(37))), COUNTS / 2)
    assert np.array_equal(open_recording(path, dataset="data", channels=[4]).read(), COUNTS[:, 4:5] / 2)


def test_blocks_that_overlap_are_read_once_through_it(tmp_path):
    recording = open_recording(write_febus(tmp_path / "a"))
    assert (recording.fs, recording.shape) == (100, (6,))
    assert np.array_equal(np.concatenate(list(recording.blocks(37))), COUNTS)


def test_without_it_such_files_are_right_or_refused(tmp_path, without_dascore):
    recording = open_recording(write_optodas(tmp_path / "a"))
    assert recording.fs == 3000 and "gpu-sdft[das]" in recording.notes[0]
    assert np.array_equal(recording.read(), COUNTS / 2)
    with pytest.raises(ReadError, match=r"three axes.*gpu-sdft\[das\]"):
        open_recording(write_febus(tmp_path / "a"))


def test_a_digitizers_rate_alone_is_no_fibres(tmp_path, without_dascore):
    with h5py.File(tmp_path / "a", "w") as file:
        file.create_dataset("x", data=COUNTS).attrs.update(SamplingRate=250e6, GaugeLength=10)
    assert open_recording(tmp_path / "a").fs is None


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["dasdae", "segy"])
def test_what_dascore_writes(tmp_path, kind):
    import dascore

    times = np.datetime64(START, "s") + np.arange(900) * np.timedelta64(4, "ms")
    along = "distance" if kind == "dasdae" else "channel"
    patch = dascore.Patch(COUNTS.T.astype("f4"), coords={along: np.arange(6), "time": times}, dims=(along, "time"))
    dascore.write(patch.set_units("m/s", distance="m") if kind == "dasdae" else patch, tmp_path / "a", kind)
    recording = open_recording(tmp_path / "a")
    assert (recording.fs, str(recording.start)) == (250, "2023-11-14T22:13:20.000000")
    assert kind == "segy" or (recording.unit, recording.position_unit) == ("m / s", "m")
    assert np.array_equal(recording.read(), COUNTS)


def test_dascore_is_given_nothing_to_unpickle(tmp_path):
    alarm = pickle.dumps(Alarm(), 0)
    with h5py.File(tmp_path / "a", "w") as file:
        file.update({"data": COUNTS, "time": np.arange(900) / 100, "distance": np.arange(6)})
        for holder in (file, file["data"]):
            holder.attrs["gauge_length"] = np.bytes_(alarm)
    assert open_recording(tmp_path / "a").fs == 100
    with h5py.File(tmp_path / "a", "r+") as file:
        file.attrs.update({"__format__": np.bytes_("DASDAE"), "__DASDAE_version__": np.bytes_("1")})
    assert open_recording(tmp_path / "a").fs == 100
    (tmp_path / "b.pkl").write_bytes(pickle.dumps([b"dascore.core Patch Spool" + bytes(2000), Alarm()], 1))
    with pytest.raises(ReadError, match="not a table"):
        open_recording(tmp_path / "b.pkl")
