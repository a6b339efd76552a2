"""`gpu-sdft bench`: its checks and its report. No figure is compared with a clock."""

import json

import numpy as np
import pytest
from scipy import signal

from gpu_sdft import Bank
from gpu_sdft._cli import bench
from gpu_sdft._cli.benchmark import race, tables
from gpu_sdft._cli.benchmark.contenders import contenders
from gpu_sdft._cli.benchmark.race import Row
from gpu_sdft._cli.benchmark.workload import Workload

SMALL = ("--channels", 3, "--size", 32)


@pytest.fixture(autouse=True)
def one_turn(monkeypatch):
    monkeypatch.setattr(race, "ROUNDS", 1)
    monkeypatch.setattr(race, "ROUND_SECONDS", 0)


@pytest.fixture
def numpy_alone(monkeypatch):
    monkeypatch.setattr(bench, "contenders", lambda _: contenders(["numpy"]))


@pytest.mark.parametrize("job", ["frames", "average", "filter"])
@pytest.mark.parametrize(
    ("size", "bins", "hop", "block", "precision"),
    [
        (32, range(17), 8, 64, "single"),
        pytest.param(33, range(2, 7), 5, 7, "double", marks=pytest.mark.exhaustive),
        pytest.param(16, range(1, 3), 40, 300, "single", marks=pytest.mark.exhaustive),
    ],
)
def test_every_contender_gives_the_right_answer(backend, job, size, bins, hop, block, precision):
    work = Workload(job, 19, size, bins, hop, block, precision)
    rows = race.race(work, contenders([backend]), lambda _: None)
    assert [row.failure for row in rows] == [None] * (5 if backend == "cuda" else 2)
    assert all(row.samples_per_s > 0 and row.p99_s >= row.median_s > 0 for row in rows)


def test_the_expected_average_is_welchs():
    work = Workload("average", 2, 32, range(1, 9), 8, 200, "double")
    x = work.samples(0)
    _, power = signal.welch(x.T, nperseg=32, noverlap=24, detrend=False, scaling="spectrum")
    np.testing.assert_allclose(work.expected(x), power[:, 1:9] * 16**2 / 2)


def test_the_report_names_the_machine_and_ends_with_advice(call, numpy_alone):
    status, output, _ = call("bench", "average", *SMALL, "--fs", 100, "--band", "10:20")
    assert status == 0
    assert "numpy " + np.__version__ in output
    assert "**An average** of 3 channels: size 32, 3 bins, hop 8, blocks of 128, single precision" in output
    assert "| Times real time |" in output
    assert output.splitlines()[-1].startswith("Use the numpy back end here")


def _out_of_memory(*_):
    raise MemoryError


@pytest.mark.parametrize(
    ("process", "failure"),
    [(_out_of_memory, "MemoryError"), (lambda *_: np.full((16, 3, 17), np.nan), "the result is wrong")],
)
def test_a_failure_is_a_row_with_no_figures(call, monkeypatch, numpy_alone, process, failure):
    monkeypatch.setattr(Bank, "process", process)
    status, output, _ = call("bench", *SMALL, "--fs", 50, "--json")
    ours, script = json.loads(output)["jobs"][0]["rows"]
    assert status == 0
    assert failure in ours["failure"]
    assert ours["samples_per_s"] is None
    assert script["times_real_time"] == script["samples_per_s"] / 50


def test_a_contender_that_is_too_slow_is_given_up(call, monkeypatch, numpy_alone):
    monkeypatch.setattr(race, "PATIENCE_SECONDS", 0)
    status, output, _ = call("bench", *SMALL, "--block", 1)
    assert (status, output.count("failed: too slow")) == (1, 2)


def test_the_advice_tells_resident_samples_apart_and_admits_a_loss():
    rows = [
        Row("cpu", "cpu", False, samples_per_s=10),
        Row("scipy.fft script", None, False, samples_per_s=20),
        Row("cuda, resident", "cuda", True, samples_per_s=99),
        Row("cuda, with transfers", "cuda", False, samples_per_s=5),
    ]
    assert tables.advice([rows]) == (
        "Use the cpu back end here, or cuda for samples that are already on the GPU; "
        "from the host's memory, the scipy.fft script is 2.0 times as fast, though."
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["sing"], "not 'sing'"),
        (["--band", "1:2"], "--fs"),
        (["--bins", 200], "the 129 of --size 256"),
        (["filter", "--hop", 4], "--hop 4 does not apply"),
        (["--precision", "half"], "not 'half'"),
        (["--channels", 0], "--channels"),
        (["--fs", -1], "-1"),
    ],
)
def test_bad_options_are_refused_before_any_work(call, arguments, words):
    status, output, errors = call("bench", *arguments)
    assert (bool(status), output) == (True, "")
    assert words in errors
