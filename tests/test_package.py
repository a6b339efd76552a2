"""The wheel, the docs' code, and the benchmarks' own correctness."""

import re
import shlex
import sys
import zipfile
from dataclasses import replace

import cupy
import pytest

from bench.speed import gpu
from bench.speed.contenders import CONTENDERS, checked
from bench.speed.workloads import GPU_WORKLOADS, WORKLOADS

from .conftest import EMULATOR, HAS_GPU
from .support import ROOT, command, python

PAGES = [
    path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))] if "```python" in path.read_text()
]


@pytest.mark.exhaustive
def test_the_wheel_holds_the_kernels_and_nothing_foreign(tmp_path):
    done = python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    assert done.returncode == 0, done.stderr
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert {f"gpu_sdft/_{path.relative_to(ROOT).as_posix()}" for path in (ROOT / "kernels").rglob("*.cu")} <= set(names)
    assert "gpu_sdft/py.typed" in names
    assert all(name.startswith("gpu_sdft") for name in names)


@pytest.mark.parametrize(
    "page",
    [PAGES[0], *(pytest.param(each, marks=pytest.mark.exhaustive) for each in PAGES[1:])],
    ids=lambda path: path.name,
)
def test_the_docs_code_runs(page, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    if "import cupy" in code and not HAS_GPU and sys.platform != "linux":
        pytest.skip("there is no GPU, and the stand-in GPU needs Linux")
    (tmp_path / "page.py").write_text(code)
    done = python("page.py", cwd=tmp_path, env={} if HAS_GPU else {"PYTHONPATH": f"{ROOT}:{EMULATOR}"})
    assert done.returncode == 0, done.stderr
    for promised in re.findall(r"# prints (.*)", code):
        assert promised in done.stdout.splitlines()


@pytest.mark.exhaustive
def test_the_readmes_commands_work_after_the_demo(tmp_path):
    demo = python(ROOT / "examples/demo.py", tmp_path)
    assert demo.returncode == 0, demo.stdout + demo.stderr
    lines = [shlex.split(line) for line in re.findall(r"(?m)^gpu-sdft (.*)", PAGES[0].read_text())]
    assert [words[0] for words in lines] == ["analyze", "track", "filter", "magnify"]
    for words in lines:
        done = command(*words, cwd=tmp_path)
        assert (done.returncode, "Wrote" in done.stdout + done.stderr) == (0, True), done.stderr


@pytest.mark.cuda
@pytest.mark.exhaustive
def test_the_gpu_table_checks_and_times_each_contender(monkeypatch):
    monkeypatch.setattr(gpu, "SECONDS", 0)
    small = [
        replace(
            work,
            shape=tuple(min(n, 3) for n in work.shape),
            size=64,
            bins=8,
            hop=min(work.hop, 32),
            samples=min(work.samples, 128),
        )
        for work in GPU_WORKLOADS.values()
    ]
    device, _, header, _, *rows = gpu.table(small)
    assert cupy.cuda.runtime.getDeviceProperties(0)["name"].decode() in device
    assert "cuda | cuFFT | cuBLAS | cuda with transfers | cpu" in header
    assert [row.split(" | ")[0] for row in rows] == [f"| {name}" for name in GPU_WORKLOADS]
    assert [row.count("n/a") for row in rows] == [0] * 7 + [2] * 3 + [0]


def test_a_wrong_contender_is_never_timed(monkeypatch):
    monkeypatch.setitem(CONTENDERS, "idle", lambda work: lambda block, out: None)
    with pytest.raises(AssertionError, match="idle is wrong"):
        checked("idle", WORKLOADS["control"])
