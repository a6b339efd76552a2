"""What a signal is taken to have done beyond its ends."""

from collections.abc import Iterator

import numpy as np

from .._design.design import Design, plan_of
from .._design.tuning import Tuning
from .._support import arrays
from .._support.arrays import Array

_PIECE_VALUES = 2**20
_FAINTEST_FIT = 1e-4
"""Of the largest eigenvalue of the fit. A signal too short to tell two tones apart would give both a huge amplitude."""


def _mirrored(x: Array, times: np.ndarray) -> Array:
    """At any times, by reflection in its first and last samples."""
    period = max(2 * (len(x) - 1), 1)
    phase = times % period
    return x[arrays.module_of(x).asarray(np.minimum(phase, period - phase))]


def mirrored_before(x: Array, count: int) -> Array:
    return _mirrored(x, np.arange(-count, 0))


def mirrored_after(x: Array, count: int) -> Array:
    return _mirrored(x, np.arange(count) + len(x))


def _with_level(design: Design) -> Tuning:
    """The design's frequencies with their mirror images, and zero."""
    tones = plan_of(design).analyzers
    tones = tones.with_mirrors()[0] if design.onesided else tones
    return tones if (tones.cycles == 0).any() else Tuning(tones.size, np.r_[tones.whole, 0], np.r_[tones.part, 0])


def _fit_matrix(tones: Tuning, sigma: float, length: int) -> np.ndarray:
    """The inverse of the Gram matrix of that many samples of the tones, with weights that fade from the first."""
    exponent = sigma + 2j * np.pi * (tones.cycles - tones.cycles[:, None])
    return np.linalg.pinv(np.expm1(length * exponent) / np.expm1(exponent), _FAINTEST_FIT, hermitian=True)


def tones_before(opening: Array, design: Design) -> Iterator[Array]:
    """The level and the design's tones, fitted to a signal's opening and carried back over a warm-up, in blocks."""
    xp, tones, shape = arrays.module_of(opening), _with_level(design), opening.shape[1:]
    samples, wide = opening.reshape(len(opening), -1), np.result_type(opening.dtype, float)
    step = min(max(_PIECE_VALUES // max(samples.shape[1], len(tones)), 1), design.warmup)
    ages = np.arange(step)
    phasors = tones.power(ages)
    fading = xp.asarray((phasors.conj() * np.exp(design.sigma * ages)[:, None]).T.copy())
    phasors = xp.asarray(phasors)

    level = _finite_mean(samples[:step].astype(wide))
    sums: Array = 0
    for first in range(0, len(samples), step):
        piece = samples[first : first + step] - level
        factors = xp.asarray(tones.power(-first)[:, None] * np.exp(design.sigma * first))
        sums = sums + factors * _product(fading[:, : len(piece)], xp.where(xp.isfinite(piece), piece, 0))
    amplitudes = xp.matmul(xp.asarray(_fit_matrix(tones, design.sigma, len(samples))), sums)

    for first in range(-design.warmup, 0, step):
        piece = xp.matmul(phasors[: min(step, -first)], xp.asarray(tones.power(first)[:, None]) * amplitudes)
        yield ((piece.real if design.onesided else piece) + level).reshape(len(piece), *shape)


def _product(table: Array, samples: Array) -> Array:
    """In two real products, if the samples are real."""
    xp = arrays.module_of(samples)
    if samples.dtype.kind == "c":
        return xp.matmul(table, samples)
    return xp.matmul(table.real.copy(), samples) + 1j * xp.matmul(table.imag.copy(), samples)


def _finite_mean(samples: Array) -> Array:
    xp = arrays.module_of(samples)
    finite = xp.isfinite(samples)
    return xp.where(finite, samples, 0).sum(axis=0) / xp.maximum(finite.sum(axis=0), 1)
