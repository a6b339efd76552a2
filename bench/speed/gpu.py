"""`make bench-gpu`: one Markdown table of `cuda`, cuFFT, cuBLAS and `cpu`, to paste into a report."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace

import gpu_sdft
from gpu_sdft._cli.benchmark.timing import seconds_a_call
from gpu_sdft._support.limits import cores

from . import machine
from .contenders import FADING, ON_GPU, checked, has_gpu
from .workloads import GPU_WORKLOADS, Workload

COLUMNS = (*ON_GPU, "cpu")
SECONDS, ROUNDS = 0.3, 3


def _cell(name: str, work: Workload) -> str:
    import cupy

    if name in ("cuFFT", "cuBLAS") and work.method in FADING:
        return "n/a"
    cupy.get_default_memory_pool().free_all_blocks()
    try:
        call, finish = checked(name, work), cupy.cuda.Device().synchronize
        calls = int(SECONDS / seconds_a_call(call, 2, finish)) + 1
        if name not in ("cuFFT", "cuBLAS"):  # a round holds a whole window's calls, so that the refresh is counted
            calls += -calls % max(work.size // work.samples, 1)
        return f"{min(seconds_a_call(call, calls, finish) for _ in range(ROUNDS)) * 1e6:,.0f}"
    except MemoryError:
        return "out of memory"


def table(workloads: Iterable[Workload]) -> Iterator[str]:
    import cupy

    runtime = cupy.cuda.runtime
    yield (
        f"Microseconds a call on {runtime.getDeviceProperties(runtime.getDevice())['name'].decode()} "
        f"(CuPy {cupy.__version__}, driver {runtime.driverGetVersion()}) and {cores()} threads of "
        f"{machine.processor()}, with gpu-sdft {gpu_sdft.__version__}."
    )
    yield ""
    yield f"| Workload | Channels | Size | Bins | Hop | Samples | {' | '.join(COLUMNS)} |"
    yield "|---" + "|--:" * (5 + len(COLUMNS)) + "|"
    for work in workloads:
        sizes = (f"{number:,}" for number in (work.channels, work.size, work.bins, work.hop, work.samples))
        cells = (_cell(name, replace(work, threads=cores())) for name in COLUMNS)
        yield f"| {' | '.join([work.name, *sizes, *cells])} |"


def main() -> None:
    if not has_gpu():
        print(f"There is no GPU, so the table of {', '.join(ON_GPU)} was not made.")
        return
    for line in table(GPU_WORKLOADS[name] for name in sys.argv[1:] or GPU_WORKLOADS):
        print(line, flush=True)


if __name__ == "__main__":
    main()
