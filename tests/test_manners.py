"""What a newcomer meets: docstrings, reprs, the words of errors, and the first wait."""

import doctest
import importlib
import os
import subprocess
import sys

import numpy as np
import pytest

import gpu_sdft
from gpu_sdft import Design, LimitExceeded, average
from gpu_sdft._support import limits
from gpu_sdft.filtering import filter_recording
from gpu_sdft.io import ReadError, open_recording
from gpu_sdft.summary import Interval, find_answer, suggest_design, summarize, track

MODULES = [
    importlib.import_module(f"gpu_sdft{part}")
    for part in (".dask", ".windows", ".plot", ".filtering", ".summary", ".io", "")
]
NAMES = {name: getattr(module, name) for module in MODULES for name in module.__all__}
PUBLIC = [
    pytest.param(getattr(module, name), id=f"{module.__name__}.{name}")
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
]


@pytest.mark.parametrize("public", PUBLIC)
def test_each_public_name_has_an_example_that_runs(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = NAMES | {"np": np, "gpu_sdft": gpu_sdft}
    example = doctest.DocTestParser().get_doctest(public.__doc__, names, public.__name__, None, 0)
    report = []
    failed, _ = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert any(step.want for step in example.examples)
    assert not failed, "".join(report)


def test_results_have_one_line_reprs(tmp_path):
    x = np.cos(2 * np.pi * np.outer(np.arange(4000) / 1000, np.linspace(20, 400, 40)))
    np.save(tmp_path / "a.npy", x)
    recording, spectrum = open_recording(tmp_path / "a.npy", fs=1000), average(x, Design(256, window="hann"))
    answer, interval = find_answer(summarize(recording)), Interval(recording, *next(track(recording, every=1)))
    for result in (answer, answer.summary, answer.channels, interval, spectrum, spectrum.peaks(), spectrum.tones()):
        assert repr(result).startswith(f"{type(result).__name__}(")
        assert "\n" not in repr(result)
        assert len(repr(result)) < 320
    assert "power=<array of shape (40, 129)>" in repr(spectrum)


def test_errors_name_keywords_to_a_program(tmp_path):
    np.save(path := tmp_path / "run --fs.npy", np.zeros((500, 2)))
    with pytest.raises(ReadError, match="^`time_column` 't' does not apply"):
        open_recording(path, time_column="t")
    with pytest.raises(ReadError, match="^colr= does not apply .* colour"):
        open_recording(path, colr="red")
    with pytest.raises(ValueError, match=r"run --fs\.npy gives no sample rate.*give `fs`$"):
        filter_recording(open_recording(path), tmp_path / "b.npy", hum=True)
    with pytest.raises(LimitExceeded, match="smaller `size`$"):
        limits.check_memory(2**60, "it", "give a smaller --size")


def test_color_is_colour(tmp_path):
    from PIL import Image

    for number in range(3):
        Image.new("RGB", (4, 4), (10, 20, 30)).save(tmp_path / f"{number}.png")
    assert (open_recording(tmp_path, color="green").read() == 20).all()


def test_a_band_beyond_a_videos_reach_hints_at_slow_motion(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((90, 8, 8), np.uint8))
    with pytest.raises(ValueError, match="above the 15 Hz that 30 pictures a second.*slow motion.*`fs`"):
        suggest_design(open_recording(tmp_path / "a.npy", fs=30), 32, band=(10, 100))


@pytest.mark.exhaustive
def test_the_first_compilation_is_announced_once_and_only_on_a_terminal(tmp_path):
    def said(cache, errors):
        code = "import gpu_sdft as g, numpy; g.Bank(g.Design(8), backend='cpu').process(numpy.ones(9))"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        return subprocess.run([sys.executable, "-c", code], env=environment, stderr=errors, check=True).stderr

    assert said("piped", subprocess.PIPE) == b""
    screen, terminal = pytest.importorskip("pty").openpty()
    said("seen", terminal)
    said("seen", terminal)
    os.write(terminal, b"end")
    assert os.read(screen, 999).count(b"compiling") == 1
    os.close(screen)
    os.close(terminal)
