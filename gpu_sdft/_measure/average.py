"""The whole state of an average: the channels' sums and, given a reference, their pairs'."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _backends
from .._backends.averaging import Averaging
from .._design.design import Design, plan_of
from .._stream import levels
from .._stream.options import Options
from .._stream.stream import Stream
from .._support import arrays, validate
from .pairs import Pairs
from .spectrum import Spectrum, from_totals
from .sums import Sums

Reference = int | tuple[int, ...] | str | None

_LEVEL_SAMPLES = 9
_PIECE_VALUES, _LEAST_MATRIX_FRAMES = 2**21, 128


def checked_reference(reference: Any) -> Reference:
    if reference is None or isinstance(reference, str):
        return reference and validate.choice("reference", reference, ("external", "all"))
    if isinstance(reference, tuple | list):
        return tuple(validate.integer("each index of reference", each) for each in reference)
    return validate.integer("reference", reference)


def flat_index(reference: int | tuple[int, ...], shape: tuple[int, ...]) -> int:
    """One number counts the flattened channels."""
    extents, index = (shape, reference) if isinstance(reference, tuple) else ((math.prod(shape),), (reference,))
    if len(index) != len(extents) or not all(-n <= i < n for i, n in zip(index, extents, strict=True)):
        raise ValueError(f"reference={reference!r} is no channel of the shape {shape}; give a channel's index")
    return int(np.ravel_multi_index(index, extents, mode="wrap"))


@dataclass
class Average:
    sums: Sums
    reference: Reference = None
    external: Sums | None = None
    pairs: Pairs | None = None

    @classmethod
    def new(cls, design: Design, options: Options, averaging: Averaging, reference: Reference = None) -> "Average":
        averaging = replace(averaging, keeps_frames=reference is not None)
        external = None
        if reference == "external":
            offset = None if plan_of(design).windowed or options.offset is None else "median"
            external = Sums(Stream(design, replace(options, axis=0, offset=offset)), averaging)
        pairs = None if reference is None else Pairs(reference == "all")
        return cls(Sums.new(design, options, averaging), reference, external, pairs)

    def copy(self) -> "Average":
        """On no back end."""
        pairs = self.pairs and replace(
            self.pairs, held={name: np.array(self.sums.on_host(each)) for name, each in self.pairs.held.items()}
        )
        return Average(self.sums.copy(), self.reference, self.external and self.external.copy(), pairs)

    def add(self, block: Any, signal: Any = None) -> Any:
        """Consume a block, and the external reference's; or raise and change nothing. Returns the checked block."""
        x, precision = self.sums.checked(block)
        if (signal is None) != (self.external is None):
            raise ValueError(
                "give update(block, reference=signal) with every block if reference='external', and otherwise never; "
                f"this averager has reference={self.reference!r}"
            )
        sums = _centred_for_rounding(self.sums, x, precision)
        if self.pairs is None:
            sums.add(x, precision)
            self.sums = sums
            return x

        channels, bins = math.prod(x.shape[1:]), len(sums.stream.design.freqs)
        row = None if isinstance(self.reference, str | None) else flat_index(self.reference, x.shape[1:])
        shape = Pairs.shapes(self.pairs.every_pair, channels, bins)["cross"]
        commit, external = sums.prepare(x, precision, 32 * math.prod(shape)), self.external
        if external:
            external, signal = self._ready_external(external, signal, x, precision)
            signal = external.prepare(signal, precision)()
        samples, engine = commit(), sums.stream.engine
        held = self.pairs.held or {"cross": np.zeros(shape, complex)}
        self.pairs.held = {name: engine.placed(each) for name, each in held.items()}
        self.sums, self.external = sums, external
        for piece in sums.pieces(x.shape[0], _PIECE_VALUES, _LEAST_MATRIX_FRAMES if self.pairs.every_pair else 1):
            with engine.working():
                self._add_pairs(self.pairs, sums.frames_of(samples[piece]), row, signal[piece] if external else None)
        return x

    def _ready_external(self, external: Sums, signal: Any, x: Any, precision: str) -> tuple[Sums, Any]:
        given = arrays.accept(signal)
        if given.shape not in (x.shape[:1], (x.shape[0], 1)):
            raise ValueError(
                f"the reference has shape {given.shape}; give one value for each of the {x.shape[0]} samples"
            )
        signal = external.checked(arrays.moved(given.reshape(-1), arrays.gpu_of(x)))[0]
        return _centred_for_rounding(external, signal, precision), signal

    def _add_pairs(self, pairs: Pairs, made: tuple[Any, Any, np.ndarray], row: int | None, signal: Any) -> None:
        sums, (frames, counts, weights) = self.sums, made
        reference, reference_counts = (frames, counts) if row is None else (frames[:, row, None], counts[:, row, None])
        if self.external:
            reference, reference_counts, _ = theirs = self.external.frames_of(signal)
            self.external.add_frames(*theirs)
        if not len(weights):
            return
        xp, totals, bins = arrays.module_of(frames), sums.totals, frames.shape[-1]
        pairs.age(sums.averaging, len(weights))
        if not (counts.all() and reference_counts.all() and (pairs.every_pair or sums.stream.backend == "cpu")):
            pairs.add(frames, counts, reference, reference_counts, xp.asarray(weights))
            sums.add_frames(frames, counts, weights)
            return
        # With no fault, one pass gives the channels' own power too.
        sums.averaging.age(totals, len(weights))
        threads = sums.stream.options.threads
        if pairs.every_pair and sums.stream.backend == "cpu":
            _backends.cpu_add_matrix(frames, weights, totals, pairs.held["cross"], threads)
        elif pairs.every_pair:
            products = pairs.add_matrix(frames, xp.asarray(weights) if sums.averaging.fading else None)
            totals[:, :bins] += products.reshape(bins, -1)[:, :: len(totals) + 1].real.T
        else:
            _backends.cpu_add_cross(frames, reference[:, 0], weights, totals, pairs.held["cross"], threads)
        totals[:, -2:] += xp.asarray([weights.sum(), len(weights)])

    def _reference_totals(self, totals: Any) -> Any:
        if self.external:
            return arrays.moved(self.external.totals, arrays.gpu_of(totals))
        if isinstance(self.reference, str | None):
            return totals
        return totals[flat_index(self.reference, self.sums.stream.shape or ()), None]

    def pair_means(self, totals: Any) -> tuple[Any, ...]:
        """For those totals of the channels, which may have been taken out of the sums."""
        if self.pairs is None:
            return ()
        device = arrays.gpu_of(totals)
        pairs = replace(self.pairs, held={name: arrays.moved(each, device) for name, each in self.pairs.held.items()})
        return pairs.means(totals, self._reference_totals(totals))

    def spectrum(self, device: Any) -> Spectrum:
        stream, totals = self.sums.stream, self.sums.totals
        if stream.shape is None or stream.precision is None:
            return Spectrum(stream.design, stream.design.freqs, np.full_like(stream.design.freqs, np.nan), np.array(0))
        with stream.engine.working():
            means, hop = self.pair_means(totals), stream.options.hop
            return from_totals(stream.design, hop, totals, means, stream.shape, stream.precision, device)

    def restart(self, channels: Any) -> None:
        stream = self.sums.stream
        if self.pairs is None or stream.shape is None:
            self.sums.restart(channels)
            return
        chosen, totals = stream.flat_indices(channels), self.sums.on_host(self.sums.totals)
        held = {name: self.sums.on_host(each) for name, each in self.pairs.held.items()}
        with_reference = (
            not isinstance(self.reference, str | None) and flat_index(self.reference, stream.shape) in chosen
        )
        (pairs := replace(self.pairs, held=held)).restart(
            chosen, totals, self._reference_totals(totals), with_reference
        )
        self.sums.restart(channels)
        self.pairs.held = {name: self.sums.stream.engine.placed(each) for name, each in pairs.held.items()}

    def unstarted(self) -> "Average":
        stream = self.sums.stream
        options = replace(stream.options, offset=None) if self.sums.windowed else stream.options
        return Average.new(stream.design, options, self.sums.averaging, self.reference)


def _centred_for_rounding(sums: Sums, x: Any, precision: str) -> Sums:
    """Sums that have had no sample get an offset if single precision would round `x`. Detrending hides it."""
    stream, exact = sums.stream, precision == "double" or np.can_cast(x.dtype, np.complex64)
    fresh = stream.position == stream.options.start and stream.options.offset is None
    if exact or not (fresh and sums.windowed and sums.averaging.detrend and x.shape[0]):
        return sums
    found = levels.median(x[:_LEVEL_SAMPLES])
    if np.isnan(found).any():
        found = np.nan_to_num(levels.median(x))
    return Sums(Stream(stream.design, replace(stream.options, offset=found)), sums.averaging)
