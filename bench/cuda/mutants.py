"""`make mutants`: remove each barrier, bounds guard and wait between streams in turn, and see the tests catch it."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
TESTS = ("transfers", "streams", "windows", "slide", "serial", "filter", "arrays")
MOST_SECONDS = 600  # the tests take about one minute, so a run that reaches this has hung
SAFEGUARDS = (
    ("barrier", "kernels/**/*.cu", r"__syncthreads\(\)", ""),
    ("guard", "kernels/**/*.cu", r"(?<!define )IN_BOUNDS", "[](bool) { return true; }"),
    (
        "wait",
        "gpu_sdft/_backends/cuda/*.py",
        r"(?m)(?<=  )[\w.()]*(wait_event|synchronize|before_freeing)\(.*$",
        "pass",
    ),
)


class Mutant(NamedTuple):
    kind: str
    path: Path
    line: int
    text: str
    """Of the file, with that line's safeguard gone."""


def mutants() -> Iterator[Mutant]:
    for kind, files, safeguard, without in SAFEGUARDS:
        for path in sorted(ROOT.glob(files)):
            text = path.read_text()
            for found in re.finditer(safeguard, text):
                changed = text[: found.start()] + without + text[found.end() :]
                yield Mutant(kind, path.relative_to(ROOT), text.count("\n", 0, found.start()) + 1, changed)


def first_failure(mutant: Mutant | None, cache: str) -> str | None:
    with tempfile.TemporaryDirectory() as copy:
        for folder in ("gpu_sdft", "kernels", "tests"):
            shutil.copytree(ROOT / folder, Path(copy, folder))
        shutil.copy(ROOT / "pyproject.toml", copy)
        if mutant:
            Path(copy, mutant.path).write_text(mutant.text)
        # A broken kernel is for the stand-in alone, even where there is a GPU.
        environment = os.environ | {"PYTHONPATH": f"{copy}/tests/emulator", "STANDIN_CACHE": cache}
        likeliest = sorted(TESTS, key=lambda name: not mutant or name not in str(mutant.path).replace("scan", "serial"))
        files = [f"tests/backends/cuda/test_{name}.py" for name in likeliest]
        # Where CI is set, pytest explains a failure with a full diff, which takes hours for an array's bytes.
        command = [sys.executable, "-m", "pytest", "-xq", "--tb=line", "--assert=plain", *files]
        done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True, timeout=MOST_SECONDS)
    if done.returncode == 0:
        return None
    failed = re.search(r"FAILED \S+::(\w+)", done.stdout)
    if not failed or "BackendUnavailable" in done.stdout:
        raise RuntimeError(f"the tests did not run on {mutant and mutant[:3]}:\n{done.stdout}{done.stderr}")
    fault = re.search(r"LaunchError: ([a-z -]+)", done.stdout)
    return f"{fault[1].strip() if fault else 'wrong result'}, in {failed[1]}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("places", nargs="*", default=[""], help='parts of "path:line", which pick the mutants to try')
    parser.add_argument("--every", type=int, default=1, metavar="N", help="try only every Nth")
    arguments = parser.parse_args()
    cases = [each for each in mutants() if any(part in f"{each.path}:{each.line}" for part in arguments.places)]
    cases = cases[:: arguments.every]
    survivors = 0
    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor(2) as pool:
        if first_failure(None, cache):
            sys.exit("the CUDA tests fail before any change")
        for case, failure in zip(cases, pool.map(lambda case: first_failure(case, cache), cases), strict=True):
            print(f"{f'{case.path.name}:{case.line}':<26}{case.kind:<9}{failure or 'SURVIVED'}", flush=True)
            survivors += not failure
    print(f"{len(cases) - survivors} of {len(cases)} caught, on the stand-in GPU.")
    sys.exit(bool(survivors))


if __name__ == "__main__":
    main()
