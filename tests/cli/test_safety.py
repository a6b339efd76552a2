"""A command never costs its user a file or a capture."""

import io
import os
import re
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

from gpu_sdft._support.atomic import staged
from gpu_sdft._support.interrupts import uninterrupted
from gpu_sdft.io import open_recording

from ..support import command, noise, write_video

KEEP = "--keep", "40:60"
TONE = np.cos(2 * np.pi * 50 * np.arange(20_000) / 1000).astype("f4")
PIPE = "-", "--raw", "f32", "--fs", 1000


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files():
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def record(*names, lengths=(4000, 4000, 4000)):
    for seed, (name, length) in enumerate(zip(names, lengths, strict=False)):
        x = 0.1 * noise(length, seed=seed)
        if name.endswith(".csv"):
            np.savetxt(name, np.c_[np.arange(length) / 1000, x], delimiter=",", header="time,volts", comments="")
        else:
            soundfile.write(name, x, 1000)


@pytest.mark.parametrize(
    "names",
    [("part0.wav", "part1.wav", "part2.wav"), ("take9.csv", "take10.csv"), ("ann.wav", "Bob.wav", "cy.wav")],
)
def test_a_forgotten_output_is_not_the_last_recording(call, names):
    record(*names)
    before = files()
    status, _, errors = call("filter", *names, *KEEP)
    assert (status, files()) == (1, before)
    assert re.search(f"{names[-1]} looks like one more input.*--overwrite", errors)
    assert call("filter", *names, *KEEP, "--overwrite")[0] == 0
    assert files() != before


@pytest.mark.parametrize("job", ["analyze", "track"])
def test_a_forgotten_option_value_is_not_the_first_recording(call, job):
    record("east.csv", "north.csv", "west.csv")
    before = files()
    assert (call(job, "--save", "east.csv", "north.csv", "west.csv")[0], files()) == (1, before)


def test_a_forgotten_output_is_not_the_other_clip(call):
    for name, length in (("cat.mkv", 20), ("dog.mkv", 25)):
        write_video(name, noise((length, 8, 8), "u1"))
    before = files()
    assert (call("magnify", "cat.mkv", "dog.mkv", "--band", "4:8")[0], files()) == (1, before)


@pytest.mark.parametrize("has_attributes", [True, False])
def test_the_same_command_works_twice(call, monkeypatch, has_attributes):
    if not has_attributes:
        monkeypatch.delattr(os, "setxattr", raising=False)
    record("in.wav", "log.csv")
    for line in [("filter", "in.wav", "out.wav", *KEEP), ("analyze", "--save", "answer.csv", "log.csv")]:
        assert [call(*line)[0] for _ in range(2)] == [0, 0]


def test_an_output_does_not_join_its_input_folder(call):
    os.mkdir("day")
    record("day/1.wav", "day/2.wav")
    assert "become a part of it" in call("filter", "day", "day/clean.wav", *KEEP)[2]
    assert [call("track", "day", "--save", "day/rows.csv")[0] for _ in range(2)] == [0, 0]
    assert "read in their place" in call("filter", "day", "day/clean.npy", *KEEP)[2]


def test_flac_says_what_it_rounds_away_and_which_scale_fits(call):
    np.save("a.npy", np.c_[4 * TONE, 1e-9 * TONE])
    line = "filter", "a.npy", "o.flac", "--fs", 1000, *KEEP, "--scale"
    status, _, errors = call(*line, re.search(r"--scale (\S+)", call(*line, 0.5)[2])[1])
    assert (status, "rounds away all or most of 'ch1'," in errors) == (0, True)
    assert 0.9 < np.abs(soundfile.read("o.flac")[0]).max() < 1


class FailingPipe(io.BytesIO):
    def read1(self, size):
        if data := super().read1(min(size, 4000)):
            return data
        raise OSError("the device was unplugged")


@pytest.mark.parametrize(
    ("job", "name"),
    [(("track", *PIPE, "--every", 1, "--save"), name) for name in ("t.csv", "t.zarr")]
    + [(("analyze", *PIPE, "--size", 100, "-o"), name) for name in ("f.npz", "f.csv", "f.zarr")]
    + [(("filter", *PIPE, *KEEP, "--scale", 0.5), f"s.{each}") for each in ("wav", "flac", "csv", "npy", "zarr")],
)
def test_a_capture_outlives_an_error(call, monkeypatch, job, name):
    kept = name.replace(".", ".unfinished.")
    for another in (kept, kept.replace("unfinished", "unfinished-2")):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(FailingPipe(TONE.tobytes())))
        status, _, errors = call(*job, name)
        assert (status, errors.strip().endswith(f"unplugged; what had arrived is kept in {another}")) == (1, True)
    assert not [path for path in os.listdir() if "unfinished" not in path]
    if name.startswith("s."):
        samples = open_recording(kept).read()[1000:19_000, 0]
        assert np.abs(samples - TONE[1000:19_000] / 2).max() < 0.01
    elif name.endswith(".csv"):
        assert len(Path(kept).read_text().splitlines()) >= 20
    else:
        assert open_recording(kept, dataset="time").read().max() > 18


@pytest.mark.parametrize("option", ["--save", "--plot", "-o"])
def test_an_output_that_cannot_work_fails_before_the_capture(call, monkeypatch, option):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(pipe := io.BytesIO(TONE.tobytes())))
    status, _, errors = call("analyze", *PIPE, option, "n" * 300 + (".png" if option == "--plot" else ".csv"))
    assert (status, "cannot write" in errors, pipe.tell()) == (1, True, 0)


def test_a_signal_waits_for_a_step_that_must_be_whole():
    steps = []
    with pytest.raises(KeyboardInterrupt), uninterrupted():
        signal.raise_signal(signal.SIGINT)
        steps.append("finished")
    assert steps == ["finished"]


def test_a_store_is_removed_only_once_zarr_has_stopped_writing():
    import asyncio

    from zarr.core.sync import sync

    async def late(folder):
        await asyncio.sleep(0.1)
        (folder / "chunks").mkdir(parents=True)

    async def fail(folder):
        fail.task = asyncio.create_task(late(folder))
        raise OSError("another chunk did not fit")

    with pytest.raises(OSError, match="did not fit"), staged("a.zarr") as scratch:
        scratch.mkdir()
        sync(fail(scratch))
    assert (fail.task.done(), files()) == (True, {})


def clip_and_signal():
    np.save("v.npy", np.random.default_rng(0).integers(100, 110, (150, 64, 64), "u1"))
    np.save("a.npy", 0.1 * noise((40_000, 4)))


WRITERS = [("magnify", "v.npy", "--fs", 30, "--band", "0.8:1.2", f"o.{each}") for each in ("mkv", "mp4", "avi", "mov")]
WRITERS += [("filter", "a.npy", "--fs", 1000, *KEEP, f"o.{each}") for each in ("wav", "flac", "csv", "npy", "zarr")]
WRITERS += [
    (job, "a.npy", "--fs", 1000, "--save", f"o.{each}") for job in ("analyze", "track") for each in ("csv", "zarr")
]


@pytest.mark.exhaustive
@pytest.mark.parametrize("line", WRITERS, ids=lambda line: f"{line[0]}-{line[-1]}")
def test_a_full_disk_is_one_line_and_spoils_nothing(line):
    clip_and_signal()
    assert command(*line).returncode == 0
    before = files()
    largest = max(len(data or b"") for name, data in before.items() if name.startswith("o."))
    for room in (largest // 3, largest - 20):
        done = command(*line, preexec_fn=lambda room=room: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
        errors = [each for each in done.stderr.splitlines() if "note:" not in each]
        assert (done.returncode, len(errors), f"cannot write {line[-1]}" in errors[0]) == (1, 1, True), done.stderr
        assert files() == before


def started(*line, **options):
    return subprocess.Popen([sys.executable, "-m", "gpu_sdft", *map(str, line)], stderr=subprocess.PIPE, **options)


@pytest.mark.exhaustive
@pytest.mark.parametrize("line", [WRITERS[1], WRITERS[8], WRITERS[-1]], ids=lambda line: f"{line[0]}-{line[-1]}")
def test_ctrl_c_at_any_moment_leaves_a_whole_result_or_none(line):
    clip_and_signal()
    for delay in np.linspace(0, 0.15, 8):
        options = {"stdout": subprocess.DEVNULL, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
        with started(*line, **options) as job:
            while job.poll() is None and not list(Path().glob(".o.*")):
                time.sleep(0.001)
            time.sleep(delay)
            job.send_signal(signal.SIGINT)
            job.wait(60)
        assert not list(Path().glob(".o.*"))
        if os.path.exists(line[-1]) and line[0] != "track":
            assert len(open_recording(line[-1]).read()) == len(np.load(line[1]))


@pytest.mark.exhaustive
@pytest.mark.parametrize("ending", ["reader leaves", "closed", "full"])
@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("job", [("track", "--every", 0.1), ("analyze", "--live")], ids=["track", "analyze"])
def test_a_lost_stream_costs_no_file(job, number, ending):
    np.save("a.npy", np.r_[np.nan, TONE])  # so that there is a note

    def lose():
        if ending == "closed":
            return os.close(number)
        reader, writer = os.pipe() if ending == "reader leaves" else (0, os.open("/dev/full", os.O_WRONLY))
        os.dup2(writer, number)
        os.close(reader)

    assert command(*job, "a.npy", "--fs", 1000, "--save", "whole.csv").returncode == 0
    done = command(*job, "a.npy", "--fs", 1000, "--save", "t.csv", preexec_fn=lose)
    assert (done.returncode, Path("t.csv").read_bytes()) == (0, Path("whole.csv").read_bytes()), done.stderr


@pytest.mark.exhaustive
def test_notes_stay_out_of_the_samples():
    np.save("a.npy", TONE)
    done = command("filter", "a.npy", "-", "--fs", 1000, *KEEP, preexec_fn=lambda: os.close(2), text=False)
    assert np.abs(np.frombuffer(done.stdout, "f4") - TONE)[1000:-1000].max() < 0.01
