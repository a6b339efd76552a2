"""The plan: all that a back end knows of a design. Stages are named after the paper's Fig. 1."""

from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from .tuning import Tuning
from .window import BinWindow
from .windowed import Windowed

ByAnalyzer: TypeAlias = float | np.ndarray
"""One number for all analyzers, or one for each."""


def _none() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True)
class Recurrence:
    """A pre-filter and a bank of analyzers. `kind` is direct, modulator, resonator or feedback."""

    kind: str
    gain: ByAnalyzer = 1.0
    """What makes an analyzer read 1 for a unit tone at its own frequency."""

    # pre-filter: v(n) = x(n) + leak v(n - size), u(n) = v(n) - z^size v(n - size)
    comb: bool = False
    leak: float = 0.0

    # direct: the window in time, oldest sample first
    taper: np.ndarray = field(default_factory=_none)

    # modulator: A += u(n) z^-j and X = A z^j, where j = n mod size
    refresh: bool = False
    recursive: bool = False
    """z^-j comes from repeated multiplication, restarted at j = 0, and is a second row of state."""

    # resonator: s[i] = pole (s[i] + coupling s[i - 1]), plus u(n) into s[0]; X = weights . s
    radius: ByAnalyzer = 1.0
    coupling: ByAnalyzer = 0.0
    weights: tuple[ByAnalyzer, ...] = (1.0,)
    holds_input: bool = False
    """The last row of state is u(n) itself, which makes the zero."""

    # feedback: X = z X + gains e(n), e(n) = x(n) - predictor . X(n - horizon)
    gains: np.ndarray = field(default_factory=_none)
    predictor: np.ndarray = field(default_factory=_none)
    horizon: int = 0

    @property
    def forgets(self) -> bool:
        """Whether even rounding errors end within two sizes, so that stretches of time can run apart."""
        return self.refresh or self.kind == "direct"

    @property
    def rows(self) -> int:
        """Complex numbers of state for each channel and analyzer."""
        return 0 if self.kind == "direct" else 2 if self.recursive else len(self.weights)

    def of_analyzers(self, chosen: np.ndarray) -> "Recurrence":
        """For some of the analyzers, which must not be coupled."""

        def some(values: ByAnalyzer) -> ByAnalyzer:
            return np.asarray(values)[chosen] if np.ndim(values) else values

        picked = {name: some(getattr(self, name)) for name in ("gain", "radius", "coupling")}
        return replace(self, weights=tuple(map(some, self.weights)), **picked)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Synthesis:
    """A filter's output: y(n) = direct x(n - delay) + weights . s(n) + rest times the offset.

    The resonators are s(n) = pole s(n - 1) + u(n), after the recurrence's pre-filter. For real input, y is the real
    part. A direct recurrence has no resonators, but `taps`.
    """

    rest: float
    delay: int
    direct: complex = 0
    weights: np.ndarray = field(default_factory=_none)
    impulse_response: np.ndarray = field(default_factory=_none)
    """Of any filter that has a window, newest sample first."""

    @property
    def taps(self) -> np.ndarray:
        """The impulse response, if there are no resonators and it is summed directly."""
        return _none() if len(self.weights) else self.impulse_response


@dataclass(frozen=True)
class Plan:
    size: int
    real: bool
    analyzers: Tuning
    recurrence: Recurrence
    mix: np.ndarray | None
    """(analyzers, 2, bins): weights of real and imaginary parts. It includes the window."""
    window: BinWindow
    factor: np.ndarray
    """Scaling and fixed phase, by output bin."""
    origin: np.ndarray | None
    """`fixed_point` frequencies of the output bins, if phase is referred to the stream's origin."""
    freqs: np.ndarray
    outputs: Tuning
    """The output bins."""
    scale: np.ndarray
    """Scaling and fixed phase, by output bin, relative to the paper's spectrum."""
    windowed: Windowed | None
    """Set if the recurrence forgets, so that frames can be reached in other ways."""
    synthesis: Synthesis | None = None
    """Set for a filter, which gives samples in place of frames."""

    def __post_init__(self) -> None:
        for holder in (self, self.analyzers, self.recurrence, self.window):
            for value in vars(holder).values():
                if isinstance(value, np.ndarray):
                    value.flags.writeable = False

    @property
    def bins(self) -> int:
        return len(self.freqs)

    @property
    def depth(self) -> int:
        """Length of the delay line."""
        return self.size if self.recurrence.comb or self.recurrence.kind == "direct" else 0

    @property
    def poles(self) -> np.ndarray:
        return self.recurrence.radius * self.analyzers.power(1)

    @property
    def cascade(self) -> np.ndarray:
        """(1 + rows, analyzers): the resonators' coupling, and then each row's weight."""
        rows = (self.recurrence.coupling, *self.recurrence.weights)
        return np.array([np.broadcast_to(row, len(self.analyzers)) for row in rows])

    @property
    def fine_rows(self) -> int:
        """Twiddles are stored as z^-j = coarse[j // fine_rows] * fine[j % fine_rows]."""
        return max(64, 1 << (self.size.bit_length() // 2))

    @property
    def fine_shift(self) -> int:
        return self.fine_rows.bit_length() - 1

    @property
    def twiddle_rows(self) -> int:
        modulated = self.recurrence.kind in ("modulator", "direct")
        return self.fine_rows + -(-self.size // self.fine_rows) if modulated else 0

    def twiddles(
        self, dtype: np.dtype, tuning: Tuning | None = None, length: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The coarse and fine tables for j below `length`. They can be large, so they are rounded in parts."""
        analyzers, length = self.analyzers if tuning is None else tuning, length or self.size

        def table(exponents: np.ndarray) -> np.ndarray:
            rows, step = np.empty((len(exponents), len(analyzers)), dtype), 2**16 // len(analyzers) + 1
            for first in range(0, len(rows), step):
                rows[first : first + step] = analyzers.power(-exponents[first : first + step])
            return rows

        return table(np.arange(0, length, self.fine_rows)), table(np.arange(min(self.fine_rows, length)))
