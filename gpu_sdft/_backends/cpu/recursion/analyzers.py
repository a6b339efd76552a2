"""The four recurrences. Each stage holds a tile of state in registers for a run of samples.

Every advance stage takes the first `channel`, their `count`, the run's `plane_offset`, its length in `steps`,
and `j`, the first sample's position modulo size.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ..codegen.simd import Kernel, Memory, Rotor, Value, Variable
from ..samples import CHUNK, Storage, plane, recall
from .job import FOLD_FROM, PAIR_PITCH, RECALL_PITCH


class Source(NamedTuple):
    """Rows of real values, `pitch` apart, and what they multiply."""

    samples: Memory
    pitch: Value
    imaginary: bool = False
    delayed: bool = False

    def weigh(self, kernel: Kernel, twiddles: Value, offset: Value) -> Value:
        if self.delayed:  # times -z^size
            twiddles = Rotor(coefficients(kernel, "wrap", offset) * -1).times(twiddles)
        return twiddles.swapped() * (-1, 1) if self.imaginary else twiddles


def _channel_tiles(kernel: Kernel, count: Value) -> Iterator[list[Value]]:
    if kernel.shape.channels == 1:
        yield [kernel.index(0)]
    else:
        for first in kernel.range(0, count, kernel.shape.channels):
            yield [first + i for i in range(kernel.shape.channels)]


def _vector_tiles(kernel: Kernel) -> Iterator[list[Value]]:
    for first in kernel.range(0, kernel["pitch"], kernel.shape.vectors * kernel.lanes):
        yield [first + i * kernel.lanes for i in range(kernel.shape.vectors)]


def vector_pairs(kernel: Kernel, length: Value) -> Iterator[list[Value]]:
    """The offsets of vectors: two at a time where there are 32 registers, so that a sample is loaded half as often."""
    if kernel.lanes * kernel.real.itemsize < 64:
        yield from ([first] for first in kernel.range(0, length, kernel.lanes))
    else:
        for first, odd_one in kernel.vectors(length, 2 * kernel.lanes):
            yield [first] if odd_one else [first, first + kernel.lanes]


def _wide_vector_tiles(kernel: Kernel) -> Iterator[list[Value]]:
    return _vector_tiles(kernel) if kernel.shape.vectors > 1 else vector_pairs(kernel, kernel["pitch"])


def state_of(kernel: Kernel, channel: Value, row: int = 0, field: str = "state") -> Memory:
    return kernel.memory(field) + (kernel["row_pitch"] * row + channel * kernel["pitch"])


def coefficients(kernel: Kernel, field: str, offset: Value) -> Value:
    return (kernel.memory(field) + offset).load(kernel.lanes)


def twiddle(kernel: Kernel, j: Value, offset: Value) -> Value:
    """z^-j for one vector of analyzers."""
    high = j >> kernel["fine_shift"]
    fine = coefficients(kernel, "fine", (j - (high << kernel["fine_shift"])) * kernel["pitch"] + offset)
    real, imaginary = (coefficients(kernel, "coarse", (high * 2 + i) * kernel["pitch"] + offset) for i in range(2))
    return fine * real + fine.swapped() * imaginary


def _add_each(kernel: Kernel, state: Memory, count: Value, sources: list[Source], steps: Value, j: Value) -> None:
    """state += u(i) z^-(j + i), a sample at a time."""
    for step in kernel.range(0, steps):
        for offsets in _vector_tiles(kernel):
            weights = [[each.weigh(kernel, twiddle(kernel, j + step, v), v) for each in sources] for v in offsets]
            for channels in _channel_tiles(kernel, count):
                for c in channels:
                    values = [(each.samples + (step * each.pitch + c)).load() for each in sources]
                    for v, factors in zip(offsets, weights, strict=True):
                        cell = state + (c * kernel["pitch"] + v)
                        total = cell.load(kernel.lanes)
                        for value, factor in zip(values, factors, strict=True):
                            total += factor * value
                        cell.store(total)


def _add_folded(kernel: Kernel, state: Memory, count: Value, source: Source, steps: Value, j: Value) -> None:
    """The same sum about the run's middle, where a pair of samples costs one multiply-add:

    late z^-d + early z^d = (late + early) Re z^-d + i (late - early) Im z^-d
    """
    pair_count, pairs = (steps + 1) >> 1, kernel.memory("pairs")
    for i in kernel.range(0, pair_count):
        for c in kernel.range(0, count, kernel.lanes):
            early = (source.samples + (i * source.pitch + c)).load(kernel.lanes)
            late = (source.samples + ((steps - 1 - i) * source.pitch + c)).load(kernel.lanes)
            (pairs + (i * PAIR_PITCH + c * 2)).store((late + early).interleave(late - early))

    for offsets in _wide_vector_tiles(kernel):
        # Row q of a vector's table is z^(-q/2); row 0 is halved, as a middle sample pairs with itself.
        tables = [kernel.memory("halves") + (v * CHUNK + (steps - 1) * kernel.lanes) for v in offsets]
        middles = [
            Rotor(source.weigh(kernel, Rotor(table.load(kernel.lanes)).times(twiddle(kernel, j, v)), v))
            for table, v in zip(tables, offsets, strict=True)
        ]
        for channels in _channel_tiles(kernel, count):
            sums = [[Variable(kernel.full(0)) for _ in offsets] for _ in channels]
            for i in kernel.range(0, pair_count):
                rows = [(table + i * (-2 * kernel.lanes)).load(kernel.lanes) for table in tables]
                for c, totals in zip(channels, sums, strict=True):
                    pair = kernel.pair(pairs + (i * PAIR_PITCH + c * 2))
                    for total, row in zip(totals, rows, strict=True):
                        total.value += pair * row
            for c, totals in zip(channels, sums, strict=True):
                for v, total, middle in zip(offsets, totals, middles, strict=True):
                    cell = state + (c * kernel["pitch"] + v)
                    cell.store(middle.times(total.value, plus=cell.load(kernel.lanes)))


def _add(kernel: Kernel, state: Memory, count: Value, sources: list[Source], steps: Value, j: Value) -> None:
    with kernel.when(steps.compare("<", FOLD_FROM)):
        _add_each(kernel, state, count, sources, steps, j)
    with kernel.when(steps.compare(">=", FOLD_FROM)):
        for source in sources:
            _add_folded(kernel, state, count, source, steps, j)


def modulate(
    kernel: Kernel,
    channel: Value,
    count: Value,
    plane_offset: Value,
    steps: Value,
    j: Value,
    *,
    parts: int,
    between: bool,
) -> None:
    sources = [
        Source(plane(kernel, n) + plane_offset, kernel["width"], n % parts == 1, n >= parts)
        for n in range(parts * (1 + between))
    ]
    _add(kernel, state_of(kernel, channel), count, sources, steps, j)


def _cells(kernel: Kernel, count: Value) -> Iterator[tuple[Value, Value]]:
    """Every vector of state: its offset from the first channel's, and from its own channel's."""
    for c in kernel.range(0, count):
        for v in kernel.range(0, kernel["pitch"], kernel.lanes):
            yield c * kernel["pitch"] + v, v


def _recalled(
    kernel: Kernel,
    storage: Storage,
    channel: Value,
    count: Value,
    length: Value,
    row: Callable[[Value], Value],
    taper: Any,
) -> list[Source]:
    """Rows row(0), row(1)... of the delay line as planes of values, each times its tap if there is a taper."""
    planes = [kernel.memory("recalled") + part * CHUNK * RECALL_PITCH for part in range(storage.parts)]
    for i in kernel.range(0, length):
        for c, valid in kernel.vectors(count, kernel.lanes):
            for target, part in zip(planes, recall(kernel, storage, row(i), channel + c, valid), strict=True):
                (target + (i * RECALL_PITCH + c)).store(part * (taper + i).load() if taper else part)
    return [Source(target, kernel.index(RECALL_PITCH), part == 1) for part, target in enumerate(planes)]


def refresh(
    kernel: Kernel, channel: Value, count: Value, first: Value, end: Value, is_whole: Value, *, storage: Storage
) -> None:
    """Add rows first..end of the delay line to the second accumulator, which takes over if it `is_whole`.

    Doing so a chunk at a time keeps it out of the per-sample loop, and out of memory traffic for video.
    """
    if storage.compact or storage.parts == 2:
        sources = _recalled(kernel, storage, channel, count, end - first, lambda i: first + i, None)
    else:
        rows = Memory(kernel, kernel["history"] + first * kernel["history_pitch"], kernel.real) + channel
        sources = [Source(rows, kernel["history_pitch"] >> (kernel.real.itemsize.bit_length() - 1))]
    fresh = state_of(kernel, channel, field="fresh")
    _add(kernel, fresh, count, sources, end - first, first)
    with kernel.when(is_whole.compare("!=", 0)):
        for cell, v in _cells(kernel, count):
            whole = Rotor(coefficients(kernel, "wrap", v)).times((fresh + cell).load(kernel.lanes))
            (state_of(kernel, channel) + cell).store(whole)
            (fresh + cell).store(kernel.full(0))


def direct(
    kernel: Kernel, channel: Value, count: Value, plane_offset: Value, steps: Value, j: Value, *, storage: Storage
) -> None:
    """Eq. (1), from the delay line. It runs only when a frame is due."""
    state, size = state_of(kernel, channel), kernel["size"]
    for cell, _v in _cells(kernel, count):
        (state + cell).store(kernel.full(0))
    for first in kernel.range(0, size, CHUNK):

        def row(i: Value, oldest: Value = j + steps + first) -> Value:
            return (oldest + i).compare("<", size).select(oldest + i, oldest + i - size)

        length = (size - first).minimum(CHUNK)
        _add(
            kernel,
            state,
            count,
            _recalled(kernel, storage, channel, count, length, row, kernel.memory("taper") + first),
            length,
            first,
        )


def _input(kernel: Kernel, plane_offset: Value, parts: int) -> Value:
    """One channel's sample as a vector of complex numbers."""
    value = kernel.full((1, 0)) * (plane(kernel, 0) + plane_offset).load()
    return value if parts == 1 else value + kernel.full((0, 1)) * (plane(kernel, 1) + plane_offset).load()


def _run_in_registers(
    kernel: Kernel,
    channel: Value,
    count: Value,
    steps: Value,
    rows: int,
    update: Callable[[list[Value], Value, Value, Value, Value], list[Value]],
) -> None:
    """For each sample, rows of state = update(rows, poles, couplings, step, channel)."""
    for offsets in _vector_tiles(kernel):
        poles = [coefficients(kernel, "poles", v) for v in offsets]
        couplings = [coefficients(kernel, "cascade", v) for v in offsets]
        for channels in _channel_tiles(kernel, count):
            tile = [(c, *vector) for c in channels for vector in zip(offsets, poles, couplings, strict=True)]
            cells = [[state_of(kernel, channel + c, row) + v for row in range(rows)] for c, v, _, _ in tile]
            held = [[Variable(cell.load(kernel.lanes)) for cell in stack] for stack in cells]
            for step in kernel.range(0, steps):
                for (c, _, pole, coupling), stack in zip(tile, held, strict=True):
                    new = update([each.value for each in stack], pole, coupling, step, c)
                    for each, value in zip(stack, new, strict=True):
                        each.value = value
            for memories, stack in zip(cells, held, strict=True):
                for cell, each in zip(memories, stack, strict=True):
                    cell.store(each.value)


def modulate_recursively(
    kernel: Kernel, channel: Value, count: Value, plane_offset: Value, steps: Value, j: Value, *, parts: int
) -> None:
    def update(rows: list[Value], poles: Value, _: Value, step: Value, c: Value) -> list[Value]:
        phasor = (j + step).compare("==", 0).select(kernel.full((1, 0)), Rotor(poles, conjugate=True).times(rows[1]))
        return [
            Rotor(phasor).times(_input(kernel, plane_offset + step * kernel["width"] + c, parts), plus=rows[0]),
            phasor,
        ]

    _run_in_registers(kernel, channel, count, steps, 2, update)


def resonate(
    kernel: Kernel,
    channel: Value,
    count: Value,
    plane_offset: Value,
    steps: Value,
    j: Value,
    *,
    parts: int,
    stages: int,
    holds_input: bool,
) -> None:
    def update(rows: list[Value], poles: Value, coupling: Value, step: Value, c: Value) -> list[Value]:
        pole, u = Rotor(poles), _input(kernel, plane_offset + step * kernel["width"] + c, parts)
        later = [pole.times(rows[i] + rows[i - 1] * coupling) for i in range(1, stages)]
        return [pole.times(rows[0], plus=u), *later] + [u] * holds_input

    _run_in_registers(kernel, channel, count, steps, stages + holds_input, update)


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


def observe(
    kernel: Kernel, channel: Value, count: Value, plane_offset: Value, steps: Value, phase: Value, *, parts: int
) -> None:
    """`phase` is the slot of the oldest prediction, where the horizon is over 1."""
    tile = kernel.shape.channels
    slot = Variable(kernel["horizon"].compare(">", 1).select(phase, 0))
    for step in kernel.range(0, steps):
        ring = kernel.memory("predictions") + (slot.value * parts * kernel["prediction_pitch"] + channel)
        for channels in _channel_tiles(kernel, count):
            predictions = [ring + (kernel["prediction_pitch"] * part + channels[0]) for part in range(parts)]
            errors = [
                [
                    (plane(kernel, part) + (plane_offset + step * kernel["width"] + c)).load()
                    - (predictions[part] + i).load()
                    for part in range(parts)
                ]
                for i, c in enumerate(channels)
            ]
            sums = [[Variable(kernel.full(0)) for _ in range(parts)] for _ in channels]
            for offsets in _vector_tiles(kernel):
                shares: list[list[list[Value]]] = [[[] for _ in range(parts)] for _ in channels]
                for v in offsets:
                    pole, gain = Rotor(coefficients(kernel, "poles", v)), coefficients(kernel, "gains", v)
                    predictor = coefficients(kernel, "predictor", v)
                    gains, weights = (
                        [gain, gain.swapped() * (-1, 1)],
                        [predictor.conjugate(), predictor.swapped()],
                    )
                    for c, error, share in zip(channels, errors, shares, strict=True):
                        cell = state_of(kernel, channel + c) + v
                        push = gains[0] * error[0] if parts == 1 else gains[0] * error[0] + gains[1] * error[1]
                        cell.store(new := pole.times(cell.load(kernel.lanes), plus=push))
                        for part in range(parts):
                            share[part].append(new * weights[part])
                for totals, share in zip(sums, shares, strict=True):
                    for total, terms in zip(totals, share, strict=True):
                        total.value += sum(terms[1:], terms[0])
            for part in range(parts):
                predictions[part].store(_lane_sums([sums[i][part].value for i in range(tile)]))
        slot.value = (slot.value + 1).compare("<", kernel["horizon"]).select(slot.value + 1, 0)
