"""What a result, a picture or a saved stream may replace, and what a failed write says."""

import os

import numpy as np
import pytest
import xarray
import zarr
from matplotlib.figure import Figure

from gpu_sdft import Bank, Design, plot
from gpu_sdft.io import open_recording
from gpu_sdft.summary import summarize

from ..support import noise, python


@pytest.fixture
def recording(tmp_path):
    np.save(tmp_path / "a.npy", noise((100, 2)))
    return open_recording(tmp_path / "a.npy")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("version", [2, 3])
def test_a_users_store_stays(recording, tmp_path, version):
    zarr.open_group(tmp_path / "raw.zarr", zarr_format=version).create_array("spectrum", data=np.arange(5))
    before = contents(tmp_path)
    with pytest.raises(IsADirectoryError, match="raw.zarr is no Zarr store that gpu-sdft wrote"):
        summarize(recording, Design(8), out=tmp_path / "raw.zarr")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "add",
    [
        lambda store: zarr.open_group(store).create_array("labels", data=np.arange(5)),
        lambda store: zarr.open_group(store).attrs.update(labels="mine"),
        lambda store: (store / "spectrum/labels.txt").write_text("mine"),
    ],
)
def test_our_store_stays_once_something_is_added(recording, tmp_path, add):
    summarize(recording, Design(8), out=tmp_path / "out.zarr")
    add(tmp_path / "out.zarr")
    before = contents(tmp_path)
    with pytest.raises(IsADirectoryError, match="labels.* was added"):
        summarize(recording, Design(8), out=tmp_path / "out.zarr")
    assert contents(tmp_path) == before


def test_a_store_that_appears_during_the_job_stays(recording, tmp_path):
    with pytest.raises(IsADirectoryError):
        summarize(
            recording,
            Design(8),
            out=tmp_path / "a.zarr",
            on_summary=lambda _: zarr.save(tmp_path / "a.zarr", np.ones(3)),
        )
    assert zarr.load(tmp_path / "a.zarr").tolist() == [1, 1, 1]


@pytest.mark.parametrize("name", ["state", "a.png", "a.npz", "a.csv", "a.zarr"])
def test_a_fifo_is_never_replaced(recording, tmp_path, name):
    os.mkfifo(path := tmp_path / name)
    writers = {"state": Bank(Design(4)).save, "a.png": lambda path: plot.save(Figure(), path)}
    with pytest.raises(FileExistsError, match=f"{name}: it is a pipe"):
        writers.get(name, lambda path: summarize(recording, Design(8), out=path))(path)
    assert path.is_fifo()


@pytest.mark.parametrize(("option", "name"), [("-o", "a.npz"), ("-o", "a.csv"), ("-o", "a.zarr"), ("--plot", "a.png")])
@pytest.mark.exhaustive
def test_a_failed_write_names_its_path(recording, tmp_path, option, name):
    full_disk = (
        "import resource, matplotlib.font_manager; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500));"
        "from gpu_sdft.__main__ import main; main()"
    )
    arguments = "analyze", "a.npy", "--backend", "numpy", option, name
    done = python("-B", "-c", full_disk, *arguments, cwd=tmp_path)
    assert (done.returncode, f"cannot write {name}: File too large" in done.stderr) == (1, True), done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


def test_a_result_with_no_rate_says_no_hertz(recording, tmp_path):
    for name in ("a.zarr", "a.csv"):
        summarize(recording, Design(8), out=tmp_path / name)
    stored = xarray.open_zarr(tmp_path / "a.zarr")
    assert (stored.frequency.units, stored.time.units) == ("cycles/sample", "samples")
    assert ",0.125 cycles/sample," in (tmp_path / "a.csv").read_text()
