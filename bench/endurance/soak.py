"""`make soak`: 1e9 single-precision samples with spikes. The error must end no larger than it began."""

import sys

import numpy as np

from gpu_sdft import Bank, Design

SIZE, HOP, BLOCKS = 128, 1021, 957
BLOCK = 8 * SIZE * HOP
SETTLED = 8192  # samples after a spike; `stabilized` forgets a factor of e every 128


def soak(method: str) -> bool:
    # The same block, with the same spike and frames, comes round again, so any growth in the error is drift.
    n, bins = np.arange(BLOCK), np.arange(1, 9)
    x = np.cos(2 * np.pi * (np.outer(n, bins) % SIZE) / SIZE + bins).sum(axis=1).astype(np.float32)
    x[5] += 1e9
    design = Design(SIZE, method=method, bins=bins, phase="origin", scaling="amplitude")
    bank, errors = Bank(design, hop=HOP, backend="cpu", algorithm="recursion"), []
    for _ in range(BLOCKS):
        frames = bank.process(x)[SETTLED // HOP + 1 :]
        errors.append(np.abs(frames - np.exp(1j * bins)).max())
    first, last = np.max(errors[:10]), np.max(errors[-10:])
    print(f"{method:<12}{bank.position:>15,}{first:>12.2e}{last:>12.2e}{np.max(errors):>12.2e}", flush=True)
    return bool(last <= first)


if __name__ == "__main__":
    print(
        f"Worst error against unit tones\n{'Method':<12}{'Samples':>15}{'First 1%':>12}{'Last 1%':>12}{'Overall':>12}"
    )
    steady = [soak(method) for method in ("refresh", "stabilized")]
    print("For contrast, a method that keeps its errors:")
    soak("msdft")
    sys.exit(not all(steady))
