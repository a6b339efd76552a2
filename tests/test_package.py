"""The wheel, the docs' code, and the benchmarks' own correctness."""

import re
import sys
import zipfile
from dataclasses import replace

import pytest

from bench.speed.contenders import CONTENDERS, ON_GPU, checked
from bench.speed.workloads import WORKLOADS

from .conftest import EMULATOR, HAS_GPU
from .support import ROOT, python

PAGES = [
    path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))] if "```python" in path.read_text()
]


def test_the_wheel_holds_the_kernels_and_nothing_foreign(tmp_path):
    done = python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    assert done.returncode == 0, done.stderr
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert {f"gpu_sdft/_kernels/{path.name}" for path in (ROOT / "kernels").iterdir()} | {"gpu_sdft/py.typed"} <= set(
        names
    )
    assert all(name.startswith("gpu_sdft") for name in names)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_docs_code_runs(page, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    if "import cupy" in code and not HAS_GPU and sys.platform != "linux":
        pytest.skip("there is no GPU, and the stand-in GPU needs Linux")
    (tmp_path / "page.py").write_text(code)
    done = python("page.py", cwd=tmp_path, env={} if HAS_GPU else {"PYTHONPATH": f"{ROOT}:{EMULATOR}"})
    assert done.returncode == 0, done.stderr
    for promised in re.findall(r"# prints (.*)", code):
        assert promised in done.stdout.splitlines()


@pytest.mark.cuda
@pytest.mark.parametrize("name", ON_GPU)
@pytest.mark.parametrize(("workload", "shape"), [("array", (4,)), ("monitor", (4,)), ("wide", (2,)), ("video", (3, 4))])
def test_the_gpu_benchmarks_give_the_right_answer(name, workload, shape):
    work = WORKLOADS[workload]
    checked(name, replace(work, shape=shape, size=64, bins=8, samples=min(work.samples, 128)))()


def test_a_wrong_contender_is_never_timed(monkeypatch):
    monkeypatch.setitem(CONTENDERS, "idle", lambda work: lambda block, out: None)
    with pytest.raises(AssertionError, match="idle is wrong"):
        checked("idle", WORKLOADS["control"])
