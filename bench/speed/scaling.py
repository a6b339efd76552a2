"""`make scaling`: the cpu back end against itself. Methods, cliffs, growth, memory and start-up."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpu_sdft import METHODS, Bank

from .whole_jobs import run
from .workloads import WORKLOADS, Workload

ARRAY, MONITOR = WORKLOADS["array"], WORKLOADS["monitor"]
README = Path(__file__).parents[2] / "README.md"
Call = Callable[[], Any]


def call_of(work: Workload, block: np.ndarray | None = None, **options: Any) -> Call:
    bank = Bank(work.design(), hop=work.hop, output=work.output, backend="cpu", threads=work.threads, **options)
    return partial(bank.process, work.block() if block is None else block, work.empty_output())


def best_seconds(calls: list[Call], rounds: int = 25) -> np.ndarray:
    """Taking turns, so that a busy spell on the machine slows all alike."""
    return np.min([[min(timeit.repeat(call, number=1, repeat=2)) for call in calls] for _ in range(rounds)], axis=0)


def ratio(label: str, call: Call, baseline: Call) -> None:
    seconds, usual = best_seconds([call, baseline])
    print(f"  {label:<52}{seconds / usual:6.2f}", flush=True)


def methods() -> None:
    print(f"Time over refresh's{'array':>14}{'monitor':>9}")
    times = [best_seconds([call_of(replace(work, method=each)) for each in METHODS], 8) for work in (ARRAY, MONITOR)]
    for method, *row in zip(METHODS, *(column / column[0] for column in times), strict=True):
        print(f"  {method:<22}" + "".join(f"{value:9.2f}" for value in row))


def cliffs() -> None:
    print("Cliffs: time over the usual case's")
    for work in (ARRAY, MONITOR):
        ratio(f"{work.name}: 33 bins over 32", call_of(replace(work, bins=33)), call_of(work))
        ratio(f"{work.name}: time last over time first", call_of(work, work.block().T.copy(), axis=1), call_of(work))
    windowed = replace(MONITOR, window="hann")
    ratio("monitor with Hann: auto over the recursion", call_of(windowed), call_of(windowed, algorithm="recursion"))
    for method in ("stabilized", "bandpass", "iir-msdft"):
        work = replace(MONITOR, method=method)
        tiny = work.block() * np.float32(1e-39)  # holds the state where silence would only take it through
        ratio(f"{method}: state in denormals over normal", call_of(work, tiny), call_of(work))


def growth() -> None:
    print("Ten times the work: time over the original's")
    base = replace(MONITOR, bins=40, samples=2048)
    for name, larger in {"samples": 20480, "shape": (10240,), "bins": 400}.items():
        ratio(name.replace("shape", "channels"), call_of(replace(base, **{name: larger})), call_of(base))


def _peak_megabytes(*arguments: str) -> float:
    return run(*arguments)[1]


def _stream(shape: tuple[int, ...], calls: int) -> tuple[str, str]:
    return "-c", (
        "import numpy as np, gpu_sdft as g; x = np.ones(" + repr(shape) + ", 'u1')\n"
        "bank = g.Bank(g.Design(256, bins=range(1, 9)), output='power')\n"
        f"for _ in range({calls}): frames = bank.process(x)"
    )


def memory() -> None:
    import av

    print("Peak memory of a process, MB")
    _peak_megabytes(*_stream((1, 1080, 1920), 1))  # so that none of these compiles
    for label, shape, calls in [
        ("1080p, size 256, 8 bins, 300 pictures", (1, 1080, 1920), 300),
        ("64 x 64, 1e4 frames", (100, 64, 64), 100),
        ("64 x 64, 1e5 frames", (100, 64, 64), 1000),
    ]:
        print(f"  {label:<52}{_peak_megabytes(*_stream(shape, calls)):6.0f}")
    with tempfile.TemporaryDirectory() as folder:
        for index, count in enumerate((64, 300, 3000, 9000)):
            with av.open(path := f"{folder}/clip.mp4", "w") as container:
                stream = container.add_stream("mpeg4", rate=30, width=320, height=240)
                for n in range(count):
                    picture = av.VideoFrame.from_ndarray(np.full((240, 320), n % 7 * 30, "u1"), format="gray")
                    container.mux(stream.encode(picture))
                container.mux(stream.encode())
            peak = _peak_megabytes("-m", "gpu_sdft", "analyze", path, "--backend", "cpu", "-o", f"{folder}/out.zarr")
            if index:
                print(f"  {f'gpu-sdft analyze -o, 320 x 240, {count} pictures':<52}{peak:6.0f}")


def _cold_and_warm(label: str, script: str) -> None:
    times = []
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
        for _ in range(8):
            began = time.time()
            command = [sys.executable, "-c", f"{script}\nimport time; print(time.time())"]
            times.append(float(subprocess.check_output(command, env=environment).split()[-1]) - began)
    print(f"  {label:<52}{times[0]:6.1f}{np.median(times[1:]):6.1f}")


def start_up() -> None:
    print("Seconds in a new process, the first time ever and with a warm cache")
    first_frame = "import numpy as np, gpu_sdft as g; g.analyze(np.ones((1, 64), 'f4'), g.Design(256, window='hann'))"
    _cold_and_warm("a first frame", first_frame)
    _cold_and_warm("the README's example", README.read_text().split("```python")[1].split("```")[0])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (methods, cliffs, growth, memory, start_up)}
    for name in sys.argv[1:] or parts:
        parts[name]()
