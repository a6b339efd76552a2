"""The paper's two numerical experiments, on the cpu back end. `make paper` and the tests share them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpu_sdft import Bank, Design, analyze

K, B, SIZE, BIN = 64, 32, 129, 16
SPIKE = 7e5  # the paper draws each from -1e6 to 1e6
TABLE_ROWS = (1, 3, 4, 5, 8, 9, 10, 12, "refresh", "stabilized")
PHASES = np.random.default_rng(0).uniform(0, 2 * np.pi, B + 1)
PERIOD = np.cos(2 * np.pi * np.outer(np.arange(SIZE), np.arange(B + 1)) / SIZE + PHASES).sum(axis=1)


def design_of(method: int | str, K: int = K, B: int = B) -> Design:
    sigma = -1 / (2 * (2 * K + 1)) if method in (9, 10, 11, 12, "stabilized") else None
    if isinstance(method, int):
        return Design.from_paper(method, K, B, sigma)
    return Design(2 * K + 1, method=method, bins=range(-B, B + 1), onesided=False, sigma=sigma)


def tones(segment: int, count: int, dtype: type = np.float64) -> Iterator[np.ndarray]:
    """Segments of B + 1 unit cosines on the bins. The caller may not write to them."""
    repeated = np.resize(PERIOD, segment + SIZE).astype(dtype)
    for index in range(count):
        yield repeated[index * segment % SIZE :][:segment]


def magnitude_errors(method: int | str, segment: int, count: int, spikes: bool = False) -> np.ndarray:
    """1 - |2 X| at the end of each segment. A spike lands on each segment's first sample."""
    bank, errors = Bank(design_of(method), hop=segment, backend="cpu", algorithm="recursion"), []
    for x in tones(segment, count, np.float32):
        if spikes:
            x = x.copy()
            x[0] += SPIKE
        errors.append(1 - 2 * abs(complex(bank.process(x)[0, B + BIN])))
    return np.array(errors)


def noise_rmse(method: int | str, segment: int) -> float:
    """The RMS of the complex error of 2 X in unit noise, over the second segment."""
    bank, random = (
        Bank(design_of(method), backend="cpu", precision="single", algorithm="recursion"),
        np.random.default_rng(2),
    )
    total, pieces = 0.0, 20
    for index, x in enumerate(tones(segment // pieces, 2 * pieces)):
        estimate = 2 * bank.process(x + random.standard_normal(len(x)))[:, B + BIN]
        if index >= pieces:
            total += np.mean(np.abs(estimate - np.exp(2j * np.pi * BIN * bank.times / SIZE + 1j * PHASES[BIN])) ** 2)
    return float(np.sqrt(total / pieces))


class Row(NamedTuple):
    rmse: float
    after_spikes: float
    clean: np.ndarray


def table_row(method: int | str, segment: int, count: int) -> Row:
    after_spikes = magnitude_errors(method, segment, 2, spikes=True)[-1]
    return Row(noise_rmse(method, segment), after_spikes, magnitude_errors(method, segment, count))


def detection(method: int | str) -> np.ndarray:
    """Fig. 4: decibels in bins 0..B for a unit tone at bin 7.5 and one of 0.01 at 17.5."""
    angle = 2 * np.pi * np.arange(60 * SIZE) / SIZE
    power = analyze(np.cos(7.5 * angle) + 0.01 * np.cos(17.5 * angle), design_of(method), output="power", backend="cpu")
    return 10 * np.log10(4 * power[-2 * SIZE :, B:].mean(axis=0))


def prominence(decibels: np.ndarray) -> float:
    """How far the weak tone stands above the bins beside it."""
    return float(decibels[17:19].max() - decibels[[14, 21]].mean())
