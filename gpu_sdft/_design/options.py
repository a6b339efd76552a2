"""The arguments that only some methods take: their defaults and their limits."""

from typing import Any

import numpy as np

from .._support import validate
from .._support.arrays import frozen
from .cascade import LONGEST_MEMORY, SHORTEST_MEMORY
from .methods import METHODS

MAX_ORDER = 8


def _checked_sigma(method: str, size: int, sigma: Any) -> float | np.ndarray:
    if isinstance(sigma, list | tuple) or np.ndim(sigma):
        if method != "bandpass":
            raise ValueError(f"method {method!r} takes one sigma for all bins; give one number, or use 'bandpass'")
        sigma = frozen(np.array([validate.finite("each sigma", each) for each in sigma]))
    else:
        sigma = validate.finite("sigma", sigma)
    for each in np.atleast_1d(sigma).tolist():
        if not SHORTEST_MEMORY <= each <= LONGEST_MEMORY:
            raise ValueError(f"sigma must be negative, from -50 up, such as {-1 / size:.3g}; got {each!r}")
    return sigma


def method_options(method: str, size: int, given: dict[str, Any]) -> dict[str, Any]:
    accepted = METHODS[method].options
    for name, value in given.items():
        if value is not None and name not in accepted:
            users = ", ".join(repr(other) for other in METHODS if name in METHODS[other].options)
            raise ValueError(f"{name}={value!r} does not apply to method {method!r}; drop it, or use {users}")
    if given["sigma"] is not None and given["q"] is not None:
        raise ValueError(f"q={given['q']!r} sets sigma; give one of them")
    defaults = {"sigma": -1 / size, "horizon": 1, "order": 0, "zero": 0.0, "q": None}
    values = {name: defaults[name] if value is None else value for name, value in given.items()}
    zero = values["zero"]
    zero = float(zero) if isinstance(zero, bool | np.bool_) else validate.finite("zero", zero)
    if not 0 <= zero <= 1e6:
        raise ValueError(f"zero must be True, False or a radius from 0 to 1e6, got {zero!r}")
    checked = {
        "sigma": _checked_sigma(method, size, values["sigma"]),
        "horizon": validate.integer("horizon", values["horizon"], 1),
        "order": validate.integer("order", values["order"], 0, MAX_ORDER),
        "zero": zero,
        "q": None if values["q"] is None else validate.positive("q", values["q"]),
    }
    return {name: checked[name] for name in accepted}
