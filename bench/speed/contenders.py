"""Everything that is timed, by name, and the check that each passes first."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpu_sdft import BackendUnavailable, Bank, Design

from .peers import PEERS, Past, Step, dft_matrix, peers_for, taper_of
from .workloads import Workload

RESIDENT = ("cuda", "cuFFT", "cuBLAS")
"""These take and give device arrays."""
ON_GPU = (*RESIDENT, "cuda with transfers")
FADING = ("bandpass", "stabilized")
"""No FFT or matrix product of windows gives their frames."""
GPU_BATCH_BYTES = 2**28


def has_gpu() -> bool:
    """Whether there is one to time, which the stand-in is not."""
    try:
        Bank(Design(4), backend="cuda")
    except BackendUnavailable:
        return False
    import cupy

    return "standin" not in cupy.__version__


def ours(backend: str, work: Workload) -> Step:
    return Bank(work.design(), hop=work.hop, output=work.output, backend=backend, threads=work.threads).process


def _allocating(backend: str, work: Workload) -> Step:
    process = ours(backend, work)
    return lambda block, out: process(block)


def _on_gpu(use_fft: bool, work: Workload) -> Step:
    import cupy

    past, taper = Past(work, time_first=not use_fft, xp=cupy), taper_of(work)
    matrix, taps = cupy.asarray(dft_matrix(work)), None if taper is None else cupy.asarray(taper)
    batch = max(GPU_BATCH_BYTES // (4 * work.size * work.channels), 1)

    def step(block: Any, out: Any) -> None:
        past.make_room()
        past.write(block)
        out, every = out.reshape(work.frames, work.channels, -1), past.windows()
        for first in range(0, work.frames, batch):
            windows, target = every[first : first + batch], out[first : first + batch]
            if use_fft:  # CuPy caches the plan
                spectrum = cupy.fft.rfft(windows if taps is None else windows * taps)[..., work.bin_slice]
            elif work.output == "complex":
                cupy.matmul(windows, matrix, out=target.view(np.float32))
                continue
            else:
                spectrum = cupy.matmul(windows, matrix).view(np.complex64)
            target[...] = spectrum if work.output == "complex" else work.reduced(abs(spectrum) ** 2)

    return step


CONTENDERS: dict[str, Callable[[Workload], Step]] = PEERS | {
    "cpu": partial(ours, "cpu"),
    "cpu without out=": partial(_allocating, "cpu"),
    "numpy": partial(ours, "numpy"),
    "cuda": partial(ours, "cuda"),
    "cuda with transfers": partial(_allocating, "cuda"),
    "cuFFT": partial(_on_gpu, True),
    "cuBLAS": partial(_on_gpu, False),
}


def contenders_for(work: Workload) -> list[str]:
    return ["cpu", *peers_for(work), "cpu without out=", "numpy"]


def checked(name: str, work: Workload) -> Callable[[], Any]:
    """One call of a contender, which has first been seen to give the right answer."""
    step, place, fetch = CONTENDERS[name](work), np.asarray, np.asarray
    if name in RESIDENT:
        import cupy

        place, fetch = cupy.asarray, cupy.asnumpy
    # Past a whole window where that is affordable, so that old samples must be dropped.
    calls = 3 if work.channels * work.size > 2**24 else work.size // work.samples + 2
    some, out, seen = slice(None, None, work.channels // 16 + 1), place(work.empty_output()), []
    for seed in range(calls):
        block = work.block(seed)
        seen.append(block.reshape(work.samples, -1)[:, some])
        returned = step(place(block), out)
    frames = fetch(returned if name in ("cpu without out=", "cuda with transfers") else out)
    found = frames.reshape(work.frames, work.channels, -1)[-1, some]
    expected = work.expected(np.concatenate(seen), lag=int(name == "resonators"))
    usable = work.size // 2 - 1 - work.first_bin if name == "sdft" else None  # its last Hann bin is wrong
    error = np.abs(found - expected)[:, :usable].max() / np.abs(expected).max()
    # With a memory of thousands of samples, single precision limits the fading-memory methods.
    if not error < (5e-3 if work.method in FADING else 1e-5):
        raise AssertionError(f"{name} is wrong on {work.name}: its error is {error:.1e} of the peak")
    return partial(step, place(work.block()), out)
