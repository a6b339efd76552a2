"""The four recurrences. Each stage holds a tile of state in registers for a run of samples.

An advance stage takes the first channel, the channel count, the run's offset in the planes, the run's length
and j, the first sample's position modulo size.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .job import CHUNK, FOLD_FROM, PAIR_PITCH, RECALL_PITCH
from .prefilter import Storage, plane, recall
from .simd import Kernel, Memory, Rotor, Value, Variable


class Source(NamedTuple):
    """Rows of real values, `pitch` apart, and what they multiply."""

    samples: Memory
    pitch: Value
    imaginary: bool = False
    delayed: bool = False

    def weigh(self, k: Kernel, twiddles: Value, offset: Value) -> Value:
        if self.delayed:  # times -z^size
            twiddles = Rotor(coefficients(k, "wrap", offset) * -1).times(twiddles)
        return twiddles.swapped() * (-1, 1) if self.imaginary else twiddles


def _channel_tiles(k: Kernel, count: Value) -> Iterator[list[Value]]:
    if k.shape.channels == 1:
        yield [k.index(0)]
    else:
        for first in k.range(0, count, k.shape.channels):
            yield [first + i for i in range(k.shape.channels)]


def _vector_tiles(k: Kernel) -> Iterator[list[Value]]:
    for first in k.range(0, k["pitch"], k.shape.vectors * k.lanes):
        yield [first + i * k.lanes for i in range(k.shape.vectors)]


def _wide_vector_tiles(k: Kernel) -> Iterator[list[Value]]:
    """Vectors two at a time where there are 32 registers, so that each sample is loaded half as often."""
    if k.shape.vectors > 1 or k.lanes * k.real.itemsize < 64:
        yield from _vector_tiles(k)
    else:
        for first, odd_one in k.vectors(k["pitch"], 2 * k.lanes):
            yield [first] if odd_one else [first, first + k.lanes]


def state_of(k: Kernel, channel: Value, row: int = 0, field: str = "state") -> Memory:
    return k.memory(field) + (k["row_pitch"] * row + channel * k["pitch"])


def coefficients(k: Kernel, field: str, offset: Value) -> Value:
    return (k.memory(field) + offset).load(k.lanes)


def twiddle(k: Kernel, j: Value, offset: Value) -> Value:
    """z^-j for one vector of analyzers."""
    high = j >> k["fine_shift"]
    fine = coefficients(k, "fine", (j - (high << k["fine_shift"])) * k["pitch"] + offset)
    real, imaginary = (coefficients(k, "coarse", (high * 2 + i) * k["pitch"] + offset) for i in range(2))
    return fine * real + fine.swapped() * imaginary


def _add_each(k: Kernel, state: Memory, count: Value, sources: list[Source], steps: Value, j: Value) -> None:
    """state += u(i) z^-(j + i), a sample at a time."""
    for step in k.range(0, steps):
        for offsets in _vector_tiles(k):
            weights = [[each.weigh(k, twiddle(k, j + step, v), v) for each in sources] for v in offsets]
            for channels in _channel_tiles(k, count):
                for c in channels:
                    values = [(each.samples + (step * each.pitch + c)).load() for each in sources]
                    for v, factors in zip(offsets, weights, strict=True):
                        cell = state + (c * k["pitch"] + v)
                        total = cell.load(k.lanes)
                        for value, factor in zip(values, factors, strict=True):
                            total += factor * value
                        cell.store(total)


def _add_folded(k: Kernel, state: Memory, count: Value, source: Source, steps: Value, j: Value) -> None:
    """The same sum about the run's middle, where a pair of samples costs one multiply-add:

    late z^-d + early z^d = (late + early) Re z^-d + i (late - early) Im z^-d
    """
    pair_count, pairs = (steps + 1) >> 1, k.memory("pairs")
    for i in k.range(0, pair_count):
        for c in k.range(0, count, k.lanes):
            early = (source.samples + (i * source.pitch + c)).load(k.lanes)
            late = (source.samples + ((steps - 1 - i) * source.pitch + c)).load(k.lanes)
            (pairs + (i * PAIR_PITCH + c * 2)).store((late + early).interleave(late - early))

    for offsets in _wide_vector_tiles(k):
        # Row q of a vector's table is z^(-q/2); row 0 is halved, as a middle sample pairs with itself.
        tables = [k.memory("halves") + (v * CHUNK + (steps - 1) * k.lanes) for v in offsets]
        middles = [
            Rotor(source.weigh(k, Rotor(table.load(k.lanes)).times(twiddle(k, j, v)), v))
            for table, v in zip(tables, offsets, strict=True)
        ]
        for channels in _channel_tiles(k, count):
            sums = [[Variable(k.full(0)) for _ in offsets] for _ in channels]
            for i in k.range(0, pair_count):
                rows = [(table + i * (-2 * k.lanes)).load(k.lanes) for table in tables]
                for c, totals in zip(channels, sums, strict=True):
                    pair = k.pair(pairs + (i * PAIR_PITCH + c * 2))
                    for total, row in zip(totals, rows, strict=True):
                        total.value += pair * row
            for c, totals in zip(channels, sums, strict=True):
                for v, total, middle in zip(offsets, totals, middles, strict=True):
                    cell = state + (c * k["pitch"] + v)
                    cell.store(middle.times(total.value, plus=cell.load(k.lanes)))


def _add(k: Kernel, state: Memory, count: Value, sources: list[Source], steps: Value, j: Value) -> None:
    with k.when(steps.compare("<", FOLD_FROM)):
        _add_each(k, state, count, sources, steps, j)
    with k.when(steps.compare(">=", FOLD_FROM)):
        for source in sources:
            _add_folded(k, state, count, source, steps, j)


def modulate(
    k: Kernel, channel: Value, count: Value, at: Value, steps: Value, j: Value, *, parts: int, between: bool
) -> None:
    sources = [Source(plane(k, n) + at, k["width"], n % parts == 1, n >= parts) for n in range(parts * (1 + between))]
    _add(k, state_of(k, channel), count, sources, steps, j)


def _cells(k: Kernel, count: Value) -> Iterator[tuple[Value, Value]]:
    """Every vector of state: its offset from the first channel's, and from its own channel's."""
    for c in k.range(0, count):
        for v in k.range(0, k["pitch"], k.lanes):
            yield c * k["pitch"] + v, v


def _recalled(
    k: Kernel, storage: Storage, channel: Value, count: Value, length: Value, row: Callable[[Value], Value], taper: Any
) -> list[Source]:
    """Rows row(0), row(1)... of the delay line as planes of values, each times its tap if there is a taper."""
    planes = [k.memory("recalled") + part * CHUNK * RECALL_PITCH for part in range(storage.parts)]
    for i in k.range(0, length):
        for c, some in k.vectors(count, k.lanes):
            for target, part in zip(planes, recall(k, storage, row(i), channel + c, some), strict=True):
                (target + (i * RECALL_PITCH + c)).store(part * (taper + i).load() if taper else part)
    return [Source(target, k.index(RECALL_PITCH), part == 1) for part, target in enumerate(planes)]


def refresh(k: Kernel, channel: Value, count: Value, first: Value, end: Value, _: Value, *, storage: Storage) -> None:
    """Add rows first..end of the delay line to the second accumulator, which takes over when it is whole.

    Doing so a chunk at a time keeps it out of the per-sample loop, and out of memory traffic for video.
    """
    if storage.compact or storage.parts == 2:
        sources = _recalled(k, storage, channel, count, end - first, lambda i: first + i, None)
    else:
        rows = Memory(k, k["history"] + first * k["history_pitch"], k.real) + channel
        sources = [Source(rows, k["history_pitch"] >> (k.real.itemsize.bit_length() - 1))]
    fresh = state_of(k, channel, field="fresh")
    _add(k, fresh, count, sources, end - first, first)
    with k.when(end.compare("==", k["size"])):
        for cell, v in _cells(k, count):
            whole = Rotor(coefficients(k, "wrap", v)).times((fresh + cell).load(k.lanes))
            (state_of(k, channel) + cell).store(whole)
            (fresh + cell).store(k.full(0))


def direct(k: Kernel, channel: Value, count: Value, _: Value, steps: Value, j: Value, *, storage: Storage) -> None:
    """Eq. (1), from the delay line. It runs only when a frame is due."""
    state, size = state_of(k, channel), k["size"]
    for cell, _v in _cells(k, count):
        (state + cell).store(k.full(0))
    for first in k.range(0, size, CHUNK):

        def row(i: Value, oldest: Value = j + steps + first) -> Value:
            return (oldest + i).compare("<", size).select(oldest + i, oldest + i - size)

        length = (size - first).minimum(CHUNK)
        _add(
            k,
            state,
            count,
            _recalled(k, storage, channel, count, length, row, k.memory("taper") + first),
            length,
            first,
        )


def _input(k: Kernel, at: Value, parts: int) -> Value:
    """One channel's sample as a vector of complex numbers."""
    value = k.full((1, 0)) * (plane(k, 0) + at).load()
    return value if parts == 1 else value + k.full((0, 1)) * (plane(k, 1) + at).load()


def _run_in_registers(
    k: Kernel,
    channel: Value,
    count: Value,
    steps: Value,
    rows: int,
    update: Callable[[list[Value], Value, Value, Value], list[Value]],
) -> None:
    """For each sample, rows of state = update(rows, poles, step, channel)."""
    for offsets in _vector_tiles(k):
        poles = [coefficients(k, "poles", v) for v in offsets]
        for channels in _channel_tiles(k, count):
            tile = [(c, v, pole) for c in channels for v, pole in zip(offsets, poles, strict=True)]
            cells = [[state_of(k, channel + c, row) + v for row in range(rows)] for c, v, _ in tile]
            held = [[Variable(cell.load(k.lanes)) for cell in stack] for stack in cells]
            for step in k.range(0, steps):
                for (c, _, pole), stack in zip(tile, held, strict=True):
                    new = update([each.value for each in stack], pole, step, c)
                    for each, value in zip(stack, new, strict=True):
                        each.value = value
            for memories, stack in zip(cells, held, strict=True):
                for cell, each in zip(memories, stack, strict=True):
                    cell.store(each.value)


def modulate_recursively(
    k: Kernel, channel: Value, count: Value, at: Value, steps: Value, j: Value, *, parts: int
) -> None:
    def update(rows: list[Value], poles: Value, step: Value, c: Value) -> list[Value]:
        phasor = (j + step).compare("==", 0).select(k.full((1, 0)), Rotor(poles, conjugate=True).times(rows[1]))
        return [Rotor(phasor).times(_input(k, at + step * k["width"] + c, parts), plus=rows[0]), phasor]

    _run_in_registers(k, channel, count, steps, 2, update)


def resonate(
    k: Kernel,
    channel: Value,
    count: Value,
    at: Value,
    steps: Value,
    _: Value,
    *,
    parts: int,
    stages: int,
    holds_input: bool,
) -> None:
    coupling = (k.memory("scalars") + 1).load()

    def update(rows: list[Value], poles: Value, step: Value, c: Value) -> list[Value]:
        pole, u = Rotor(poles), _input(k, at + step * k["width"] + c, parts)
        later = [pole.times(rows[i] + rows[i - 1] * coupling) for i in range(1, stages)]
        return [pole.times(rows[0], plus=u), *later] + [u] * holds_input

    _run_in_registers(k, channel, count, steps, stages + holds_input, update)


def _lane_sums(vectors: list[Value]) -> Value:
    """Lane i is the sum of vectors[i]. Merging in pairs needs far fewer shuffles than summing each."""
    span, lanes = vectors[0].lanes, vectors[0].lanes
    while span > 1:
        span //= 2
        if len(vectors) == 1:
            low = [i for i in range(vectors[0].lanes) if not i & span]
            vectors = [vectors[0].pick(low) + vectors[0].pick(i + span for i in low)]
        else:
            low = [i for i in range(2 * lanes) if not i & span]
            pairs = zip(vectors[::2], vectors[1::2], strict=True)
            vectors = [a.pick(low, b) + a.pick((i + span for i in low), b) for a, b in pairs]
    return vectors[0] if len(vectors) == 1 else vectors[0].pick(range(2 * lanes), vectors[1])


def observe(k: Kernel, channel: Value, count: Value, at: Value, steps: Value, phase: Value, *, parts: int) -> None:
    """`phase` is the slot of the oldest prediction, where the horizon is over 1."""
    tile = k.shape.channels
    slot = Variable(k["horizon"].compare(">", 1).select(phase, 0))
    for step in k.range(0, steps):
        ring = k.memory("predictions") + (slot.value * parts * k["prediction_pitch"] + channel)
        for channels in _channel_tiles(k, count):
            predictions = [ring + (k["prediction_pitch"] * part + channels[0]) for part in range(parts)]
            errors = [
                [
                    (plane(k, part) + (at + step * k["width"] + c)).load() - (predictions[part] + i).load()
                    for part in range(parts)
                ]
                for i, c in enumerate(channels)
            ]
            sums = [[Variable(k.full(0)) for _ in range(parts)] for _ in channels]
            for offsets in _vector_tiles(k):
                shares: list[list[list[Value]]] = [[[] for _ in range(parts)] for _ in channels]
                for v in offsets:
                    pole, gain = Rotor(coefficients(k, "poles", v)), coefficients(k, "gains", v)
                    predictor = coefficients(k, "predictor", v)
                    gains, weights = (
                        [gain, gain.swapped() * (-1, 1)],
                        [predictor.conjugate(), predictor.swapped()],
                    )
                    for c, error, share in zip(channels, errors, shares, strict=True):
                        cell = state_of(k, channel + c) + v
                        push = gains[0] * error[0] if parts == 1 else gains[0] * error[0] + gains[1] * error[1]
                        cell.store(new := pole.times(cell.load(k.lanes), plus=push))
                        for part in range(parts):
                            share[part].append(new * weights[part])
                for totals, share in zip(sums, shares, strict=True):
                    for total, terms in zip(totals, share, strict=True):
                        total.value += sum(terms[1:], terms[0])
            for part in range(parts):
                predictions[part].store(_lane_sums([sums[i][part].value for i in range(tile)]))
        slot.value = (slot.value + 1).compare("<", k["horizon"]).select(slot.value + 1, 0)
