"""A design and its gains as a filter: the plan for the synthesis block of the paper's Fig. 1."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support import validate
from .design import Design, check_precision, plan_of
from .feedback import LeastSquares
from .plan import Plan, Recurrence, Synthesis
from .system import UNIT_ROUNDING, WORST_ERROR
from .tuning import Tuning
from .window import BinWindow

_LEAST_MIDDLE_TAP = 1e-3
"""Of the largest. Dividing by a smaller one would magnify everything else that the window holds."""


@dataclass(frozen=True)
class Gains:
    of_bins: tuple[complex, ...]
    rest: float

    @classmethod
    def checked(cls, design: Design, gains: Any, rest: Any) -> "Gains":
        values, bins = np.asarray(gains), len(design.freqs)
        if values.dtype.kind not in "biufc" or not np.isfinite(values).all():
            raise ValueError(f"gains must be finite numbers, got {gains!r}")
        if values.shape not in ((), (bins,)):
            raise ValueError(f"gains has shape {values.shape}; give one number, or one for each of the {bins} bins")
        return cls(tuple(np.broadcast_to(values, bins).astype(complex).tolist()), validate.finite("rest", rest))

    @property
    def over_rest(self) -> np.ndarray:
        return np.array(self.of_bins) - self.rest


def _check_design(design: Design) -> None:
    plan = plan_of(design)
    if design.method not in ("refresh", "dft", "stabilized"):
        raise ValueError(
            f"method {design.method!r} makes no filter; use 'refresh' or 'dft' for a band, 'stabilized' for tones, "
            "or gpu_sdft.synthesize on this design's frames"
        )
    own_analyzers = plan.window.index[:, plan.window.index.shape[1] // 2]
    if len(repeated := np.flatnonzero(np.bincount(own_analyzers)[own_analyzers] > 1)):
        raise ValueError(f"the bin at {design.freqs[repeated[0]]:g} Hz would count twice in a filter; give it once")
    if plan.windowed is None:
        if np.ptp(design.taps):
            raise ValueError("a 'stabilized' filter fits tones, and has no use for a window; drop window=")
        return
    if not plan.outputs.on_grid:
        raise ValueError(
            f"a {design.method!r} filter needs whole bins, {design.fs / design.size:.6g} Hz apart, and "
            f"{design.freqs[plan.outputs.part != 0][0]:g} Hz is none; use band= or bins=, or method='stabilized'"
        )
    if plan.window.untapered.any():
        raise ValueError("with edges='raw' the bins' shares do not add up to the signal; use edges='guard'")
    if abs(middle := design.taps[design.size // 2]) < _LEAST_MIDDLE_TAP * np.abs(design.taps).max():
        raise ValueError(f"a filter divides by the window's middle tap, and this one's is {middle:g}; use 'hann'")


def _copies(tuning: Tuning, real: bool) -> np.ndarray:
    """For real input, an analyzer also stands for its mirror image."""
    return np.where(tuning.own_mirror | (not real), 1, 2)


def _plan(design: Design, analyzers: Tuning, recurrence: Recurrence, synthesis: Synthesis) -> Plan:
    count = len(analyzers)
    return Plan(
        size=design.size,
        real=design.onesided,
        analyzers=analyzers,
        recurrence=recurrence,
        mix=None,
        window=BinWindow.identity(count),
        factor=np.ones(count),
        origin=None,
        freqs=analyzers.cycles * design.fs,
        outputs=analyzers,
        scale=np.ones(count),
        windowed=None,
        synthesis=synthesis,
    )


def _taps_over_rest(design: Design, gains: Gains) -> np.ndarray:
    """The bins' synthesis at the window's middle, over the tap there."""
    plan, size, real = plan_of(design), design.size, design.onesided
    assert plan.windowed is not None
    bins, taper, delay = plan.outputs, plan.windowed.taper, (size - 1) // 2
    spectrum = np.zeros(size, complex)
    spectrum[bins.whole] = gains.over_rest * _copies(bins, real) * bins.power(-delay)
    taps = np.fft.ifft(spectrum) * taper[::-1] / taper[size // 2]
    return taps.real if real else taps


def taps_of(design: Design, gains: Gains) -> np.ndarray:
    """The impulse response of a filter that has a window."""
    taps = _taps_over_rest(design, gains)
    taps[(design.size - 1) // 2] += gains.rest
    return taps


def _by_window_method(design: Design, gains: Gains) -> Plan:
    plan, size, real, delay = plan_of(design), design.size, design.onesided, (design.size - 1) // 2
    taps = taps_of(design, gains)
    if plan.recurrence.kind == "direct":
        synthesis = Synthesis(gains.rest, delay, impulse_response=taps)
        return _plan(design, plan.outputs[:1], Recurrence("direct"), synthesis)

    # These taps hold only the frequencies of the bins and their guards, so the window folds into their weights.
    analyzers = plan.analyzers
    weights = np.fft.fft(_taps_over_rest(design, gains))[analyzers.whole] / size * _copies(analyzers, real)
    synthesis = Synthesis(gains.rest, delay, direct=gains.rest, weights=weights, impulse_response=taps)
    return _plan(design, analyzers, Recurrence("modulator", comb=True, refresh=True), synthesis)


def _by_least_squares(design: Design, gains: Gains) -> Plan:
    """The loop's transfer function in partial fractions, which needs no sum across bins before the last."""
    plan, real = plan_of(design), design.onesided
    analyzers, over_rest = plan.analyzers, np.empty(len(plan.analyzers), complex)
    over_rest[plan.window.index[:, 0]] = gains.over_rest
    poles = analyzers
    if real:
        poles, paired = analyzers.with_mirrors()[0], ~analyzers.own_mirror
        over_rest = np.r_[np.where(paired, over_rest, over_rest.real), over_rest[paired].conj()]
    loop = LeastSquares(poles, design.sigma)
    pushes = over_rest * loop.gains

    # Far from the bins, the error has the gain 1 / shrink before the update and shrink after it. A tone is read
    # part-way through the update, where that gain is 1.
    shrink = math.exp(max(design.sigma * len(poles) / 2, -100))
    applied = 1 / (1 + shrink)
    of_error = -loop.gains.conj() / shrink**2
    at_poles = [
        pushes @ (applied - 1 - 1 / np.expm1(-loop.sigma - 2j * np.pi * loop.apart(k))) for k in range(len(poles))
    ]
    weights = of_error * at_poles
    direct = gains.rest + applied * pushes.sum() - weights.sum()

    weights = weights[: len(analyzers)] * _copies(analyzers, real)
    synthesis = Synthesis(gains.rest, 0, direct=direct.real if real else direct, weights=weights)
    return _plan(design, analyzers, Recurrence("resonator", radius=math.exp(design.sigma)), synthesis)


@functools.lru_cache(maxsize=16)
def filter_plan(design: Design, gains: Gains) -> Plan:
    _check_design(design)
    return (_by_least_squares if design.method == "stabilized" else _by_window_method)(design, gains)


def check_filter_precision(design: Design, gains: Gains, precision: str) -> None:
    """Where the memory is short for the number of tones, the resonators' shares are large and must cancel."""
    check_precision(design, precision)
    synthesis = filter_plan(design, gains).synthesis
    if design.sigma is None or synthesis is None or not gains.over_rest.any():
        return
    shares = np.abs(synthesis.weights).sum() / -math.expm1(design.sigma) / np.abs(gains.over_rest).max()
    if not (error := shares * UNIT_ROUNDING[precision]) <= WORST_ERROR:
        wider = "precision='double', or " * (precision == "single")
        raise ValueError(
            f"this filter is too ill-conditioned for {precision} precision: rounding could reach {error:.1e} of the "
            f"signal; use {wider}fewer tones, or a sigma closer to zero than {design.sigma:.3g}"
        )
