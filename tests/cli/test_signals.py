"""Ending a live pipe, and interrupting a file."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray

from gpu_sdft._cli.signals import interruptible

TONE = np.exp(-2j * np.pi * 30 * np.arange(100) / 200).astype("c8")
OPTIONS = "--raw cf32 --fs 200 --size 40 --live --json -o a.zarr".split()


def start(folder, *arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-m", "gpu_sdft", "analyze", *arguments], cwd=folder, **pipes)


@pytest.fixture(autouse=True)
def no_signal_ignored():
    """A shell's background job ignores Ctrl-C, and its children inherit that."""
    previous = {each: signal.signal(each, signal.default_int_handler) for each in (signal.SIGINT, signal.SIGHUP)}
    yield
    for number, handler in previous.items():
        signal.signal(number, handler)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
@pytest.mark.exhaustive
def test_the_first_signal_ends_a_pipe_and_nothing_is_lost(tmp_path, number):
    with start(tmp_path, "-", *OPTIONS) as process:
        process.stdin.write(TONE[:40].tobytes())
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["peak_hz"] == -30  # while the pipe is still open
        process.stdin.write(TONE[40:].tobytes())
        process.stdin.flush()
        process.send_signal(number)
        assert (process.wait(60), process.stderr.read()) == (0, b"")
        report = json.loads(process.stdout.readlines()[-1])
    assert (report["samples"], report["peak_hz"]) == (100, -30)
    assert xarray.open_zarr(tmp_path / "a.zarr").sizes["time"] == 10


@pytest.mark.exhaustive
def test_the_result_outlives_whatever_read_the_live_lines(tmp_path):
    with start(tmp_path, "-", *OPTIONS) as process:
        process.stdout.close()
        process.stdin.write(TONE.tobytes())
        process.stdin.flush()
        process.wait(60)
    assert xarray.open_zarr(tmp_path / "a.zarr").sizes["time"] == 10


@pytest.mark.exhaustive
def test_a_named_pipe_with_no_writer_can_be_ended(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with start(tmp_path, "pipe", *OPTIONS) as process:
        while not list(tmp_path.glob(".a.zarr*")) and process.poll() is None:
            time.sleep(0.02)
        process.terminate()
        assert (process.wait(60), b"too short" in process.stderr.read()) == (1, True)


@pytest.mark.exhaustive
def test_an_interrupted_file_leaves_no_partial_result(tmp_path):
    np.tile(TONE, 2000).tofile(tmp_path / "long")
    with start(tmp_path, "long", *OPTIONS) as process:
        process.stdout.readline()  # it cannot finish until its other lines are read
        process.terminate()
        assert (process.communicate(timeout=60)[1], process.returncode) == (b"gpu-sdft: error: interrupted\n", 130)
    assert [path.name for path in tmp_path.iterdir()] == ["long"]


def test_a_second_interrupt_stops_at_once():
    ended = []
    with pytest.raises(KeyboardInterrupt), interruptible(lambda: ended.append(True)):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
    assert ended == [True]
