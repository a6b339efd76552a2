"""`make kernels`: what NVRTC makes of each kernel. All is compiled; nothing runs."""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor

from gpu_sdft._backends.cuda import source

from . import nvrtc

MAIN_ARCHITECTURE = 80
QUICK_CASCADES, QUICK_SHARE = (6, source.MOST_ROWS), 19  # the longest under each launch bound


def report(build: source.Build, architecture: int) -> tuple[str, bool]:
    """A line of the table, and whether the build keeps to the registers that its launch bounds allow."""
    compiled = nvrtc.compile_text(str(build), build.text, architecture)
    good = not (compiled.spilled_bytes or compiled.stack_bytes)
    line = f"{build!s:<82} sm_{architecture:<4}{compiled.registers:>5}{compiled.spilled_bytes:>7}"
    return line + ("" if good else "  SPILLS"), good


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two cascades, and only a sample on other architectures")
    parser.add_argument("--part", nargs=2, type=int, default=(0, 1), metavar=("INDEX", "COUNT"))
    arguments = parser.parse_args()
    every = source.builds(QUICK_CASCADES) if arguments.quick else source.builds()
    # Kernels that share a file compile together, and a line gives the worst of them under the last one's name.
    builds = list({build.text: build for build in every}.values())
    jobs = [
        (build, architecture)
        for turn, architecture in enumerate(nvrtc.ARCHITECTURES)
        for build in (builds[turn::QUICK_SHARE] if arguments.quick and architecture != MAIN_ARCHITECTURE else builds)
    ][arguments.part[0] :: arguments.part[1]]

    print(f"{'Compiled with NVRTC, not run':<82} {'Target':<7}{'Regs':>5}{'Spills':>7}")
    missed = 0
    with ThreadPoolExecutor(2) as pool:
        for line, good in pool.map(lambda job: report(*job), jobs):
            print(line, flush=True)
            missed += not good
    print(f"\n{len(jobs)} builds compiled; {missed} spill.")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
