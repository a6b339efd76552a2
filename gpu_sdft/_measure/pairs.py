"""Totals of one channel against another."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._backends.averaging import Averaging
from .._support import arrays

NAMES = ("cross", "unmatched", "unmatched_reference")


@dataclass
class Pairs:
    """`held` has up to three arrays, which live with the channels' own totals:

    cross: sums of conj(reference) times channel, (channels, bins); for all pairs, (bins, references, channels).
    unmatched: the part of each channel's totals from frames that its reference lacked, (references, channels, columns).
    unmatched_reference: the same for a single reference's totals, (channels, 1, columns).

    The last two appear only once a frame has been left out, so that coherence still compares like with like.
    """

    every_pair: bool
    held: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def shapes(every_pair: bool, channels: int, bins: int) -> dict[str, tuple[int, ...]]:
        cross = (bins, channels, channels) if every_pair else (channels, bins)
        found = cross, (channels if every_pair else 1, channels, bins + 2), (channels, 1, bins + 2)
        return dict(zip(NAMES, found, strict=True))

    def _add(self, name: str, values: Any) -> None:
        if name in self.held:
            self.held[name] += values
        else:
            self.held[name] = values.astype(np.result_type(values.dtype, float))

    def age(self, averaging: Averaging, frames: int) -> None:
        if averaging.fading and frames:
            for name, values in self.held.items():
                values[..., : None if name == "cross" else -1] *= math.exp(averaging.fading * frames)

    def merged(self, other: "Pairs") -> "Pairs":
        both = {name: self.held.get(name, 0) + other.held.get(name, 0) for name in self.held | other.held}
        return Pairs(self.every_pair, both)

    def add_matrix(self, frames: Any, weights: Any) -> Any:
        """All pairs of frames that are zero where they do not count. Returns the matrices that were added."""
        xp = arrays.module_of(frames)
        by_bin = xp.ascontiguousarray(frames.transpose(2, 0, 1))
        weighted = by_bin.conj() if weights is None else by_bin.conj() * weights.astype(frames.real.dtype)[:, None]
        self._add("cross", products := xp.matmul(weighted.transpose(0, 2, 1), by_bin))
        return products

    def add(self, frames: Any, counts: Any, reference: Any, reference_counts: Any, weights: Any) -> None:
        """Frames are (frames, channels, bins), and `counts` marks those that count."""
        xp = arrays.module_of(frames)
        frames = xp.where(counts[..., None], frames, 0)
        reference = frames if self.every_pair else xp.where(reference_counts[..., None], reference, 0)
        if self.every_pair:
            self.add_matrix(frames, weights)
        else:
            self._add("cross", (frames * (reference.conj() * weights[:, None, None])).sum(axis=0))
        if not reference_counts.all():
            self._add("unmatched", _where_lacking(reference_counts, frames, counts, weights))
        if not self.every_pair and not counts.all():
            self._add("unmatched_reference", _where_lacking(counts, reference, reference_counts, weights))

    def restart(
        self, chosen: np.ndarray, totals: np.ndarray, reference_totals: np.ndarray, with_reference: bool
    ) -> None:
        """On the host. The chosen channels forget their frames, which leaves their partners' unmatched."""
        shapes = self.shapes(self.every_pair, len(totals), totals.shape[1] - 2)
        cross, unmatched = self.held["cross"], self.held.setdefault("unmatched", np.zeros(shapes["unmatched"]))
        if self.every_pair:
            cross[:, chosen], cross[:, :, chosen], unmatched[chosen] = 0, 0, totals
        else:
            theirs = self.held.setdefault("unmatched_reference", np.zeros(shapes["unmatched_reference"]))
            cross[chosen], theirs[chosen] = 0, reference_totals
            if with_reference:
                cross[:], unmatched[0], theirs[:] = 0, totals, 0
        unmatched[:, chosen] = 0

    def means(self, totals: Any, reference_totals: Any) -> tuple[Any, ...]:
        """The cross-spectrum, the coherence and H1, over the frames that both of a pair had."""
        xp, own = arrays.module_of(totals), totals[None] - self.held.get("unmatched", 0)
        cross = self.held["cross"]
        if self.every_pair:  # bins first, as the matrices are held
            own = xp.ascontiguousarray(own.transpose(2, 0, 1))
            power, weight, count, theirs = own[:-2], own[-2], own[-1], own[:-2].transpose(0, 2, 1)
        else:
            power, weight, count = own[0, :, :-2], own[0, :, -2:-1], own[0, :, -1:]
            theirs = (reference_totals[None] - self.held.get("unmatched_reference", 0))[:, 0, :-2]
        with np.errstate(all="ignore"):
            present = xp.where(count > 0, 1.0, np.nan)
            response = cross * (present / theirs)
            coherence = response.real * cross.real
            coherence += response.imag * cross.imag
            coherence /= power
            found = [cross * (present / weight), xp.minimum(coherence, 1), response]
        return tuple(each.transpose(1, 2, 0) if self.every_pair else each for each in found)


def _where_lacking(partners_count: Any, frames: Any, counts: Any, weights: Any) -> Any:
    """(partners, channels, columns): each channel's totals over the frames that each partner lacks."""
    xp, used = arrays.module_of(frames), (weights[:, None] * counts)[..., None]
    columns = xp.concatenate([(frames.real**2 + frames.imag**2) * used, used, counts[..., None]], axis=-1)
    lacking = (partners_count == 0).astype(float).T
    return xp.matmul(lacking, columns.reshape(len(columns), -1)).reshape(len(lacking), *columns.shape[1:])
