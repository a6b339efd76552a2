"""`make mutants`: remove each barrier and each bounds guard in turn, and see the CUDA tests catch it."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[2]


def mutants() -> Iterator[tuple[Path, int, str]]:
    """A file, a line of it, and the file's text with that line's safeguard gone."""
    for path in sorted((ROOT / "kernels").glob("*.cu")):
        text = path.read_text()
        for found in re.finditer(r"__syncthreads\(\)|(?<!define )IN_BOUNDS", text):
            removed = "ALWAYS" if found[0] == "IN_BOUNDS" else ""
            changed = text[: found.start()] + removed + text[found.end() :]
            yield path, text.count("\n", 0, found.start()) + 1, f"#define ALWAYS(condition) true\n{changed}"


def first_failure(name: str, text: str) -> str | None:
    with tempfile.TemporaryDirectory() as copy:
        for folder in ("gpu_sdft", "kernels", "tests"):
            shutil.copytree(ROOT / folder, Path(copy, folder), ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", copy)
        Path(copy, "kernels", name).write_text(text)
        # A broken kernel is for the stand-in alone, even where there is a GPU.
        environment = os.environ | {"PYTHONPATH": f"{copy}/tests/emulator", "STANDIN_CACHE": f"{copy}/cache"}
        command = [sys.executable, "-m", "pytest", "-xq", "--tb=line", "tests/backends/test_cuda.py"]
        done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    if done.returncode == 0:
        return None
    failed = re.search(r"FAILED \S+::(\w+)", done.stdout)
    if not failed or "BackendUnavailable" in done.stdout:
        raise RuntimeError(f"the tests did not run on this change to {name}:\n{done.stdout}{done.stderr}")
    fault = re.search(r"LaunchError: ([a-z -]+)", done.stdout)
    return f"{fault[1].strip() if fault else 'wrong result'}, in {failed[1]}"


def main() -> None:
    if first_failure("bank.cu", (ROOT / "kernels/bank.cu").read_text()):
        sys.exit("the CUDA tests fail before any change")
    cases, survivors = list(mutants()), 0
    with ThreadPoolExecutor(2) as pool:
        failures = pool.map(lambda case: first_failure(case[0].name, case[2]), cases)
        for (path, line, _), failure in zip(cases, failures, strict=True):
            kind = "barrier" if "__syncthreads" in path.read_text().splitlines()[line - 1] else "guard"
            print(f"{f'{path.name}:{line}':<26}{kind:<9}{failure or 'SURVIVED'}", flush=True)
            survivors += not failure
    print(f"{len(cases) - survivors} of {len(cases)} caught, on the stand-in GPU.")
    sys.exit(bool(survivors))


if __name__ == "__main__":
    main()
