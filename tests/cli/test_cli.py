"""The command, as a user runs it."""

import json
import sys

import numpy as np
import pytest

from gpu_sdft import Bank
from gpu_sdft._filter import filtering, zero_phase
from gpu_sdft._pipeline import placement

from ..conftest import EMULATOR, HAS_GPU
from ..support import ROOT, command, python, write_video

T = np.arange(2000) / 200
WITH_GPU = {} if HAS_GPU else {"PYTHONPATH": f"{ROOT}:{EMULATOR}"}


@pytest.fixture
def table(tmp_path):
    columns = [T, 500 + 2 * np.sin(2 * np.pi * 25 * T), np.sin(2 * np.pi * 50 * T)]
    np.savetxt(tmp_path / "a.csv", np.transpose(columns), delimiter=",", header="time,[red]a,b\x1b[2J", comments="")
    return tmp_path / "a.csv"


def test_json(call, table, backend):
    status, output, errors = call("analyze", table, "--json", "--backend", backend)
    result = json.loads(output)
    assert (status, errors) == (0, "")
    assert [result[key] for key in ("fs", "samples", "shape", "peak_hz", "backend")] == [
        200,
        2000,
        [2],
        25,
        backend,
    ]
    assert [(each["peak_hz"], round(each["amplitude"], 6)) for each in result["channels"]] == [
        (25, 2),
        (50, 1),
    ]


def test_the_report_shows_its_choices_and_keeps_names_as_text(call, table, tmp_path):
    _, output, _ = call("analyze", table, "--backend", "cpu", "--plot", tmp_path / "a.png", "-o", tmp_path / "a.npz")
    assert "size 2000, hop 500, window hann, method refresh, backend cpu" in output
    assert "[red]a" in output and "\x1b" not in output
    assert (tmp_path / "a.png").exists() and np.load(tmp_path / "a.npz")["spectrum"].shape == (4, 2, 1001)


@pytest.mark.parametrize(
    "options", [("--method", "stabilized"), ("--method", "bandpass", "--order", 1, "--freqs", "10,25"),
                ("--method", "dft", "--window", "kaiser:8"), ("--window", "slepian:2:2", "--band", "20:30")],
)  # fmt: skip
def test_other_designs(call, table, options):
    assert json.loads(call("analyze", table, "--json", "--backend", "cpu", *options)[1])["peak_hz"] == pytest.approx(
        25, abs=0.8
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--size", 4096), "too short"),
        (("--hop", 5000, "-o", "a.npz"), "smaller --hop"),
        (("--size", "x"), "--size"),
        (("--band", "15"), "LO:HI"),
        (("--band", "15:700"), "fs=200"),
        (("--method", "fft"), "'refresh'"),
        (("--sigma", -0.1), "does not apply"),
        (("--crop", "0:0:1:1"), "apply to video"),
        (("-o", "a.xlsx"), "'.zarr'"),
        (("--plot", "nowhere/a.png"), "no folder"),
        (("--colr", "red"), "--help"),
    ],
)
def test_an_error_is_one_line(call, table, options, message):
    status, output, errors = call("analyze", table, *options)
    assert (bool(status), output, errors.count("\n")) == (True, "", 1)
    assert message in errors


def test_an_unknown_rate_is_reported(call, tmp_path):
    np.save(tmp_path / "a.npy", np.cos(np.pi / 2 * np.arange(64)))
    _, output, errors = call("analyze", tmp_path / "a.npy", "--json", "--backend", "cpu")
    assert (json.loads(output)["peak_hz"], "--fs" in errors) == (0.25, True)
    assert "--fs" in call("analyze", tmp_path / "a.npy", "--band", "0.1:0.2")[2]


@pytest.mark.parametrize("module", ["typer", "av"])
def test_a_missing_extra_names_its_install_line(call, monkeypatch, tmp_path, module):
    path = write_video(tmp_path / "a.mkv", np.zeros((4, 4, 4), "u1"))
    monkeypatch.setitem(sys.modules, module, None)
    status, _, errors = call("analyze", path)
    assert (status, 'pip install ".[cli]"' in errors) == (1, True)


@pytest.mark.cuda
def test_auto_takes_a_gpu_only_for_a_job_that_repays_it(call, table, monkeypatch):
    def backend(*options):
        return json.loads(call("analyze", table, "--size", 64, "--json", *options)[1])["backend"]

    assert (backend(), backend("--method", "msdft")) == ("numpy", "cpu")
    monkeypatch.setattr(placement, "_GPU_START_SECONDS", -1)
    assert backend("--method", "msdft") == "cuda"
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert backend("--method", "msdft") == "cpu"


@pytest.mark.cuda
@pytest.mark.parametrize("job", ["filter", "magnify"])
def test_a_filter_takes_a_gpu_only_if_it_repays_it(call, table, monkeypatch, tmp_path, job):
    def record(design, options):
        made.append(filter_with(design, options))
        return made[-1]

    made, filter_with = [], zero_phase.filter_with
    monkeypatch.setattr(zero_phase, "filter_with", record)
    monkeypatch.setattr(filtering, "_SMALL_JOB", 0)
    np.save(tmp_path / "clip.npy", np.full((60, 16, 16), 100, np.uint8))
    arguments = {
        "filter": (table, tmp_path / "out.npy", "--keep", "10:40"),
        "magnify": (tmp_path / "clip.npy", tmp_path / "out.mkv", "--band", "4:8", "--fs", 30),
    }
    for start_seconds in (3, -1):
        monkeypatch.setattr(placement, "_GPU_START_SECONDS", start_seconds)
        assert call(job, *arguments[job], "--overwrite")[0] == 0
    assert [each.backend for each in made] == ["cpu", "cuda"]


def test_a_small_file_loads_no_compiler(table):
    script = (
        "import sys, atexit; atexit.register(lambda: print(*sys.modules)); from gpu_sdft.__main__ import main; main()"
    )
    done = python("-c", script, "analyze", table)
    assert "Strongest overall: 25" in done.stdout
    assert not {"numba", "llvmlite", "cupy", "scipy", "matplotlib"} & set(done.stdout.splitlines()[-1].split())


def test_design(call, tmp_path):
    result = json.loads(call("design", "--size", 100, "--fs", 1000, "--json", "--plot", tmp_path / "a.png")[1])
    assert (result["noise_bandwidth_hz"], result["half_bin_gain_db"]) == pytest.approx((15, -1.42), abs=0.005)
    # Hann's half-power width is 1.44 bins, and its highest side lobe -31.5 dB.
    assert (result["main_lobe_hz"], result["side_lobe_db"]) == pytest.approx((14.4, -31.5), abs=0.05)
    assert (tmp_path / "a.png").exists()


@pytest.mark.exhaustive
@pytest.mark.cuda
def test_check_passes():
    done = command("check", env=WITH_GPU)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "Mismatches: 0. Checked: numpy, cpu, cuda.")


@pytest.mark.exhaustive
@pytest.mark.parametrize("fault", [1.001, np.nan])
def test_check_fails_on_a_mismatch(call, monkeypatch, fault):
    process = Bank.process
    monkeypatch.setattr(Bank, "process", lambda bank, x: process(bank, x) * (fault if bank.backend == "cpu" else 1))
    status, output, _ = call("check", "--backend", "cpu")
    assert (status, "MISMATCH" in output) == (1, True)


@pytest.mark.exhaustive
def test_the_demo_finds_what_it_put_in(tmp_path):
    done = python(ROOT / "examples/demo.py", tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert {"sensors.png", "flicker.png", "hum.png", "magnified.png"} <= {path.name for path in tmp_path.iterdir()}
