"""The operations, and their tables, that take a tile from rows to a frame by each route."""

import numpy as np

from ...._design.tuning import Tuning, cis
from ...choice import MOST_SLIDES, Route, is_smooth
from ...protocol import REDUCED_OUTPUTS, Setup
from ..codegen.simd import Shape
from ..layout import round_up
from . import cells, emit, sums
from .averaging import Summands, add_mirrored_bins, add_to_sums, flush_sums
from .cells import Conditioning
from .emit import Reader
from .job import PIECE, When
from .program import Program
from .transform import Spectra, fft_bins

_CACHE_BYTES = 2**20
_LEAST_HALVED = 48  # rows, below which a second run's rotations cost more than its shared loads save


class RouteProgram(Program):
    def __init__(self, setup: Setup, route: Route, shape: Shape) -> None:
        super().__init__(setup, shape)
        assert setup.plan.windowed is not None
        self._windowed, self._parts = setup.plan.windowed, 1 if setup.plan.real else 2
        self.lead, self.period = 0, 1
        detrend = setup.averaging.detrend if setup.averaging else None
        self._detrending = Conditioning(self._parts, False, detrend, setup.wide_line)
        builders = {
            Route.FFT: self._fft,
            Route.WINDOW_SUMS: self._window_sums,
            Route.HOP_SUMS: self._hop_sums,
            Route.SLIDE: self._slide,
        }
        spectra = builders[route]()
        self.when = When.FRAME
        if setup.averaging:
            self._add_to_totals(spectra)
        if not setup.averaging or setup.averaging.keeps_frames:
            self._emit(spectra)

    def _conditioning(self) -> Conditioning:
        """For a route that takes each window by itself."""
        conditioning = self._detrending._replace(tapered=bool(np.ptp(self._windowed.taper)))
        if conditioning.detrend:
            self.add(cells.find_trend, {"conditioning": self._detrending}, reach=self.size)
        return conditioning

    def _adjacent(self, first: int, numbers: np.ndarray, neighbours: np.ndarray | None = None) -> Spectra:
        reader = Reader() if neighbours is None else Reader(False, len(neighbours), np.iscomplexobj(neighbours))
        return Spectra(reader, first + numbers[:, None] * self.cell_bytes, np.ones((len(numbers), 1)))

    def _fft(self) -> Spectra:
        return fft_bins(self, self._conditioning(), self._windowed.bins.whole)

    def _together(self, analyzers: int) -> int:
        """As many as the registers hold, with the least padding."""
        return min((6, 5, 4), key=lambda count: round_up(analyzers, count))

    def _project(self, analyzers: Tuning, conditioning: Conditioning, target: int, rows: range) -> None:
        """Sum these rows of the step into `target`, adding to it unless they are the step's first."""
        together = self._together(len(analyzers))
        padded = analyzers[np.arange(round_up(len(analyzers), together)) % len(analyzers)]
        tables: dict[int, int] = {}
        first = rows.start
        while first < rows.stop:
            length = min(PIECE // self._parts, rows.stop - first)
            halved = self._parts == 1 and length >= _LEAST_HALVED
            length //= 1 + halved
            if length not in tables:
                phasors = padded.power(np.arange(1 - length, 1, 2), root=2)
                phasors[length // 2 :] /= 2  # a middle sample pairs with itself
                tables[length] = self.table(phasors.reshape(len(phasors), -1, together).swapaxes(0, 1))
            starts = first + length * np.arange(1 + halved)
            rotations = padded.power(1 - 2 * starts - length, root=2).T * [1, 1j][: self._parts]
            self.add(
                sums.project,
                {"conditioning": conditioning, "together": together, "runs": rotations.shape[1]},
                offset=first,
                reach=length * len(starts),
                length=length,
                count=len(padded),
                target=target,
                adds=first > 0,
                table=tables[length],
                extra=self.table(rotations),
            )
            first += length * len(starts)

    def _window_sums(self) -> Spectra:
        bins = self._windowed.bins
        target = self.reserve(round_up(len(bins), self._together(len(bins))))
        self._project(bins, self._conditioning(), target, range(self.size))
        return self._adjacent(target, np.arange(len(bins)))

    def _hop_sums(self) -> Spectra:
        (analyzers, centres), hop = self._windowed.with_neighbours, self.setup.hop
        self.period, ragged = divmod(self.size, hop)
        self.lead, count = self.period, round_up(len(analyzers), self._together(len(analyzers)))
        part, result = self.reserve((2 + self.period) * count), self.reserve(count)
        phasors = analyzers[np.arange(count) % len(analyzers)].power(-hop * np.arange(self.period + 1))
        shared = {"source": part, "target": result, "count": count, "table": self.table(phasors)}

        self._project(analyzers, Conditioning(self._parts), part, range(ragged))
        self.when = When.FRAME
        self.add(sums.read_hops, {"ragged": ragged > 0}, **shared)
        self.when = When.MORE
        self._project(analyzers, Conditioning(self._parts), part, range(ragged, hop))
        self.add(sums.push_hop, None, **shared)
        return self._adjacent(result, centres, self._windowed.neighbours)

    def _slide(self) -> Spectra:
        (analyzers, centres), hop = self._windowed.with_neighbours, self.setup.hop
        self.period, self.when = min(MOST_SLIDES, self.size // hop), When.SLIDE
        state, table = self.reserve(len(analyzers)), self.table(analyzers.power(np.r_[hop, -np.arange(1, hop)]).T)
        fields = {"offset": -hop, "reach": self.size + hop, "target": state, "count": len(analyzers), "table": table}
        self.add(sums.slide, {"parts": self._parts, "hop": hop}, **fields)
        self.when = When.SEED
        seeds = fft_bins(self, Conditioning(self._parts), analyzers.whole)
        tables = {"table": self.table(seeds.weights), "extra": self.table(seeds.places)}
        self.add(emit.seed, {"reader": seeds.reader}, target=state, count=len(analyzers), **tables)
        return self._adjacent(state, centres, self._windowed.neighbours)

    def _reading(self, spectra: Spectra, rows: np.ndarray, factors: np.ndarray) -> tuple[Reader, dict[str, int]]:
        """The reader of these bins times these factors, and its line's tables."""
        reader, lanes = spectra.reader._replace(looks_ahead=self.work_bytes > _CACHE_BYTES), self.shape.lanes
        weights = spectra.weights[rows] * factors[:, None]
        if not reader.untangles:
            reader = reader._replace(rotates=bool((np.abs(weights.imag) > 1e-15 * np.abs(weights)).any()))
        # Stages may read a vector's length past the last bin.
        weights = np.concatenate([weights, np.zeros((lanes, weights.shape[1]))])
        places = spectra.places[np.r_[rows, [0] * (lanes + emit.BINS_AHEAD)]]
        return reader, {"table": self.table(weights), "extra": self.table(places)}

    def _mirrored_pairs(self, spectra: Spectra, summands: Summands) -> int:
        """Add the quicker stage for an average of a real FFT's every bin. Returns the bins it takes at each end."""
        bins, half = self._windowed.bins, self.size // 2
        if not (spectra.reader.untangles and is_smooth(half) and np.array_equal(bins.whole, np.arange(half + 1))):
            return 0
        count, scales = (half + 1) // 2, np.abs(self._windowed.factor) / 2
        table = np.stack([-1j * cis(-bins.cycles), scales + 1j * scales[::-1]], axis=1)[:count]
        tables = {"table": self.table(table), "extra": self.table(spectra.places[:count])}
        self.add(add_mirrored_bins, {"summands": summands}, count=count, **tables)
        return count

    def _add_to_totals(self, spectra: Spectra) -> None:
        """A bin's fixed phase cancels in power and in products, so only the level's bins are given theirs."""
        setup, factor = self.setup, self._windowed.factor
        layout, level_bins = setup.layout, list(setup.layout.level_bins)
        summands = Summands(layout.frame_by_frame, self._detrending, setup.channels > self.shape.lanes // 2)
        rows, factors = np.array([*range(layout.bins), *level_bins]), np.r_[np.abs(factor), factor[level_bins]]
        reader, tables = self._reading(spectra, rows, factors)
        mirrored = self._mirrored_pairs(spectra, summands)
        self.add(add_to_sums, {"reader": reader, "summands": summands}, count=mirrored, **tables)

        self.when = When.FLUSH
        own, summed, paired = layout.own_columns, layout.summed_columns, layout.pair_columns
        self.add(flush_sums, {"totals": "own_totals", "holds": False}, length=summed, pitch=own)
        if layout.pairing == "one":
            self.add(flush_sums, {"totals": "pair_totals", "holds": False}, source=own, length=paired, pitch=paired)
        self.when = When.LAST  # as holding rounds nothing
        if summed < own:
            held = {"source": summed, "target": summed, "length": own - summed, "pitch": own}
            self.add(flush_sums, {"totals": "own_totals", "holds": True}, **held)
        self.when = When.FRAME

    def _emit(self, spectra: Spectra) -> None:
        setup, factor = self.setup, self._windowed.factor
        phase_matters = setup.output == "complex" and not setup.averaging
        reader, tables = self._reading(spectra, np.arange(len(factor)), factor if phase_matters else np.abs(factor))
        if setup.output in REDUCED_OUTPUTS:
            self.add(emit.reduce_bins, {"reader": reader, "peak": setup.output == "peak"}, **tables)
        else:
            options = {"reader": reader, "output": setup.output, "follows_origin": setup.follows_origin}
            self.add(emit.store_bins, options, **tables)
