"""From an array's stored numbers to its samples: their sign, the marks for missing ones, and any factor."""

from typing import Any, NamedTuple

import numpy as np

from ..._facts.evidence import SCALE, Candidate, Evidence, Weight
from ..._facts.stated import words
from .contents import Array, texts
from .nearby import Named, Nearby

_ORIGIN_OF = {
    "scale factor": Named("add offset"),  # CF
    "conversion": Named("offset"),  # NWB
    "conversion factor": Named("offset"),
    "data scale": Named("data offset"),
    "y inc": Named("y org"),  # oscilloscopes
    "y increment": Named("y origin"),
}
"""By the name of a factor: that of what is added after it."""
_FACTOR, _BY_CHANNEL = Named("|".join(_ORIGIN_OF)), Named("channel conversion")
_OWN_ONLY = ("scale factor", "conversion")  # anywhere else, these could be of anything


class Unpacking(NamedTuple):
    stored: np.dtype
    """With the sign that the values are meant to have."""
    fills: tuple[Any, ...]
    factor: Any
    """One number, or one for each channel."""
    origin: float
    is_deferred: bool
    """Whether the factor is left to the recording, so that narrow counts stay narrow."""
    is_in_doubt: bool
    """Whether there is a factor that could not be applied."""

    @property
    def is_plain(self) -> bool:
        return self.is_deferred or not (self.fills or self.origin or np.any(self.factor != 1))

    @property
    def dtype(self) -> np.dtype:
        return self.stored if self.is_plain else np.result_type(self.stored, float)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if values.dtype.kind != self.stored.kind and values.dtype.kind in "iu":
            values = values.astype(self.stored)
        if self.is_plain:
            return values
        samples = values.astype(self.dtype) * self.factor + self.origin
        return np.where(np.isin(values, self.fills), np.nan, samples) if self.fills else samples


def _stored_type(array: Array) -> np.dtype:
    """NetCDF's classic types are all signed, so CF says with an attribute that one is not."""
    dtype, flag = array.dtype.newbyteorder("="), array.attributes.get("_Unsigned")
    if flag is None or dtype.kind not in "iu":
        return dtype
    is_unsigned = (texts(flag) or [str(flag)])[0].lower() in ("true", "1")
    return np.dtype(f"{'u' if is_unsigned else 'i'}{dtype.itemsize}")


def _fills(array: Array, stored: np.dtype) -> tuple[Any, ...]:
    marks = [np.ravel(array.attributes[key]) for key in ("_FillValue", "missing_value") if key in array.attributes]
    finite = [each[np.isfinite(each)] for each in marks if each.dtype.kind in "iuf"]
    # A mark is in the stored type, which wraps as the samples do; but no integer is marked by a fraction.
    return tuple(
        mark for each in finite for mark in (each if each.dtype.kind == "f" != stored.kind else each.astype(stored))
    )


def _candidates(nearby: Nearby, array: Array) -> list[Candidate]:
    found = []
    for fact in nearby.facts(array, _FACTOR):
        key = words(fact.key)
        is_applied = key.startswith("y ") and array.dtype.kind == "f"  # a scope that stores volts still states its step
        if fact.number and not is_applied and (key not in _OWN_ONLY or not fact.distance):
            origins = (each.number for each in nearby.facts(array, _ORIGIN_OF[key]) if each.holder == fact.holder)
            found.append(Candidate((fact.number, next(origins, None) or 0.0), fact.where, Weight.STATED, fact.distance))
    if not found and (alone := nearby.facts(array, _ORIGIN_OF["scale factor"], 0)) and alone[0].number:
        found.append(Candidate((1.0, alone[0].number), alone[0].where, Weight.STATED))
    return found


def unpacking(nearby: Nearby, array: Array, evidence: Evidence, channels: int | None) -> Unpacking:
    """`channels` is their number, if this one array holds them all on one axis."""
    stored, candidates = _stored_type(array), _candidates(nearby, array)
    chosen, fills = evidence.weigh(SCALE, candidates), _fills(array, stored)
    factor, origin = chosen.value if chosen else (1.0, 0.0)
    for fact in nearby.facts(array, _BY_CHANNEL, 1)[:1]:
        if np.size(fact.value) == channels:
            factor = factor * np.ravel(fact.value).astype(float)
            evidence.record(SCALE.name, "a further factor for each channel", fact.where)
    is_cf = "scale_factor" in array.attributes  # whose values are read in double precision, as xarray gives them
    is_deferred = channels is not None and not (fills or origin or is_cf or np.ndim(factor))
    return Unpacking(stored, fills, factor, origin, is_deferred, is_in_doubt=bool(candidates) and not chosen)
