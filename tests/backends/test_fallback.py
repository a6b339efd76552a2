"""What happens when Numba or llvmlite fails."""

import json

import numpy as np
import pytest
from scipy import signal

from gpu_sdft import Averager, BackendUnavailable, Bank, Design, _backends, analyze, average, find_tones
from gpu_sdft._backends.cpu.codegen import compiler

from ..support import assert_close, noise, python, spectrum

X = noise((400, 3))


@pytest.fixture
def break_compiler(monkeypatch):
    """From then on, any piece whose name starts so fails to compile."""
    monkeypatch.setattr(_backends, "_cpu_has_failed", False)
    load = compiler._load

    def break_compiler(start=""):
        def failing(name, generate):
            if name.startswith(start):
                raise KeyError("no such pass")
            return load(name, generate)

        kept = {key: value for key, value in compiler._addresses.items() if f".{start}" not in key}
        monkeypatch.setattr(compiler, "_addresses", kept)
        monkeypatch.setattr(compiler, "_load", failing)

    return break_compiler


def test_a_bank_goes_on_in_numpy_and_warns_once(break_compiler):
    bank = Bank(Design(16), hop=4, algorithm="fft")
    frames = [bank.process(X[:200])]
    break_compiler()
    with pytest.warns(RuntimeWarning, match="numpy back end.*no such pass") as warned:
        frames.append(bank.process(X[200:].astype("f4")))  # which needs new code
        analyze(X, Design(8))
    assert (len(warned), bank.backend) == (1, "numpy")
    assert_close(np.concatenate(frames), spectrum(X, 16, np.arange(9) / 16, hop=4), 1e-6)


def test_an_average_counts_each_frame_once(break_compiler):
    averager = Averager(Design(16, window="hann", scaling="density"), reference=0)
    averager.update(X[:200])
    break_compiler()
    with pytest.warns(RuntimeWarning, match="numpy back end"):
        averager.update(X[200:].astype("f4"))
    assert_close(averager.spectrum().cross, signal.csd(X[:, :1], X, nperseg=16, axis=0)[1].T, 1e-6)


def test_percentiles_survive_a_failure_in_numba_alone(break_compiler):
    break_compiler("count")
    with pytest.warns(RuntimeWarning, match="numpy back end"):
        found = average(X, Design(16, window="hann", scaling="density"), percentiles=[50])
    assert_close(found.power, signal.welch(X, nperseg=16, axis=0)[1].T, 1e-12)


def test_a_search_goes_on_in_numpy(break_compiler):
    design = Design(64, window="hann")
    frames = analyze(np.cos(2 * np.pi * 0.2 * np.arange(500)), design, backend="numpy")[64:]
    break_compiler("fit_tones")
    with pytest.warns(RuntimeWarning, match="numpy back end"):
        assert np.abs(find_tones(frames, design).frequency - 0.2).max() < 1e-4


def test_a_named_back_end_raises_and_keeps_its_stream(break_compiler):
    bank = Bank(Design(16), hop=4, backend="cpu")
    bank.process(X[:200])
    break_compiler()
    with pytest.raises(BackendUnavailable, match="no such pass.*pip install --upgrade numba"):
        bank.process(X[200:].astype("f4"))
    assert_close(bank.process(X[200:]), spectrum(X, 16, np.arange(9) / 16, hop=4)[50:], 1e-12)


def test_the_command_runs_without_llvmlite(tmp_path):
    np.save(tmp_path / "a.npy", np.cos(2 * np.pi * 0.05 * np.arange(2_000_000, dtype=float)))
    code = "import sys; sys.modules['llvmlite'] = None; from gpu_sdft.__main__ import main; main()"
    done = python("-c", code, "track", tmp_path / "a.npy", "--fs", 1000, "--every", 1000, "--json")
    assert [json.loads(line)["frequency_hz"] for line in done.stdout.splitlines()] == pytest.approx([50, 50], 1e-4)
    assert done.stderr.count("gpu-sdft: note: using the slower numpy back end") == len(done.stderr.splitlines()) == 1
