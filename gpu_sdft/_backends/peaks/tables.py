"""The search's scales, and its tables packed as the compiled back ends read them."""

import functools
from typing import NamedTuple

import numpy as np

from ..._design.cells import LEAST_SIDE, Cells
from ..._design.tone_shape import ToneShape
from .rule import IMAGE_ROUNDS, SETTLED

WHOLE_FIELDS = ("column", "role", "first", "last")
REAL_FIELDS = ("gain", "cycles", "log_cycles", "lower_weight", "upper_weight", "per_log", "drift")
_POOLED_LOBE = 2
_LEAST_POOLED = 2 * (_POOLED_LOBE + LEAST_SIDE) + 2  # cells: a peak, both of its sides and the level


class Scale(NamedTuple):
    cells: Cells
    factor: int
    """How many bins each cell pools."""
    independent: float
    """What those are worth, in independent ones."""


@functools.lru_cache(maxsize=8)
def scales_of(shape: ToneShape, broad: bool) -> list[Scale]:
    """The bins themselves, and if `broad` each coarser scale."""
    scales, factor = [Scale(shape.cells, 1, 1.0)], 2
    while broad and (ruler := shape.cells.ruler.pooled(factor)).length >= _LEAST_POOLED:
        if factor * shape.spacing >= 2:
            cells = Cells.of(ruler, _POOLED_LOBE, np.arange(ruler.length), np.ones(ruler.length))
            scales.append(Scale(cells, factor, max(factor / shape.overlap, 1)))
        factor *= 2
    return scales


def first_pooled(shape: ToneShape) -> int:
    """The cell where pooling starts. On a circle, those before it are repeats."""
    return (len(shape.cells.column) - shape.cells.ruler.length) // 2


@functools.cache
def cell_type(real: np.dtype) -> np.dtype:
    """search.cu's Cell."""
    return np.dtype([*((name, np.int32) for name in WHOLE_FIELDS), *((name, real) for name in REAL_FIELDS)], align=True)


def cell_table(cells: Cells, real: np.dtype) -> np.ndarray:
    table = np.empty(len(cells.column), cell_type(real))
    for name in (*WHOLE_FIELDS, *REAL_FIELDS):
        table[name] = getattr(cells, name)
    return table


class ListTables(NamedTuple):
    """For measuring the peaks of mean power."""

    ratio_first: float
    ratio_per_step: float
    offsets: np.ndarray
    gains_at_offsets: np.ndarray
    """What turns the tallest bin's magnitude into the tone's."""
    moments: np.ndarray
    image_share: np.ndarray
    own_floor: float
    overlap: float
    spacing: float
    sides: int
    per_cell: float
    """Turns a sum of cells into a mean square."""
    per_typical: float
    """Turns the typical cell of white noise into a mean square."""
    least_broad: float
    """The width, in bins, up to which a peak is left to the search of the bins."""
    hertz: float

    @classmethod
    @functools.lru_cache(maxsize=8)
    def of(cls, shape: ToneShape) -> "ListTables":
        design, ratios = shape.design, shape.by_magnitudes
        return cls(
            ratio_first=ratios.first,
            ratio_per_step=ratios.per_step,
            offsets=ratios.offsets,
            gains_at_offsets=np.abs(ratios.inverse),
            moments=np.ascontiguousarray(shape.moments),
            image_share=shape.image_share.astype(float),
            own_floor=shape.own_floor,
            overlap=shape.overlap,
            spacing=shape.spacing,
            sides=1 + design.onesided,
            per_cell=(1 + design.onesided) * shape.spacing / shape.noise_bins,
            per_typical=design.size / shape.noise_bins,
            least_broad=shape.cells.widest * shape.spacing / 2,
            hertz=design.fs / design.size,
        )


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
