"""The wheel, the docs' code, and the benchmarks' own correctness."""

import re
import zipfile

import pytest

from .conftest import EMULATOR, HAS_GPU
from .support import ROOT, python

PAGES = [
    path
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if "```python" in path.read_text()
]


def test_the_wheel_holds_the_kernels_and_nothing_foreign(tmp_path):
    done = python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    assert done.returncode == 0, done.stderr
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert {f"gpu_sdft/_kernels/{path.name}" for path in (ROOT / "kernels").iterdir()} | {
        "gpu_sdft/py.typed"
    } <= set(names)
    assert all(name.startswith("gpu_sdft") for name in names)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_docs_code_runs(page, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    (tmp_path / "page.py").write_text(code)
    done = python("page.py", cwd=tmp_path, env={} if HAS_GPU else {"PYTHONPATH": f"{ROOT}:{EMULATOR}"})
    assert done.returncode == 0, done.stderr
    for promised in re.findall(r"# prints (.*)", code):
        assert promised in done.stdout.splitlines()
