"""Reading: a clean table's CPU time against pandas, and peak memory against a file's length."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import edfio
import h5py
import numpy as np
import pandas

from gpu_sdft.io import open_recording

ROWS, COLUMNS, TARGET, TURNS = 10**6, 8, 3, 3
CHANNELS, RATE, SECONDS = 16, 1000, 600
# A child's own peak. The one that the system keeps for it would start from this process's.
PEAK = """
import re, runpy
try:
    runpy.run_module("gpu_sdft", run_name="__main__")
except SystemExit as stopped:
    assert not stopped.code
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def _cpu_seconds(read: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    start = time.process_time()
    values = read()
    return time.process_time() - start, values


def table_times(path: Path, dated: bool) -> tuple[float, float]:
    """Ours and pandas's, to the same array. pandas leaves the dates as text, and checks no timestamps."""
    table = pandas.DataFrame(np.random.default_rng(0).standard_normal((ROWS, COLUMNS - 1))).add_prefix("sensor ")
    steps = np.arange(ROWS)
    table.insert(0, "time", np.datetime64("2030-01-01", "ms") + steps if dated else steps / 1000)
    table.to_csv(path, index=False, float_format="%.6f")
    readers = (lambda: open_recording(path).read(), lambda: pandas.read_csv(path).iloc[:, 1:].to_numpy())
    turns = [[_cpu_seconds(read) for read in readers] for _ in range(TURNS)]
    if not np.abs(turns[0][0][1] - turns[0][1][1]).max() < 1e-12:
        raise AssertionError("the two readers disagree")
    ours, theirs = (min(turn[side][0] for turn in turns) for side in (0, 1))
    return ours, theirs


def _write_hdf5(path: Path, samples: np.ndarray) -> None:
    with h5py.File(path, "w") as file:
        file["data"], file["time"] = samples, np.arange(len(samples)) / RATE


def _write_edf(path: Path, samples: np.ndarray) -> None:
    edfio.Edf(
        [edfio.EdfSignal(column.astype(float), RATE, label=f"lead {i}") for i, column in enumerate(samples.T)]
    ).write(path)


def peak_megabytes(path: Path) -> float:
    command = [sys.executable, "-c", PEAK, "analyze", str(path), "--backend", "cpu", "--json"]
    return int(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1]) / 1024


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file")
        print(f"{f'{ROWS:,} rows by {COLUMNS}, CPU seconds':<36}{'ours':>8}{'pandas':>8}{'ratio':>8}")
        for dated in (False, True):
            ours, theirs = table_times(path, dated)
            verdict = "met" if ours <= TARGET * theirs else "MISSED"
            name = "time as ISO dates" if dated else "time in seconds"
            print(
                f"  {name:<34}{ours:>8.2f}{theirs:>8.2f}{ours / theirs:>8.2f}  target {TARGET}: {verdict}", flush=True
            )
        if sys.platform != "linux":
            return
        print(f"\n{f'Peak MB of analyze, {CHANNELS} channels':<36}{f'{SECONDS} s':>8}{f'{10 * SECONDS} s':>8}")
        for name, write in (("HDF5", _write_hdf5), ("EDF", _write_edf)):
            peaks = []
            for seconds in (SECONDS, 10 * SECONDS):
                write(path, np.random.default_rng(0).standard_normal((seconds * RATE, CHANNELS), np.float32))
                peaks.append(min(peak_megabytes(path) for _ in range(2)))  # the first run may compile
            print(f"  {name:<34}{peaks[0]:>8.0f}{peaks[1]:>8.0f}", flush=True)


if __name__ == "__main__":
    main()
