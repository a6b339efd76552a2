"""`make kernels`: what NVRTC makes of each kernel, and a roofline. All is compiled or modelled; nothing runs."""

import argparse
import itertools
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from gpu_sdft._backends.cuda import source
from gpu_sdft._backends.cuda.geometry import Geometry
from gpu_sdft._backends.protocol import Setup
from gpu_sdft._design.design import plan_of

from ..speed.workloads import WORKLOADS, Workload
from . import nvrtc

MAIN_ARCHITECTURE = 80
MOST_REGISTERS, LEAST_FLOATING_SHARE = 64, 0.70
DEFAULT = source.Variant("float", False, "REFRESH", 2, "packed")
REPRESENTATIVE = (
    DEFAULT,
    source.Variant("float", True, "REFRESH", 2, "wide"),
    source.Variant("double", True, "REFRESH_BETWEEN_BINS", 2, "single"),
    source.Variant("float", False, "DIRECT", 1, "packed"),
    source.Variant("double", False, "RECURSIVE_MODULATOR", 2, "packed"),
    source.Variant("float", True, "MODULATOR", 1, "packed"),
    source.Variant("float", True, "RESONATOR", 10, "wide"),
    source.Variant("float", False, "FEEDBACK", 1, "packed"),
)
# By architecture: threads and bytes of shared memory on one multiprocessor. Each has 65,536 registers.
MULTIPROCESSOR = {
    75: (1024, 65536),
    80: (2048, 167936),
    89: (1536, 102400),
    90: (2048, 233472),
    120: (1536, 102400),
}
# Published single-precision FLOP/s and bytes/s, from secondary listings of NVIDIA's data sheets.
GPUS = {
    "T4": (8.1e12, 320e9),
    "A100": (19.5e12, 1555e9),
    "RTX 4090": (82.6e12, 1008e9),
    "H100": (67e12, 3350e9),
}


def occupancy(registers: int, threads: int, shared: int, architecture: int) -> float:
    most_threads, most_shared = MULTIPROCESSOR[architecture]
    by_registers = 65536 // (-(-registers // 8) * 8 * threads)
    return min(by_registers, most_threads // threads, most_shared // (shared + 1024), 16) * threads / most_threads


def report(variant: source.Variant, architecture: int, mixes: bool) -> tuple[str, bool]:
    """A line of the table, and whether the kernel meets its targets."""
    compiled = nvrtc.compile_text(str(variant), source.text(variant), architecture)
    good = not (compiled.spilled_bytes or compiled.stack_bytes)
    good &= variant.real == "double" or compiled.registers <= MOST_REGISTERS
    share = occupancy(compiled.registers, variant.max_threads, 16 * 1024, architecture)
    line = f"{variant!s:<46} sm_{architecture:<4}{compiled.registers:>5}{compiled.spilled_bytes:>7}{share:>9.0%}"
    if mixes or variant == DEFAULT:
        mix = nvrtc.inner_loop(compiled.cubin)
        good &= variant != DEFAULT or nvrtc.floating_share(mix) >= LEAST_FLOATING_SHARE
        commonest = " ".join(f"{name}:{count}" for name, count in mix.most_common(5))
        line += f"{nvrtc.floating_share(mix):>6.0%} of {mix.total():<4} {commonest}"
    return line + ("" if good else "  MISSES A TARGET"), good


def window_report(kernel: str, real: str, complex_input: bool, architecture: int) -> tuple[str, bool]:
    """The same for the file that holds this kernel."""
    name = f"{source.WINDOW_KERNELS[kernel]} {real} {'complex' if complex_input else 'real'}"
    compiled = nvrtc.compile_text(name, source.window_text(kernel, np.dtype(real), complex_input), architecture)
    good = not (compiled.spilled_bytes or compiled.stack_bytes) and (
        real == "float64" or compiled.registers <= MOST_REGISTERS
    )
    share = occupancy(compiled.registers, 256, 16 * 1024, architecture)
    line = f"{name:<46} sm_{architecture:<4}{compiled.registers:>5}{compiled.spilled_bytes:>7}{share:>9.0%}"
    return line + ("" if good else "  MISSES A TARGET"), good


def roofline(work: Workload) -> str:
    plan, compact = plan_of(work.design()), np.dtype(work.dtype) if work.dtype == "uint8" else None
    setup = Setup(plan, work.channels, work.hop, work.output, np.dtype("f4"), compact, False, None)
    geometry = Geometry(setup, multiprocessors=108)
    cells, itemsize = work.channels * len(plan.analyzers), np.dtype(work.dtype).itemsize
    flops = cells * (work.samples * (8 if plan.recurrence.refresh else 17) + work.frames * 6)
    samples = work.channels * itemsize * (work.samples + 2 * min(work.samples, plan.depth))
    traffic = samples + 2 * cells * 8 * geometry.variant.rows + work.empty_output().nbytes
    bounds = "".join(f"{max(flops / speed, traffic / bandwidth) * 1e6:>10.3g}" for speed, bandwidth in GPUS.values())
    grid = (*geometry.grid, -(-work.samples // geometry.segment(work.samples)))
    launch = f"{geometry.variant.layout:<8}{grid!s:<15}{geometry.threads:>7}{geometry.shared_bytes:>8}"
    return f"{work.name:<10}{launch}{bounds}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="every variant on one architecture only")
    parser.add_argument("--part", nargs=2, type=int, default=(0, 1), metavar=("INDEX", "COUNT"))
    arguments = parser.parse_args()
    jobs = [
        partial(report, variant, architecture, architecture == MAIN_ARCHITECTURE and not arguments.quick)
        for architecture in nvrtc.ARCHITECTURES
        for variant in source.variants()
        if architecture == MAIN_ARCHITECTURE or not arguments.quick or variant in REPRESENTATIVE
    ]
    one_of_each_file = {file: kernel for kernel, file in source.WINDOW_KERNELS.items()}.values()
    kinds = itertools.product(one_of_each_file, ("float32", "float64"), (False, True), nvrtc.ARCHITECTURES)
    jobs = [*jobs, *(partial(window_report, *kind) for kind in kinds)][arguments.part[0] :: arguments.part[1]]

    print("Compiled with NVRTC, not run. Shared memory is all dynamic; occupancy is modelled with 16 KB a block.")
    print(f"{'Kernel':<46} {'Target':<7}{'Regs':>5}{'Spills':>7}{'Occupancy':>10} Inner loop: floating share, mix")
    missed = 0
    with ThreadPoolExecutor(2) as pool:
        for line, good in pool.map(lambda job: job(), jobs):
            print(line, flush=True)
            missed += not good
    print("\nA model, not a measurement: launches on 108 multiprocessors, and roofline bounds in microseconds a call.")
    print(
        f"{'Workload':<10}{'Layout':<8}{'Grid':<15}{'Threads':>7}{'Shared':>8}" + "".join(f"{gpu:>10}" for gpu in GPUS)
    )
    print(*map(roofline, WORKLOADS.values()), sep="\n")
    print(f"\n{len(jobs)} kernels compiled; {missed} miss a target.")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
