"""A live video, a picture a call: the slowest call against the median one."""

from functools import partial

import numpy as np

from gpu_sdft import Bank, Design
from gpu_sdft._cli.benchmark.timing import require_close, seconds_a_call

SIZE, BINS, SHAPE, TURNS, MOST = 128, range(3, 19), (540, 960), 6, 1.5


def main() -> None:
    pictures = np.random.default_rng(0).integers(0, 256, (SIZE, 1, *SHAPE), np.uint8)
    design = Design(SIZE, bins=BINS, window="hann", scaling="none")
    bank = Bank(design, output="power", backend="cpu", threads=2)
    frame = bank.process(pictures[-1])
    # The work repeats with the window. Each call's best turn leaves out the machine's own pauses.
    turns = [[seconds_a_call(partial(bank.process, x, frame)) for x in pictures] for _ in range(TURNS)]
    expected = np.abs(np.fft.rfft(pictures[:, 0, 0].T * design.taps)[:, BINS]) ** 2
    require_close("the last frame", frame[0, 0], expected, 1e-4)
    calls = 1e3 * np.min(turns[1:], axis=0)
    ratio = calls.max() / np.median(calls)
    print(f"\nA picture of 540 x 960 a call: median {np.median(calls):.1f} ms, slowest {calls.max():.1f} ms")
    print(f"The ratio is {ratio:.2f}; at most {MOST}{', MISSED' * int(ratio > MOST)}")


if __name__ == "__main__":
    main()
