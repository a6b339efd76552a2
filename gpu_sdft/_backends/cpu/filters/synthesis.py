"""The stage that takes some channels through a chunk, a tile at a time: gather, multiply, store."""

from collections.abc import Iterator
from typing import NamedTuple

from ..codegen.simd import Kernel, Memory, Value
from ..samples import Parts, Storage, levels_of, plane, recall, store
from .job import STEPS
from .products import AcrossChannels, AlongTime, Term


class Chunk(NamedTuple):
    first: Value
    """Its first sample's index in the block."""
    steps: Value
    j: Value
    """Its first sample's row in the delay line, which already holds it."""


class Span(NamedTuple):
    """Channels that are loaded together."""

    place: int
    """In the tile."""
    column: Value
    """In the planes."""
    channel: Value
    valid: Value | None
    """How many there are, if they do not fill a vector."""


class Tile:
    def __init__(self, kernel: Kernel, storage: Storage, chunk: Chunk, column: Value, channel: Value) -> None:
        self.kernel, self.storage, self.chunk, self.parts = kernel, storage, chunk, range(storage.parts)
        self.width, self._column, self._channel = kernel.shape.channels, column, channel
        self.lanes = min(self.width, kernel.lanes)
        past, pitch = kernel["tap_count"], STEPS * self.width
        self.inputs = [kernel.memory("inputs") + ((past + STEPS) * part + past) * self.width for part in self.parts]
        self.newest = [kernel.memory("newest") + part * pitch for part in self.parts]
        self.outputs = [kernel.memory("outputs") + part * pitch for part in self.parts]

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
            start = start or [kernel.full(0, self.lanes) for _ in self.parts]
            for step in kernel.range(0, steps):
                inputs, outputs = self.of_planes(0, span, step), start
                if kind != "resonator":
                    leaving = self.of_planes(len(self.parts), span, step)
                if kind == "direct":
                    self.put(self.inputs, span, step - kernel["size"], leaving)
                if kind == "modulator":
                    self.put(self.newest, span, step, inputs)
                    inputs = [new - old for new, old in zip(inputs, leaving, strict=True)]
                    delayed = self.of_line(span, step - kernel["delay"])
                    outputs = [value * direct + level for value, level in zip(delayed, start, strict=True)]
                self.put(self.inputs, span, step, inputs)
                self.put(self.outputs, span, step, outputs)
            if kind == "direct":
                for step in kernel.range(steps - kernel["size"], 0):
                    self.put(self.inputs, span, step, self.of_line(span, step))

    def scatter(self) -> None:
        kernel, kind = self.kernel, self.kernel.real if len(self.parts) == 1 else f"c{2 * self.kernel.real.itemsize}"
        for span in self.spans():
            for step in kernel.range(0, self.chunk.steps):
                values = [(part + (step * self.width + span.place)).load(self.lanes) for part in self.outputs]
                row = kernel.memory("out", kind) + (self.chunk.first + step) * kernel["out_pitch"]
                store(row, span.channel, span.valid, values)

    def resonators(self, field: str) -> Memory:
        return self.kernel.memory(field) + self._channel * self.kernel["rows"]

    def drives(self, samples: list[Memory]) -> list[Term]:
        inward = self.kernel.memory("inward")
        return [(inward + self.kernel["rows"] * (part * STEPS), samples[part]) for part in self.parts]

    def convolutions(self, part_out: int) -> list[Term]:
        taps, count = self.kernel.memory("taps"), self.kernel["tap_count"]
        return [(taps + count * (part_out * len(self.parts) + part), self.inputs[part]) for part in self.parts]

    def refresh(self) -> None:
        kernel, state, fresh = self.kernel, self.resonators("state"), self.resonators("fresh")
        for cell in kernel.range(0, kernel["rows"] * self.width, kernel.lanes):
            (state + cell).store((fresh + cell).load(kernel.lanes))
            (fresh + cell).store(kernel.full(0))


def synthesize(
    kernel: Kernel, group: Value, width: Value, first: Value, steps: Value, j: Value, *, storage: Storage, kind: str
) -> None:
    """`kind` is the recurrence's: "modulator" has a comb and refreshes, and "direct" has only taps."""
    products = (AlongTime if kernel.shape.channels == 1 else AcrossChannels)(kernel, steps)
    for column in kernel.range(0, width, kernel.shape.channels):
        tile = Tile(kernel, storage, Chunk(first, steps, j), column, group + column)
        tile.gather(kind)
        for part in tile.parts:
            ringing = kernel.memory("outward") + kernel["rows"] * (part * STEPS), tile.resonators("state")
            products.emit(tile.outputs[part], None if kind == "direct" else ringing, tile.convolutions(part))
        tile.scatter()
        if kind != "direct":
            products.advance(tile.resonators("state"), tile.drives(tile.inputs))
        if kind == "modulator":
            products.advance(tile.resonators("fresh"), tile.drives(tile.newest))
            with kernel.when((j + steps).compare("==", kernel["size"])):
                tile.refresh()
