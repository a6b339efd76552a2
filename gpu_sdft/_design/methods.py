"""The methods: each is a transfer function, and coefficients for one of the four recurrences."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .cascade import BandPass
from .feedback import LeastSquares, Mixing, Observer
from .plan import Recurrence
from .responses import Comb, Response, Tapered
from .tuning import Tuning


@dataclass(frozen=True)
class Request:
    analyzers: Tuning
    with_mirrors: Tuning
    """The analyzers and then, for real input, the mirror images that they imply."""
    real: bool
    taper: np.ndarray
    options: dict[str, Any]


Built = tuple[Response, Recurrence]


@dataclass(frozen=True)
class Method:
    build: Callable[[Request], Built]
    options: tuple[str, ...] = ()
    any_frequency: bool = False
    any_window: bool = False


def _direct(request: Request) -> Built:
    tapered = Tapered(request.with_mirrors, request.taper)
    return tapered, tapered.recurrence()


def _comb(kind: str, refresh: bool = False, recursive: bool = False) -> Callable[[Request], Built]:
    def build(request: Request) -> Built:
        comb = Comb(request.with_mirrors, request.options.get("sigma"), keeps_errors=not refresh)
        return comb, comb.recurrence(kind, refresh=refresh, recursive=recursive)

    return build


def _bandpass(request: Request) -> Built:
    analyzers, sigma = request.analyzers, request.options["sigma"]
    if np.ndim(sigma) and request.real:
        sigma = np.r_[sigma, sigma[~analyzers.own_mirror]]
    bandpass = BandPass(request.with_mirrors, sigma, request.options["order"], request.options["zero"])
    return bandpass, bandpass.recurrence(len(analyzers))


def _loop(kind: type[Observer] | type[LeastSquares]) -> Callable[[Request], Built]:
    def build(request: Request) -> Built:
        loop = kind(request.with_mirrors, **request.options)
        return loop, loop.recurrence(request.analyzers, request.real)

    return build


def _mixing(request: Request) -> Built:
    mixing = Mixing(request.with_mirrors, **request.options)
    return mixing, mixing.resonators()


METHODS = {
    "refresh": Method(_comb("modulator", refresh=True), any_frequency=True),
    "dft": Method(_direct, any_frequency=True, any_window=True),
    "sdft": Method(_comb("resonator")),
    "msdft-recursive": Method(_comb("modulator", recursive=True)),
    "msdft": Method(_comb("modulator")),
    "observer": Method(_loop(Observer), ("horizon",)),
    "bandpass": Method(_bandpass, ("sigma", "order", "zero", "q"), any_frequency=True),
    "iir-sdft": Method(_comb("resonator"), ("sigma",)),
    "iir-msdft": Method(_comb("modulator"), ("sigma",)),
    "stabilized-mixing": Method(_mixing, ("sigma",), any_frequency=True),
    "stabilized": Method(_loop(LeastSquares), ("sigma",), any_frequency=True),
}
METHOD_NAMES = tuple(METHODS)

PAPER = {
    1: "dft",
    2: "dft",
    3: "sdft",
    4: "msdft-recursive",
    5: "msdft",
    6: "msdft",
    7: "observer",
    8: "observer",
    9: "iir-sdft",
    10: "iir-msdft",
    11: "iir-msdft",
    12: "stabilized-mixing",
}
