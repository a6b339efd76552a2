"""`Design`: what to measure, checked once and never changed."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import limits, validate
from .._support.arrays import frozen
from .._support.errors import LimitExceeded
from .._support.forking import cached_property
from . import slepian, tuning
from .cascade import LONGEST_MEMORY, sigma_for_width
from .lobes import Lobes, lobes
from .methods import METHODS, PAPER
from .options import method_options
from .plan import Plan
from .system import WORST_ERROR, System
from .window import MAX_HALF_WIDTH, bin_taps, is_named, time_taps
from .windowed import Windowed, cosine_taper


def _plain(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value


class Design:
    """A bank of frequency analyzers. It holds no stream: give it to `Bank` or `analyze`.

    Args:
        size: The DFT's length in samples, odd or even.
        method: One of `gpu_sdft.METHODS`.
        fs: The sample rate in Hz.
        bins, band, freqs: At most one: integer bins in any order; every bin from band[0] to band[1] Hz;
            or any frequencies in Hz. With none, all bins, in rfftfreq or fftfreq order.
        onesided: True for real input and bins 0..size//2; False for real or complex input and signed bins.
        window: "rect", what scipy.signal.get_window takes, or `size` taps, oldest sample first.
        edges: "guard" adds hidden bins so that every bin is windowed; "raw" leaves edge bins unwindowed.
        sigma: The fading-memory methods' forgetting factor per sample; -1/size by default.
            For "bandpass" it may have one value for each bin.
        q: For "bandpass", in place of `sigma`: each bin's frequency over its half-power width.
        horizon: The observer's prediction horizon; 1 by default.
        order, zero: For "bandpass": the window is m^order e^(sigma m), and `zero` is the radius of a zero
            opposite the pole (True means 1).
        phase: What phase is referred to: the "newest" or "oldest" sample, or the stream's "origin".
        scaling: "spectrum" (a unit complex tone reads 1), "amplitude" (a unit cosine reads 1),
            "density" (power is a PSD) or "none".

    >>> print(Design(200, fs=1000, band=(40, 60), window="hann").freqs)
    [40. 45. 50. 55. 60.]
    """

    size: int
    method: str
    fs: float
    onesided: bool
    edges: str
    phase: str
    scaling: str
    sigma: Any
    """A number; an array if each bin has its own; or None for a method that does not fade."""
    q: float | None
    horizon: int | None
    order: int | None
    zero: float | None
    window: Any
    """As it was given."""
    taps: np.ndarray
    """The window in time, oldest sample first."""
    bins: np.ndarray | None
    """The integer bins, or None for a design made with `freqs`."""
    freqs: np.ndarray
    """The frequency of each output bin, in Hz."""
    _system: System

    def __init__(
        self,
        size: int,
        *,
        method: str = "refresh",
        fs: float = 1.0,
        bins: ArrayLike | None = None,
        band: tuple[float, float] | None = None,
        freqs: ArrayLike | None = None,
        onesided: bool = True,
        window: Any = "rect",
        edges: str = "guard",
        sigma: ArrayLike | None = None,
        q: float | None = None,
        horizon: int | None = None,
        order: int | None = None,
        zero: float | bool | None = None,
        phase: str = "newest",
        scaling: str = "spectrum",
    ) -> None:
        size = validate.integer("size", size, 1)
        if size > limits.MAX_SIZE:
            raise LimitExceeded(
                f"size is at most {limits.MAX_SIZE:,}, got {size:,} ({4 * size:,} bytes of delay line for "
                "each channel); decimate the input and use a smaller size"
            )
        method = validate.choice("method", method, METHODS)
        given = {"sigma": sigma, "horizon": horizon, "order": order, "zero": zero, "q": q}
        options = method_options(method, size, given)
        vars(self).update(
            dict.fromkeys(given) | options,
            size=size,
            method=method,
            fs=validate.positive("fs", fs),
            onesided=validate.flag("onesided", onesided),
            edges=validate.choice("edges", edges, ("guard", "raw")),
            phase=validate.choice("phase", phase, ("newest", "oldest", "origin")),
            scaling=validate.choice("scaling", scaling, ("spectrum", "amplitude", "density", "none")),
        )
        tuned = self._select(bins, band, freqs)
        across_bins = self._set_window(window)
        if self.q is not None:
            vars(self)["sigma"] = options["sigma"] = frozen(self._sigma_for(self.q, options["order"], options["zero"]))
        if np.ndim(self.sigma):
            self._check_own_sigmas()
        vars(self)["_system"] = System(
            METHODS[method], tuned, self.taps, across_bins, self.onesided, edges == "guard", options
        )
        check_precision(self, "double")

    def _select(self, bins: Any, band: Any, freqs: Any) -> tuning.Tuning:
        given = [name for name, value in (("bins", bins), ("band", band), ("freqs", freqs)) if value is not None]
        if len(given) > 1:
            raise ValueError(f"give at most one of bins, band and freqs; got {' and '.join(given)}")
        if freqs is None:
            whole = frozen(tuning.select_bins(self.size, self.fs, self.onesided, bins, band))
            vars(self).update(bins=whole, freqs=frozen(whole * self.fs / self.size))
            return tuning.Tuning(self.size, whole, np.zeros(len(whole)))
        if not METHODS[self.method].any_frequency:
            able = ", ".join(repr(name) for name in METHODS if METHODS[name].any_frequency)
            raise ValueError(f"method {self.method!r} takes no freqs; use bins or band, or one of {able}")
        vars(self).update(bins=None, freqs=frozen(tuning.select_freqs(self.fs, self.onesided, freqs)))
        return tuning.tune(self.size, self._exact_cycles())

    def _sigma_for(self, q: float, order: int, zero: float) -> np.ndarray:
        widths = np.abs(self.freqs) / (self.fs * q)
        if not widths.min() > -LONGEST_MEMORY:
            raise ValueError(f"q={q:g} leaves the bin at {np.abs(self.freqs).min():g} Hz no width; leave that bin out")
        sigma = sigma_for_width(widths, order, zero)
        if len(too_wide := self.freqs[np.isnan(sigma)]):
            raise ValueError(f"q={q:g} makes the bin at {too_wide[0]:g} Hz wider than such a filter can be; raise q")
        return sigma

    def _check_own_sigmas(self) -> None:
        if len(self.sigma) != len(self.freqs):
            raise ValueError(
                f"sigma has {len(self.sigma)} values for {len(self.freqs)} bins; give one, or one for each"
            )
        if np.ptp(self.taps):
            raise ValueError(
                f"window {self._window_text()} is a sum over neighbouring bins, which must share one sigma; "
                "drop it, and raise order for steeper sides"
            )

    def _option_names(self) -> list[str]:
        """Of the method's own arguments."""
        unused = "q" if self.q is None else "sigma"
        return [name for name in METHODS[self.method].options if name != unused]

    def _exact_cycles(self) -> list[Fraction]:
        if self.bins is None:
            return tuning.exact_cycles(self.freqs, self.fs)
        return [Fraction(k, self.size) for k in self.bins.tolist()]

    def _set_window(self, window: Any) -> np.ndarray:
        """Keep the window, and return it as weights of neighbouring bins."""
        taps = frozen(time_taps(window, self.size))
        named = is_named(window)
        kept = (tuple(_plain(window)) if isinstance(window, tuple | list) else window) if named else taps
        vars(self).update(taps=taps, window=kept)
        if METHODS[self.method].any_window:
            if self.edges == "raw" and np.ptp(taps):
                raise ValueError("edges='raw' does not apply to method 'dft', which windows every bin; drop it")
            return np.ones(1)
        # Taps that are float32 values are a sum of cosines only to float32's resolution.
        rounded = np.array_equal(taps, taps.astype(np.float32))
        across_bins = bin_taps(taps, float(np.finfo(np.float32).eps / 16 if rounded else np.finfo(float).eps))
        if across_bins is None:
            raise ValueError(
                f"window {self._window_text()} is not a sum of at most {MAX_HALF_WIDTH + 1} periodic cosines, "
                f"which method {self.method!r} needs; use 'hann', gpu_sdft.windows.slepian(size, nw, "
                "half_width), or method='dft'"
            )
        return across_bins

    @classmethod
    def from_paper(
        cls, number: int, K: int = 64, B: int = 32, sigma: float | None = None, horizon: int = 1
    ) -> "Design":
        """The paper's Method 1 to 12: size 2K+1, two-sided, bins -B..B (Method 7: -K..K), raw edges."""
        number = validate.integer("the method's number", number, 1, 12)
        K = validate.integer("K", K, 1)
        B = K if number == 7 else validate.integer("B", B, 0, K)
        size = 2 * K + 1
        window: Any = "rect"
        if number == 2:
            window = slepian.dpss(size, 2)
        elif number == 6:
            window = slepian.slepian(size, 2, 2)
        elif number == 11:
            window = 0.5 + 0.5 * np.cos(2 * np.pi * (np.arange(size) - K) / size)
        return cls(
            size,
            method=PAPER[number],
            bins=range(-B, B + 1),
            onesided=False,
            window=window,
            edges="guard" if number == 2 else "raw",
            sigma=sigma,
            horizon=None if horizon == 1 else horizon,
        )

    def to_dict(self) -> dict[str, Any]:
        """The arguments, ready for JSON: ``Design(**design.to_dict()) == design``."""
        names = ["size", "method", "fs", "freqs" if self.bins is None else "bins", "onesided", "window"]
        names += ["edges", *self._option_names(), "phase", "scaling"]
        return {name: _plain(getattr(self, name)) for name in names}

    @property
    def warmup(self) -> int:
        """Samples until the window is full or, with fading memory, a transient is down to about 1e-3."""
        return self._system.filter.warmup

    @cached_property
    def group_delay(self) -> np.ndarray:
        """Each bin's delay at its own frequency, in samples."""
        return frozen(self._system.group_delay())

    @property
    def noise_bandwidth(self) -> np.ndarray:
        """Each bin's equivalent noise bandwidth, in Hz."""
        return self.fs * self._system.noise_gain

    @property
    def poles(self) -> np.ndarray:
        """The recurrence's poles, implied mirrors included. One on the unit circle never forgets an error."""
        return self._system.filter.poles.copy()

    def frequency_response(self, f: ArrayLike) -> np.ndarray:
        """The steady output for a unit complex tone at each `f` Hz, shaped (*f.shape, bins)."""
        hertz = np.asarray(f)
        if hertz.dtype.kind not in "iuf" or not np.isfinite(hertz).all():
            raise ValueError(f"f must be finite frequencies in Hz, got {f!r}")
        self._check_table(hertz.size)
        cycles = hertz.astype(np.float64)[..., None] / self.fs
        return self._system.response(cycles) * self._factor / self._system.centre_gain

    def lobes(self, index: int | None = None) -> Lobes:
        """The main lobe's half-power width and the highest side lobe within 24 bins, for one bin or the middle one."""
        count = len(self.freqs)
        chosen = (
            np.argsort(self.freqs)[count // 2] if index is None else validate.integer("index", index, -count, count - 1)
        )
        centre, system = self.freqs[chosen] / self.fs, self._system
        # Where each bin has its own memory, the size says nothing of its width.
        length = -1 / self.sigma[chosen] if np.ndim(self.sigma) else self.size
        return lobes(
            lambda bins: np.abs(system.response_of(int(chosen), centre + bins / length)), length, self.fs / length
        )

    def impulse_response(self, n: int) -> np.ndarray:
        """The first `n` frames after a unit impulse, shaped (n, bins)."""
        n = validate.integer("n", n, 0)
        self._check_table(n)
        return self._system.impulse(n) * self._factor / self._system.centre_gain

    def _check_table(self, rows: int) -> None:
        needed = 64 * rows * self._system.window.index.size
        limits.check_memory(needed, f"a response at {rows:,} points", "ask for fewer points or bins")

    @cached_property
    def _factor(self) -> np.ndarray:
        """Scaling and fixed phase, relative to the paper's spectrum."""
        bins = self._system.bins
        doubled = np.where(bins.own_mirror, 1.0, 2.0)
        scale = np.ones(len(bins))
        if self.scaling == "amplitude":
            scale = doubled
        elif self.scaling == "density":
            scale = np.sqrt((doubled if self.onesided else 1) / self.noise_bandwidth)
        elif self.scaling == "none":
            scale = np.where(self._system.window.untapered, self.size, self.taps.sum())
        return scale * bins.power(1 - self.size if self.phase == "oldest" else 0)

    @cached_property
    def _plan(self) -> Plan:
        system = self._system
        factor = self._factor * system.recurrence.gain / system.centre_gain
        if system.recurrence.kind == "direct":  # its sum starts at the oldest sample
            factor = factor * system.bins.power(self.size - 1)
        origin = tuning.fixed_point(self._exact_cycles()) if self.phase == "origin" else None
        return Plan(
            self.size,
            self.onesided,
            system.analyzers,
            system.recurrence,
            system.mix(),
            system.window,
            factor,
            origin,
            self.freqs,
            system.bins,
            self._factor,
            self._windowed() if system.recurrence.forgets else None,
        )

    def _windowed(self) -> Windowed:
        system, taper = self._system, self.taps
        across_bins: np.ndarray | None = system.bin_taps
        if system.recurrence.kind == "direct":
            across_bins = bin_taps(taper, float(np.finfo(float).eps))
        elif np.array_equal(taper, taper.astype(np.float32)):  # the sum of cosines that they round
            taper = cosine_taper(system.bin_taps, self.size)
        return Windowed.of(system.bins, self._factor, taper, across_bins, system.window.untapered)

    def _window_text(self) -> str:
        return f"<{self.size} taps>" if isinstance(self.window, np.ndarray) else repr(self.window)

    def __repr__(self) -> str:
        parts = [
            f"{self.size}",
            f"method={self.method!r}",
            f"fs={self.fs:g}",
            f"window={self._window_text()}",
        ]
        for name in self._option_names():
            value = getattr(self, name)
            parts.append(f"{name}=<{value.min():g} to {value.max():g}>" if np.ndim(value) else f"{name}={value:g}")
        usual = {"onesided": True, "edges": "guard", "phase": "newest", "scaling": "spectrum"}
        parts += [f"{name}={vars(self)[name]!r}" for name in usual if vars(self)[name] != usual[name]]
        count = len(self.freqs)
        parts.append(f"<{count} bin{'s' * (count > 1)}, {self.freqs.min():g} to {self.freqs.max():g} Hz>")
        return f"Design({', '.join(parts)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.size, self.method, self.fs, len(self.freqs)))

    def __reduce__(self) -> tuple[Callable[[], "Design"], tuple[()]]:
        return partial(Design, **self.to_dict()), ()

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Design is immutable; make a new one with {name}={value!r}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a Design is immutable; {name} cannot be deleted")


def plan_of(design: Design) -> Plan:
    """The design as the layers above run it."""
    return design._plan


def delay_of(design: Design) -> float:
    """In samples: from the middle of what a frame describes to its newest sample."""
    return (design.size - 1) / 2 if design.sigma is None else float(np.median(design.group_delay))


def check_precision(design: Design, precision: str) -> None:
    error = design._system.rounding_error(precision)
    if error <= WORST_ERROR:
        return
    remedies = ["precision='double'"] if precision == "single" else []
    if design.sigma is None:
        remedies.append("a shorter horizon or a smaller size")
    elif design.q is not None:
        remedies.append(f"a lower q than {design.q:g}, or no bin as low as {np.abs(design.freqs).min():g} Hz")
    elif design._system.filter.sensitivity * -np.max(design.sigma) < 100:
        remedies.append(f"a shorter memory than sigma={np.max(design.sigma):.3g}")
    else:
        remedies.append(f"frequencies further apart, or a sigma closer to zero than {design.sigma:.3g}")
    raise ValueError(
        f"this {design.method!r} design is too ill-conditioned for {precision} precision: rounding could "
        f"reach {error:.1e} of the signal; use {', or '.join(remedies)}"
    )
