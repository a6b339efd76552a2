"""`make bench`: every contender on every workload, each in its own process."""

import json
import os
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np

from . import machine
from .contenders import contenders_for
from .peers import PEERS
from .workloads import WORKLOADS, Workload


def seconds_a_call(work: Workload, name: str) -> float:
    """The best round."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), str(work.threads))
    with tempfile.TemporaryDirectory() as folder:
        test = f"{Path(__file__).with_name('test_throughput.py')}::test_throughput[{work.name}-{name}]"
        command = [sys.executable, "-m", "pytest", "-q", test, f"--benchmark-json={folder}/result.json"]
        done = subprocess.run(command, env=os.environ | threads, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stdout + done.stderr)
        return json.loads(Path(folder, "result.json").read_text())["benchmarks"][0]["stats"]["min"]


def bound(work: Workload, bandwidth: float, peak: float) -> tuple[float, str]:
    """The least time that the recurrence's writes or its multiply-adds could take, and which it is."""
    cells, line = (
        work.channels * work.bins,
        work.channels * min(work.samples, work.size) * np.dtype(work.dtype).itemsize,
    )
    written = work.empty_output().nbytes + 8 * cells + line * (work.method == "refresh")
    each_sample = 10 if work.method == "bandpass" else 3 if work.hop == 1 else 2
    multiply_adds = cells * (work.samples * each_sample + work.frames * 4)
    # What fits a core's own cache need not reach memory.
    return max(
        (written / bandwidth * (written > 2**20), "write bandwidth"), (multiply_adds / peak, "multiply-add peak")
    )


def main() -> None:
    limits = {threads: (machine.write_bandwidth(threads), machine.multiply_add_peak(threads)) for threads in (1, 2)}
    print(f"{machine.processor()}; " + ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba")))
    for threads, (bandwidth, peak) in limits.items():
        print(f"{threads} thread(s): writes {bandwidth / 1e9:.1f} GB/s, {peak / 1e9:.0f} G multiply-adds/s")

    for work in [WORKLOADS[name] for name in sys.argv[1:] or WORKLOADS]:
        least, limit = bound(work, *limits[work.threads])
        print(f"\n{work.name:<22}{'us a call':>12}{'over cpu':>10}   share of the {limit}", flush=True)
        times = {name: seconds_a_call(work, name) for name in contenders_for(work)}
        # A shared machine has slow spells, so the two that decide the ratio get further turns.
        best = min((name for name in times if name in PEERS), key=times.__getitem__)
        for name in ("cpu", best) * 2:
            times[name] = min(times[name], seconds_a_call(work, name))
        for name, seconds in times.items():
            print(f"  {name:<20}{seconds * 1e6:>12,.1f}{seconds / times['cpu']:>10.2f}{least / seconds:>9.1%}")
        ratio = times[best] / times["cpu"]
        verdict = "met" if ratio >= work.target else "MISSED"
        print(f"  cpu is {ratio:.1f} times as fast as the best peer, {best}; target {work.target:g}: {verdict}")


if __name__ == "__main__":
    main()
