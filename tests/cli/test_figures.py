"""One row of the table of figures reaches every output of both commands."""

import csv
import json

import numpy as np
import pytest
import xarray

from gpu_sdft._pipeline.figures import FIGURES, Figure
from gpu_sdft.io import open_recording

from .support import tone

PERIOD = Figure("period_s", "period", "period (s)", "Period (s)", "s", lambda record: 1 / record.tones.frequency_hz)
RICH = "--reference", 0, "--bands", "10:40", "--db", 1, "--percentiles", 50, "--scale", "1:V"


@pytest.fixture
def run(call, tmp_path):
    np.save(tmp_path / "a.npy", np.c_[tone(50), tone(20)])

    def run(job, *options):
        status, output, errors = call(
            job, tmp_path / "a.npy", "--fs", 1000, *["--every", 6] * (job == "track"), *options
        )
        assert status == 0, errors
        return output

    return run


@pytest.mark.parametrize("job", ["analyze", "track"])
def test_a_new_figure_is_one_row(run, tmp_path, monkeypatch, job):
    monkeypatch.setitem(FIGURES, PERIOD.key, PERIOD)
    right = pytest.approx([0.02, 0.05], rel=1e-3)
    heading, *lines = run(job, "--save", tmp_path / "b.csv").splitlines()[2 + (job == "analyze") :][:3]
    assert heading.endswith("Period (s)") and [float(line.split()[-1]) for line in lines] == right
    for _again in range(2):  # a store with the new figure is still known for our own
        found = json.loads(run(job, "--json", "--save", tmp_path / "b.zarr"))
    assert [channel["period_s"] for channel in found["channels"]] == right
    assert xarray.open_zarr(tmp_path / "b.zarr").period.values.ravel() == right
    rows = list(csv.DictReader((tmp_path / "b.csv").open(encoding="utf-8-sig")))
    by_channel = json.loads(rows[0]["metadata"]).get("channels")
    assert (by_channel["period_s"] if job == "analyze" else [float(row["period (s)"]) for row in rows]) == right


def test_a_tracks_channel_has_every_key_of_an_answers(run):
    whole, row = (json.loads(run(job, "--json", *RICH))["channels"][0] for job in ("analyze", "track"))
    assert whole.keys() == row.keys() >= FIGURES.keys()
    assert row["peaks"][0].keys() == whole["peaks"][0].keys()


def test_a_numbered_reference_among_chosen_channels_is_named(run):
    assert (
        "the reference is 'ch0'"
        in json.loads(run("analyze", "--channels", "1,0", "--reference", 1, "--json"))["notes"][0]
    )


def test_a_filtered_store_keeps_units_and_the_first_time(call, tmp_path):
    columns = np.c_[100 + np.arange(6000) / 1000, tone(50), tone(20)]
    np.savetxt(tmp_path / "a.csv", columns, delimiter=",", header="time,Fz (uV),acc (g)", comments="")
    assert call("filter", tmp_path / "a.csv", tmp_path / "b.zarr", "--keep", "8:30")[0] == 0
    assert (open_recording(tmp_path / "b.zarr").units, xarray.open_zarr(tmp_path / "b.zarr").time[0]) == (
        ("uV", "g"),
        100,
    )
