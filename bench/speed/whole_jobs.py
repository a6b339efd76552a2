"""`gpu-sdft analyze FILE` with no options against a script, each as a whole process."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SCRIPTS = str(Path(__file__).with_name("file_scripts.py"))
ROUNDS = 5
# A child inherits its parent's peak memory, so it is started from a small process.
_RELAY = """
import json, resource, subprocess, sys, time
began = time.perf_counter()
output = subprocess.check_output(sys.argv[1:], text=True)
print(json.dumps([time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, output]))
"""


def run(*arguments: str) -> tuple[float, float, str]:
    """The seconds, the peak megabytes and the output of a new Python process."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    relayed = subprocess.check_output([sys.executable, "-c", _RELAY, sys.executable, *arguments], env=environment)
    seconds, peak, output = json.loads(relayed)
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, output


def write_wav(path: str) -> float:
    """Two minutes of 32 channels at 48 kHz, 16 bits. Like the other writers, it returns the tone's frequency."""
    import soundfile

    random, tone = np.random.default_rng(0), 4000 * np.sin(2 * np.pi * 750 * np.arange(48000) / 48000)[:, None]
    with soundfile.SoundFile(path, "w", 48000, 32, "PCM_16") as file:
        for _ in range(120):
            file.write((tone + random.integers(-2000, 2000, (48000, 32))).astype(np.int16))
    return 750


def write_video(path: str) -> float:
    """Twenty seconds of 720p H.264 at 30 frames a second: a textured scene with sensor noise and a flickering lamp."""
    import av

    random, (y, x) = np.random.default_rng(0), np.mgrid[:720, :1280]
    scene = 110 + 40 * np.sin(x / 37) * np.cos(y / 23) + random.normal(0, 6, x.shape)
    lamp, noise = 30.0 * (np.hypot(x - 640, y - 360) < 200), random.normal(0, 2, (1440, 1280))
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", 30, {"preset": "veryfast"}, width=1280, height=720, pix_fmt="yuv420p")
        for n in range(600):
            picture = scene + lamp * np.sin(2 * np.pi * n / 8) + noise[random.integers(720) :][:720]
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture.astype(np.uint8), format="gray")))
        container.mux(stream.encode())
    return 30 / 8


def write_table(path: str) -> float:
    t = np.arange(3000) / 1000
    columns = np.sin(2 * np.pi * 125 * t)[:, None] + np.random.default_rng(0).normal(0, 0.3, (3000, 4))
    np.savetxt(path, np.c_[t, columns], "%.4f", ",", header="time,a,b,c,d", comments="")
    return 125


JOBS = {"wav": write_wav, "mp4": write_video, "csv": write_table}


def main() -> None:
    print(f"\n{'Whole process':<14}{'Ours, s':>9}{'MB':>6}{'Theirs, s':>11}{'MB':>6}{'Ratio':>7}  (target 2)")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in sys.argv[1:] or JOBS:
            tone = JOBS[suffix](path := f"{folder}/recording.{suffix}")
            ours = "-m", "gpu_sdft", "analyze", path
            theirs = ("-c", "import scipy.signal") if suffix == "csv" else (SCRIPTS, path)
            answers = [json.loads(run(*ours, "--json")[2])["peak_hz"], float(run(*theirs)[2] or tone)]
            if answers != [tone] * 2:
                raise AssertionError(f"the tone of the {suffix} file is at {tone} Hz, but the answers are {answers}")
            rounds = [[run(*ours)[:2], run(*theirs)[:2]] for _ in range(ROUNDS)]
            (seconds, peak), (other, other_peak) = np.min(rounds, axis=0).tolist()
            note = "  against importing scipy.signal" * (suffix == "csv") + "  MISSED" * (other / seconds < 2)
            print(
                f"{suffix:<14}{seconds:>9.2f}{peak:>6.0f}{other:>11.2f}{other_peak:>6.0f}{other / seconds:>7.2f}{note}"
            )


if __name__ == "__main__":
    main()
