"""A bank's options, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _backends
from .._backends.averaging import Averaging
from .._backends.choice import ALGORITHMS, Route
from .._backends.protocol import OUTPUTS
from .._design.design import Design, check_precision
from .._design.synthesis import Gains, check_filter_precision
from .._support import arrays, limits, validate


@dataclass(frozen=True)
class Options:
    hop: int = 1
    output: str = "complex"
    backend: str = "auto"
    precision: str | None = None
    axis: int | None = None
    offset: np.ndarray | str | None = None
    nonfinite: str = "propagate"
    start: int = 0
    threads: int | None = None
    algorithm: str = "auto"
    averaging: Averaging | None = None
    gains: Gains | None = None
    """Set for a filter."""
    route: Route | None = None
    """Set where several streams must do as one would."""

    def __post_init__(self) -> None:
        vars(self).update(
            hop=validate.integer("hop", self.hop, 1, limits.MAX_POSITION),
            output=validate.choice("output", self.output, OUTPUTS),
            backend=_backends.checked(self.backend),
            axis=None if self.axis is None else validate.integer("axis", self.axis),
            offset=_checked_offset(self.offset),
            algorithm=validate.choice("algorithm", self.algorithm, ("auto", *ALGORITHMS)),
            nonfinite=validate.choice("nonfinite", self.nonfinite, ("propagate", "zero", "raise")),
            start=validate.integer("start", self.start, 0, limits.MAX_POSITION),
            threads=None if self.threads is None else validate.integer("threads", self.threads, 1, 1024),
        )
        if self.precision is not None:
            validate.choice("precision", self.precision, ("single", "double"))

    def check_against(self, design: Any) -> None:
        if not isinstance(design, Design):
            raise TypeError(f"design must be a Design, such as Design(256); got {design!r}")
        if design.onesided and isinstance(self.offset, np.ndarray) and np.iscomplexobj(self.offset):
            raise ValueError("offset is complex but the design is one-sided; give real offsets")
        self.check_precision(design, self.precision or "double")

    def check_precision(self, design: Design, precision: str) -> None:
        if self.gains:
            check_filter_precision(design, self.gains, precision)
        else:
            check_precision(design, precision)


def _checked_offset(offset: Any) -> np.ndarray | str | None:
    if offset is None:
        return None
    if isinstance(offset, str):
        return validate.choice("offset", offset, ("first", "median"))
    levels = arrays.to_host(arrays.accept(offset))
    if levels.dtype.kind not in "iufc" or not np.isfinite(levels).all():
        raise ValueError(f"offset must be 'first', 'median' or finite numbers, one for each channel; got {offset!r}")
    return levels.astype(np.result_type(levels.dtype, np.float64))
