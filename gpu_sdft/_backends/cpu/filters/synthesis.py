"""The stage that takes some channels through a chunk, a tile at a time: gather, multiply, store."""

from collections.abc import Iterator
from typing import NamedTuple

from ..codegen.simd import Kernel, Memory, Shape, Value
from ..samples import ROWS_AHEAD, Parts, Storage, levels_of, plane, recall, store
from .across_channels import AcrossChannels
from .along_time import AlongTime
from .job import STEPS
from .products import Products


def layout_for(shape: Shape) -> type[Products]:
    return AlongTime if shape.channels == 1 else AcrossChannels


class Chunk(NamedTuple):
    first: Value
    """Its first sample's index in the block."""
    steps: Value
    j: Value
    """Its first sample's row in the delay line, which already holds it."""
    slot: Value
    """Its place in `kept_sums`."""
    is_kept: Value


class Span(NamedTuple):
    """Channels that are loaded together."""

    place: int
    """In the tile."""
    column: Value
    """In the planes."""
    channel: Value
    valid: Value | None
    """How many there are, if they do not fill a vector."""


def _outputs_of(kernel: Kernel, storage: Storage, column: Value) -> list[Memory]:
    """Of the tile that starts there, by part."""
    first = kernel.memory("outputs") + column * (storage.parts * STEPS)
    return [first + part * STEPS * kernel.shape.channels for part in range(storage.parts)]


def _scatter(kernel: Kernel, storage: Storage, chunk: Chunk, group: Value, width: Value) -> None:
    """A whole row at a time, as a tile's rows could all fall in one set of the cache."""
    tile = kernel.shape.channels
    lanes, kind = min(tile, kernel.lanes), kernel.real if storage.parts == 1 else f"c{2 * kernel.real.itemsize}"
    for step in kernel.range(0, chunk.steps):
        row = kernel.memory("out", kind) + (chunk.first + step) * kernel["out_pitch"]
        for column, valid in kernel.vectors(width, lanes):
            cell = step * tile + (column & (tile - 1))
            values = [(part + cell).load(lanes) for part in _outputs_of(kernel, storage, column & -tile)]
            store(row, group + column, valid, values)
            if tile > 1:
                (row + (group + column) * storage.parts).prefetch(
                    kernel["out_pitch"] * (ROWS_AHEAD * kernel.real.itemsize), True
                )


class Tile:
    def __init__(self, kernel: Kernel, storage: Storage, chunk: Chunk, column: Value, channel: Value) -> None:
        self.kernel, self.storage, self.chunk, self.parts = kernel, storage, chunk, range(storage.parts)
        self.width, self._column, self._channel = kernel.shape.channels, column, channel
        self.lanes = min(self.width, kernel.lanes)
        past = kernel["tap_count"]
        self.inputs = [kernel.memory("inputs") + ((past + STEPS) * part + past) * self.width for part in self.parts]
        self.outputs = _outputs_of(kernel, storage, column)

    def spans(self) -> Iterator[Span]:
        kernel = self.kernel
        for place in range(0, self.width, self.lanes):
            column, channel = self._column + place, self._channel + place
            if self.width == 1:
                yield Span(place, column, channel, None)
                continue
            left = kernel["end_channel"] - channel
            with kernel.when(left.compare(">=", self.lanes)):
                yield Span(place, column, channel, None)
            with kernel.when(left.compare("<", self.lanes)):
                yield Span(place, column, channel, left)

    def of_planes(self, first: int, span: Span, step: Value) -> Parts:
        cell = step * self.kernel["width"] + span.column
        return [(plane(self.kernel, first + part) + cell).load(self.lanes) for part in self.parts]

    def of_line(self, span: Span, step: Value) -> Parts:
        """A step of the chunk, or of up to a window before it."""
        row = self.chunk.j + step
        row = row.compare("<", 0).select(row + self.kernel["size"], row)
        return recall(self.kernel, self.storage, row, span.channel, span.valid, self.lanes)

    def put(self, arrays: list[Memory], span: Span, step: Value, values: Parts) -> None:
        for array, value in zip(arrays, values, strict=True):
            (array + (step * self.width + span.place)).store(value)

    def gather(self, kind: str) -> None:
        """Fill the inputs, and start the outputs from the terms that need no sum."""
        kernel, steps = self.kernel, self.chunk.steps
        direct, rest = kernel.memory("gains").load(), (kernel.memory("gains") + 1).load()
        for span in self.spans():
            levels = levels_of(kernel, self.storage, span.channel, span.valid, self.lanes)
            start = [level.convert(kernel.real) * rest for level in levels]
            start += [kernel.full(0, self.lanes) for _ in self.parts[len(start) :]]  # an integer level is real
            for step in kernel.range(0, steps):
                inputs, outputs = self.of_planes(0, span, step), start
                if kind != "resonator":
                    leaving = self.of_planes(len(self.parts), span, step)
                if kind == "direct":
                    self.put(self.inputs, span, step - kernel["size"], leaving)
                if kind == "modulator":
                    inputs = [new - old for new, old in zip(inputs, leaving, strict=True)]
                    delayed = self.of_line(span, step - kernel["delay"])
                    outputs = [value * direct + level for value, level in zip(delayed, start, strict=True)]
                self.put(self.inputs, span, step, inputs)
                self.put(self.outputs, span, step, outputs)
            if kind == "direct":
                for step in kernel.range(steps - kernel["size"], 0):
                    self.put(self.inputs, span, step, self.of_line(span, step))

    def resonators(self, field: str) -> Memory:
        return self.kernel.memory(field) + self._channel * self.kernel["rows"]

    def multiply(self, products: Products, kind: str) -> None:
        """Finish the outputs."""
        taps, count = self.kernel.memory("taps"), self.kernel["tap_count"]
        for part, outputs in enumerate(self.outputs):
            if kind != "direct":
                products.ring(outputs, self.resonators("state"), part)
            for source, inputs in enumerate(self.inputs):
                products.convolve(outputs, taps + count * (part * len(self.parts) + source), inputs, kind == "direct")

    def _by_part(self, sums: Memory) -> list[Memory]:
        return [sums + self.kernel["rows"] * (part * self.width) for part in self.parts]

    def _sum(self, products: Products, sums: list[Memory], first_plane: int) -> None:
        for part in self.parts:
            products.sum(sums[part], plane(self.kernel, first_plane + part) + self._column)

    def resonate(self, products: Products) -> None:
        state, sums = self.resonators("state"), self._by_part(self.kernel.memory("sums"))
        self._sum(products, sums, 0)
        for analyzer, offsets in products.cells():
            entering, turn = products.entering(sums, analyzer, offsets), products.turn(analyzer)
            for offset, new in zip(offsets, entering, strict=True):
                products.store(state, offset, turn.of(products.load(state, offset), plus=new))

    def slide(self, products: Products) -> None:
        """The same behind a comb, beside a second accumulator that takes over at the period's end."""
        kernel, chunk, state, fresh = self.kernel, self.chunk, self.resonators("state"), self.resonators("fresh")
        kept = kernel.memory("kept_sums") + (chunk.slot * kernel["group"] + self._column) * kernel["rows"]
        sums = self._by_part(kernel.memory("sums"))
        with kernel.when(chunk.is_kept.compare("==", 0)):
            self._sum(products, sums, len(self.parts))
            for analyzer, offsets in products.cells():
                for offset, old in zip(offsets, products.entering(sums, analyzer, offsets), strict=True):
                    products.store(kept, offset, old)
        self._sum(products, sums, 0)
        for analyzer, offsets in products.cells():
            entering, turn = products.entering(sums, analyzer, offsets), products.turn(analyzer)
            for offset, new in zip(offsets, entering, strict=True):
                change = new.minus(products.load(kept, offset))
                products.store(kept, offset, new)
                products.store(state, offset, turn.of(products.load(state, offset), plus=change))
                products.store(fresh, offset, turn.of(products.load(fresh, offset), plus=new))
        with kernel.when((chunk.j + chunk.steps).compare("==", kernel["size"])):
            for cell in kernel.range(0, kernel["rows"] * self.width, kernel.lanes):
                (state + cell).store((fresh + cell).load(kernel.lanes))
                (fresh + cell).store(kernel.full(0))


def synthesize(
    kernel: Kernel,
    group: Value,
    width: Value,
    first: Value,
    steps: Value,
    j: Value,
    slot: Value,
    is_kept: Value,
    *,
    storage: Storage,
    kind: str,
) -> None:
    """`kind` is the recurrence's: "modulator" has a comb and refreshes, and "direct" has only taps."""
    products, chunk = layout_for(kernel.shape)(kernel, steps), Chunk(first, steps, j, slot, is_kept)
    for column in kernel.range(0, width, kernel.shape.channels):
        tile = Tile(kernel, storage, chunk, column, group + column)
        tile.gather(kind)
        tile.multiply(products, kind)
        if kind == "resonator":
            tile.resonate(products)
        elif kind == "modulator":
            tile.slide(products)
    _scatter(kernel, storage, chunk, group, width)
