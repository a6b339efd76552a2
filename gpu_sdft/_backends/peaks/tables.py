"""The search's tables, packed as the compiled back ends read them."""

import functools
from typing import NamedTuple

import numpy as np

from ..._design.cells import Cells
from ..._design.tone_shape import ToneShape
from .rule import IMAGE_ROUNDS, SETTLED

WHOLE_FIELDS = ("column", "role", "first", "last")
REAL_FIELDS = ("gain", "cycles", "log_cycles", "lower_weight", "upper_weight", "per_log", "drift")


@functools.cache
def cell_type(real: np.dtype) -> np.dtype:
    """search.cu's Cell."""
    return np.dtype([*((name, np.int32) for name in WHOLE_FIELDS), *((name, real) for name in REAL_FIELDS)], align=True)


def cell_table(cells: Cells, real: np.dtype) -> np.ndarray:
    table = np.empty(len(cells.column), cell_type(real))
    for name in (*WHOLE_FIELDS, *REAL_FIELDS):
        table[name] = getattr(cells, name)
    return table


class FitTables(NamedTuple):
    """For fitting a steady tone to three bins of a complex frame."""

    coherent: bool
    """The phases of neighbouring bins can be compared, which they cannot if each is referred to the origin."""
    ratio_first: float
    ratio_per_step: float
    offsets: np.ndarray
    inverse: np.ndarray
    unscale: np.ndarray
    alignment_re: float
    """Of the bin above; the one below has its conjugate."""
    alignment_im: float
    image: np.ndarray
    rounds: np.ndarray
    """For each cell: of fitting a tone there. Its mirror image is taken out between them."""
    turns: np.ndarray
    """For each cell: what to add to the phase of a tone there, in turns."""
    turns_per_bin: float
    """And for each bin that the tone lies above it."""
    spacing: float
    size: int
    hertz: float
    """In a bin."""
    sides: int

    @classmethod
    def of(cls, shape: ToneShape) -> "FitTables":
        design, coherent = shape.design, shape.design.phase != "origin"
        ratios = shape.by_phasors if coherent else shape.by_magnitudes
        has_image = coherent and design.onesided
        image_share = np.clip(2 * shape.image_share * has_image, SETTLED / 10, 0.5)  # the nearer neighbour hears more
        per_bin = -(design.size - 1) / design.size if design.phase == "oldest" else 0.0
        turns = shape.cells.cycles * per_bin
        return cls(
            coherent=coherent,
            ratio_first=ratios.first,
            ratio_per_step=ratios.per_step,
            offsets=ratios.offsets,
            inverse=ratios.inverse,
            unscale=shape.unscale,
            alignment_re=shape.alignment[2].real,
            alignment_im=shape.alignment[2].imag,
            image=shape.image if has_image else np.zeros(2, complex),
            rounds=np.minimum(np.ceil(np.log(SETTLED) / np.log(image_share)), IMAGE_ROUNDS).astype(np.int32),
            turns=turns - np.rint(turns),
            turns_per_bin=per_bin,
            spacing=shape.spacing,
            size=design.size,
            hertz=design.fs / design.size,
            sides=1 + design.onesided,
        )
