"""Threads, worker processes, and other processors."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpu_sdft import METHODS, Bank, Design
from gpu_sdft._backends.cpu.recursion import split

from ..support import ROOT, assert_close, noise, python, run, sliding_fft

DESIGN = Design(32, phase="oldest", scaling="none")

WORKERS = """
import multiprocessing, numpy as np
from concurrent.futures import ThreadPoolExecutor
from gpu_sdft import Bank, Design

def work(bank):
    return bank.process(np.ones((2000, 64), "f4"))[-1, :, 0].real.mean()

if __name__ == "__main__":
    banks = [Bank(Design(32), threads=2) for _ in range(4)]
    levels = list(ThreadPoolExecutor(4).map(work, banks))
    for method in ("fork", "spawn"):
        with multiprocessing.get_context(method).Pool(2) as pool:
            levels += pool.map(work, banks)
    print(np.allclose(levels, 1), len(levels))
"""

FORKS = """
import os, signal, threading, time, numpy as np
from gpu_sdft import Bank, Design

bank, block = Bank(Design(32), threads=2), np.ones((2000, 64), "f4")

def keep_busy():
    while True:
        bank.process(block)

threading.Thread(target=keep_busy, daemon=True).start()
for _ in range(8):
    time.sleep(0.03)
    if not (child := os.fork()):
        signal.alarm(60)
        whole = bank.position % 2000 == 0 and np.allclose(bank.process(block)[-1, :, 0], 1)
        os._exit(not (whole and np.allclose(Bank(Design(16, method="sdft")).process(block)[-1, :, 0], 1)))
    print(os.waitpid(child, 0)[1], flush=True)
os._exit(0)
"""


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(300, 601), (3000, 3)])
@pytest.mark.parametrize("backend", ["cpu"])
def test_sharing_channels_among_threads_changes_nothing(method, shape, backend):
    x, design = noise(shape), Design(200, method=method, window="hann")
    assert np.array_equal(run(x, design, backend, hop=9, threads=3), run(x, design, backend, hop=9, threads=1))


def test_separate_banks_in_separate_threads(backend):
    signals = [noise((400, 20), seed=seed) for seed in range(4)]
    results = ThreadPoolExecutor(4).map(lambda x: run(x, DESIGN, backend, range(0, 400, 40)), signals)
    for x, frames in zip(signals, results, strict=True):
        assert_close(frames, sliding_fft(x, 32, range(17)), 1e-12)


def test_threads_that_share_a_bank_take_turns(backend):
    block, bank = noise((50, 20)), Bank(DESIGN, backend=backend)
    list(ThreadPoolExecutor(4).map(bank.process, [block] * 20))
    assert bank.position == 1000
    assert_close(bank.process(block), sliding_fft(np.tile(block, (2, 1)), 32, range(17))[50:], 1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize("layer", ["workqueue", "omp"])
def test_threads_and_processes_under_any_threading_layer(layer, tmp_path):
    (tmp_path / "workers.py").write_text(WORKERS)
    done = python(tmp_path / "workers.py", env={"NUMBA_THREADING_LAYER": layer})
    assert done.stdout.split() == ["True", "12"], done.stderr


@pytest.mark.exhaustive
def test_with_nowhere_to_cache_compiled_code(tmp_path):
    # Files where the cache folders would go stop even root, whom permissions do not.
    shutil.copytree(ROOT / "gpu_sdft", tmp_path / "gpu_sdft", ignore=shutil.ignore_patterns("__pycache__"))
    blocker = tmp_path / "gpu_sdft/_backends/cpu/__pycache__"
    blocker.touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocker))
    script = "import gpu_sdft as g; print(g.__file__, g.analyze([2.0] * 4, g.Design(4))[-1, 0].real)"
    done = python("-c", script, env=places | {"PYTHONPATH": str(tmp_path)}, cwd=tmp_path)
    assert done.stdout.split() == [str(tmp_path / "gpu_sdft/__init__.py"), "2.0"], done.stderr


@pytest.mark.exhaustive
def test_on_a_processor_with_no_wide_vectors():
    selection = (
        "cpu and (test_a_cosine_window or test_observer_horizons or (test_every_type and u1) or (peak and hann))"
    )
    files = ["tests/stream/test_methods.py", "tests/stream/test_inputs.py", "tests/stream/test_spectrum.py"]
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    done = python("-m", "pytest", "-q", "-p", "no:cacheprovider", *files, "-k", selection, env=generic, cwd=ROOT)
    assert done.returncode == 0, done.stdout


def test_the_callers_floating_point_mode_is_restored():
    run(noise(100), DESIGN, "cpu")
    assert np.float32(1e-38) / np.float32(100) > 0


@pytest.mark.exhaustive
def test_a_damaged_cache_is_compiled_again(tmp_path):
    script = "import gpu_sdft as g; print(g.analyze([2.0] * 4, g.Design(4))[-1, 0].real)"
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python("-c", script, env=cache).stdout == "2.0\n"
    files = sorted(tmp_path.rglob("*.code"))
    assert len(files) >= 3
    for index, path in enumerate(files):
        whole = path.read_bytes()
        path.write_bytes([b"", whole[: len(whole) // 2], whole[:-200] + bytes(200)][index % 3])
    assert python("-c", script, env=cache).stdout == "2.0\n"


@pytest.mark.exhaustive
def test_numba_is_imported_only_to_compile_a_numeric_loop(tmp_path):
    def imports_numba(percentiles):
        call = f"g.average(numpy.cos(numpy.arange(4000)), g.Design(64), backend='cpu', percentiles={percentiles})"
        script = f"import sys, numpy, gpu_sdft as g; {call}; print('numba' in sys.modules)"
        return python("-c", script, env={"NUMBA_CACHE_DIR": str(tmp_path)}).stdout

    said = [imports_numba(None), imports_numba([50]), imports_numba([50])]
    assert said == ["False\n", "True\n", "False\n"]


@pytest.mark.exhaustive
def test_a_child_forked_while_another_thread_compiles_or_processes(tmp_path):
    (tmp_path / "forks.py").write_text(FORKS)
    done = python(tmp_path / "forks.py", env={"NUMBA_CACHE_DIR": str(tmp_path)})
    assert done.stdout.split() == ["0"] * 8, done.stderr


@pytest.mark.parametrize("method", ["sdft", "msdft-recursive", "bandpass", "iir-msdft"])
@pytest.mark.parametrize("output", ["complex", "power"])
@pytest.mark.exhaustive
def test_one_channel_is_shared_out_by_bins(method, output, monkeypatch):
    monkeypatch.setattr(split, "cores", lambda: 3)
    x, design = noise(21_000, "i2"), Design(200, method=method, window="hann", phase="origin")
    options = {"hop": 9, "output": output, "offset": "first", "precision": "double"}
    bank = Bank(design, threads=3, **options)
    frames = [bank.process(x[:20_000]), bank.process(x[20_000:20_001]), bank.copy().process(x[20_001:])]
    assert isinstance(bank._stream.engine, split.SplitEngine)
    assert_close(np.concatenate(frames), run(x, design, "numpy", **options), 1e-12)


@pytest.mark.exhaustive
def test_with_vectors_as_wide_as_avx_512s():
    """LLVM splits them to suit this processor, so their shuffles are tested on any."""
    script = (
        "import sys, pytest; from gpu_sdft._backends.cpu.codegen import compiler; compiler.vector_bytes = lambda: 64;"
        "sys.exit(pytest.main(sys.argv[1:]))"
    )
    selection = "cpu and (test_any_hop_and_any_cut or test_outputs_hops or test_equals_welch or test_every_type and i2)"
    done = python(
        "-c", script, "-q", "-p", "no:cacheprovider", "tests/stream", "tests/measure", "-k", selection, cwd=ROOT
    )
    assert done.returncode == 0, done.stdout
