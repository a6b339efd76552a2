"""A thin layer over LLVM's IR builder, so that vector stages read as arithmetic.

Python runs once, at compile time: a Python loop unrolls and a Python `if` specialises, while
`Kernel.range` and `Kernel.when` become machine loops and branches. LLVM splits or merges the vectors
to suit the processor, so nothing here names an instruction set.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from .record import Record

INDEX, LANE = ir.IntType(64), ir.IntType(32)


class Shape(NamedTuple):
    """A stage's working type and vector length, and how it tiles its registers.

    A tile of the recursion is several channels of one vector or, with few channels, several vectors of one channel.
    """

    real: str
    lanes: int
    channels: int = 1
    vectors: int = 1


def element_type(dtype: Any) -> Any:
    """The LLVM type of a NumPy scalar, or of half a complex one."""
    dtype = np.dtype(dtype)
    if dtype.kind in "iu":
        return ir.IntType(8 * dtype.itemsize)
    return ir.FloatType() if dtype.char in "fF" else ir.DoubleType()


def _mangled(kind: Any) -> str:
    return f"v{kind.count}{kind.element.intrinsic_name}"


class Value:
    """A scalar or vector in a register. Scalars broadcast against vectors."""

    def __init__(self, builder: Any, ir_value: Any) -> None:
        self.builder, self.ir = builder, ir_value
        self.lanes: int = getattr(ir_value.type, "count", 0)
        self.element = ir_value.type.element if self.lanes else ir_value.type
        self.is_float = not isinstance(self.element, ir.IntType)

    def _new(self, ir_value: Any) -> "Value":
        return Value(self.builder, ir_value)

    def like(self, other: Any) -> "Value":
        """`other` (a value, a number, or a pattern that repeats across the lanes) shaped as this value."""
        if isinstance(other, Value):
            return other.splat(self.lanes) if self.lanes and not other.lanes else other
        pattern = list(other) if isinstance(other, Sequence) else [other]
        pattern = [float(item) if self.is_float else item for item in pattern]
        return self._new(self.ir.type(pattern * (self.lanes // len(pattern)) if self.lanes else pattern[0]))

    def _binary(self, other: Any, integer: str, floating: str) -> "Value":
        other = self.like(other)
        operands = other.like(self).ir, other.ir
        if self.is_float:
            return self._new(getattr(self.builder, floating)(*operands, flags=["contract"]))
        return self._new(getattr(self.builder, integer)(*operands))

    def __add__(self, other: Any) -> "Value":
        return self._binary(other, "add", "fadd")

    def __sub__(self, other: Any) -> "Value":
        return self._binary(other, "sub", "fsub")

    def __mul__(self, other: Any) -> "Value":
        return self._binary(other, "mul", "fmul")

    def __rshift__(self, other: Any) -> "Value":
        return self._binary(other, "lshr", "")

    def __lshift__(self, other: Any) -> "Value":
        return self._binary(other, "shl", "")

    def __and__(self, other: Any) -> "Value":
        return self._binary(other, "and_", "")

    def __or__(self, other: Any) -> "Value":
        return self._binary(other, "or_", "")

    def __invert__(self) -> "Value":
        return self._new(self.builder.not_(self.ir))

    def __mod__(self, other: Any) -> "Value":
        return self._binary(other, "urem", "")

    def __truediv__(self, other: Any) -> "Value":
        return self._binary(other, "", "fdiv")

    def __neg__(self) -> "Value":
        return self._new(self.builder.fneg(self.ir))

    def __rsub__(self, other: Any) -> "Value":
        return self.like(other) - self

    def __rtruediv__(self, other: Any) -> "Value":
        return self.like(other) / self

    __radd__, __rmul__ = __add__, __mul__

    def compare(self, operator: str, other: Any) -> "Value":
        """False where either side is NaN."""
        test = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return self._new(test(operator, self.ir, self.like(other).ir))

    def select(self, chosen: "Value", otherwise: Any) -> "Value":
        return self._new(self.builder.select(self.ir, chosen.ir, chosen.like(otherwise).ir))

    def minimum(self, other: Any) -> "Value":
        return self.compare("<", other).select(self, other)

    def maximum(self, other: Any) -> "Value":
        return self.compare(">", other).select(self, other)

    def held(self, other: "Value") -> "Value":
        """`maximum` of vectors that are not negative, by their bits. LLVM would turn that into a slow masked store."""
        real, whole = (np.float32, np.int32) if isinstance(self.element, ir.FloatType) else (np.float64, np.int64)
        return self.reinterpret(whole).maximum(other.reinterpret(whole)).reinterpret(real)

    def is_finite(self) -> "Value":
        return (self - self).compare("==", 0)

    def sqrt(self) -> "Value":
        return self._new(call(self.builder, f"llvm.sqrt.{_mangled(self.ir.type)}", self.ir.type, self.ir))

    def convert(self, dtype: Any, unsigned: bool = False) -> "Value":
        """To a float type, or from one integer type to another."""
        target = element_type(dtype)
        kind = ir.VectorType(target, self.lanes) if self.lanes else target
        if target == self.element:
            return self
        if isinstance(target, ir.IntType):
            name = "sext" if target.width > self.element.width else "trunc"
        elif self.is_float:
            name = "fpext" if isinstance(target, ir.DoubleType) else "fptrunc"
        else:
            name = "uitofp" if unsigned else "sitofp"
        return self._new(getattr(self.builder, name)(self.ir, kind))

    def reinterpret(self, dtype: Any) -> "Value":
        """A vector's bits as another type of the same size."""
        return self._new(self.builder.bitcast(self.ir, ir.VectorType(element_type(dtype), self.lanes)))

    def splat(self, lanes: int) -> "Value":
        single = self.builder.insert_element(ir.VectorType(self.element, 1)(None), self.ir, LANE(0))
        return self._new(single).pick([0] * lanes)

    def lane(self, index: int) -> "Value":
        return self._new(self.builder.extract_element(self.ir, LANE(index)))

    def pick(self, lanes: Any, second: "Value | None" = None) -> "Value":
        """The lanes with these indices, counting on into `second`."""
        indices = list(lanes)
        mask = ir.VectorType(LANE, len(indices))(indices)
        return self._new(self.builder.shuffle_vector(self.ir, (second or self).ir, mask))

    def interleave(self, other: "Value") -> "Value":
        return self.pick([i // 2 + i % 2 * self.lanes for i in range(2 * self.lanes)], other)

    def evens(self) -> "Value":
        return self.pick(range(0, self.lanes, 2))

    def odds(self) -> "Value":
        return self.pick(range(1, self.lanes, 2))

    def swapped(self) -> "Value":
        return self.pick([i ^ 1 for i in range(self.lanes)])

    def conjugate(self) -> "Value":
        return self * (1, -1)

    def bits(self) -> "Value":
        """A vector of conditions as an index with a bit for each lane."""
        return self._new(self.builder.zext(self.builder.bitcast(self.ir, ir.IntType(self.lanes)), INDEX))

    def reduce(self, combine: Callable[["Value", "Value"], "Value"]) -> "Value":
        value = self
        while (half := value.lanes // 2) > 0:
            value = combine(value.pick(range(half)), value.pick(range(half, 2 * half)))
        return value.lane(0)


def assembled(scalars: Sequence[Value]) -> Value:
    builder, vector = scalars[0].builder, ir.VectorType(scalars[0].element, len(scalars))(None)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar.ir, LANE(lane))
    return Value(builder, vector)


def transposed(rows: Sequence[Value]) -> list[Value]:
    """A square of vectors. Shuffles are cheapest within 128 bits, so such blocks are transposed first, then moved."""
    side, element = len(rows), rows[0].element
    bits = element.width if isinstance(element, ir.IntType) else 32 if isinstance(element, ir.FloatType) else 64
    block, square = min(128 // bits, side), list(rows)
    zipped = [i - i % block + i % block // 2 + i % 2 * side for i in range(side)]
    for _round in range(block.bit_length() - 1):
        pairs = [(square[i], square[i + block // 2]) for i in range(side) if i % block < block // 2]
        square = [a.pick([i + half for i in zipped], b) for a, b in pairs for half in (0, block // 2)]
    span = block
    while span < side:
        low = [i + side - span if i & span else i for i in range(side)]
        for i in (i for i in range(side) if not i & span):
            a, b = square[i], square[i + span]
            square[i], square[i + span] = a.pick(low, b), a.pick([lane + span for lane in low], b)
        span *= 2
    return square


class Rotor:
    """A vector of interleaved complex factors, spread out once to multiply many values."""

    def __init__(self, factors: Value, conjugate: bool = False) -> None:
        self.real = factors.pick([i & ~1 for i in range(factors.lanes)])
        self.imaginary = factors.pick([i | 1 for i in range(factors.lanes)]) * ((1, -1) if conjugate else (-1, 1))

    def times(self, value: Value, plus: Value | None = None) -> Value:
        cross = value.swapped() * self.imaginary
        return value * self.real + (cross if plus is None else cross + plus)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, signature, name), arguments)


def stack_slot(builder: Any, kind: Any) -> Any:
    """In the function's first block, from which LLVM moves it to a register."""
    with builder.goto_entry_block():
        return builder.alloca(kind)


class Memory:
    """An address and an element type. Complex arrays are indexed by their parts."""

    def __init__(self, kernel: "Kernel", address: Value, dtype: Any) -> None:
        self.kernel, self.address, self.dtype = kernel, address, np.dtype(dtype)
        self.element = element_type(dtype)
        self.itemsize = self.dtype.itemsize // (2 if self.dtype.kind == "c" else 1)

    def __add__(self, offset: Any) -> "Memory":
        return Memory(self.kernel, self.address + offset * self.itemsize, self.dtype)

    def _kind(self, lanes: int) -> Any:
        return ir.VectorType(self.element, lanes) if lanes else self.element

    def _pointer(self, lanes: int) -> Any:
        return self.kernel.builder.inttoptr(self.address.ir, self._kind(lanes).as_pointer())

    def _mask(self, lanes: int, count: Value) -> Any:
        return self.kernel.iota(lanes).compare("<", count.convert(np.int32)).ir

    def load(self, lanes: int = 0, count: Value | None = None) -> Value:
        """A scalar, or `lanes` elements. Given `count`, only that many are read and the rest are zero."""
        builder, kind = self.kernel.builder, self._kind(lanes)
        if count is None:
            return Value(builder, builder.load(self._pointer(lanes), typ=kind, align=1))
        arguments = self._pointer(lanes), LANE(1), self._mask(lanes, count), kind(None)
        return Value(builder, call(builder, f"llvm.masked.load.{_mangled(kind)}.p0", kind, *arguments))

    def store(self, value: Value, count: Value | None = None) -> None:
        builder, pointer = self.kernel.builder, self._pointer(value.lanes)
        if count is None:
            builder.store(value.ir, pointer, align=1)
        else:
            arguments = value.ir, pointer, LANE(1), self._mask(value.lanes, count)
            call(builder, f"llvm.masked.store.{_mangled(value.ir.type)}.p0", ir.VoidType(), *arguments)

    def stream(self, value: Value) -> None:
        """Store an aligned vector without first fetching its cache line."""
        builder = self.kernel.builder
        store = builder.store(value.ir, self._pointer(value.lanes), align=value.lanes * self.itemsize)
        store.set_metadata("nontemporal", builder.module.add_metadata([LANE(1)]))

    def prefetch(self, ahead: Value, to_write: bool = False) -> None:
        """Start loading what lies that many bytes on. It is harmless if nothing does."""
        pointer = self.kernel.builder.inttoptr((self.address + ahead).ir, ir.IntType(8).as_pointer())
        hints = (1, 3, 1) if to_write else (0, 2, 1)  # for writing, how near the core, and as data
        call(self.kernel.builder, "llvm.prefetch.p0", ir.VoidType(), pointer, *map(LANE, hints))


class Variable:
    """A value that changes in a loop. LLVM keeps it in a register."""

    def __init__(self, initial: Value) -> None:
        self._builder = initial.builder
        self._slot = stack_slot(self._builder, initial.ir.type)
        self.value = initial

    @property
    def value(self) -> Value:
        return Value(self._builder, self._builder.load(self._slot))

    @value.setter
    def value(self, value: Value) -> None:
        self._builder.store(value.ir, self._slot)


class Kernel:
    """The stage being compiled."""

    def __init__(self, job: Value, record: type[Record], shape: Shape) -> None:
        self.builder, self.shape, self.lanes, self.real = job.builder, shape, shape.lanes, np.dtype(shape.real)
        self._job, self._names = Memory(self, job, np.int64), record.fields()
        self._fields: dict[str, Value] = {}
        body = self.builder.append_basic_block("body")
        self.builder.branch(body)
        self.builder.position_at_end(body)

    def record(self, record: type[Record], address: Value) -> dict[str, Value]:
        fields = Memory(self, address, np.int64)
        return {name: (fields + i).load() for i, name in enumerate(record.fields())}

    def __getitem__(self, field: str) -> Value:
        """A field of the job, loaded before any store so that it stays in a register."""
        if field not in self._fields:
            with self.builder.goto_entry_block():
                self._fields[field] = (self._job + self._names.index(field)).load()
        return self._fields[field]

    def report(self, field: str, value: Value) -> None:
        """Set a field of the job, for the driver and for later stages."""
        (self._job + self._names.index(field)).store(value)

    def memory(self, field: str, dtype: Any = None) -> Memory:
        return Memory(self, self[field], self.real if dtype is None else dtype)

    def index(self, number: Any) -> Value:
        return number if isinstance(number, Value) else Value(self.builder, INDEX(number))

    def full(self, pattern: Any, lanes: int = 0) -> Value:
        return Value(self.builder, ir.VectorType(element_type(self.real), lanes or self.lanes)(None)).like(pattern)

    def iota(self, lanes: int) -> Value:
        return Value(self.builder, ir.VectorType(LANE, lanes)(list(range(lanes))))

    def pair(self, memory: Memory) -> Value:
        """Two adjacent elements, repeated across a vector."""
        return memory.load(2).pick([0, 1] * (self.lanes // 2))

    def range(self, start: Any, stop: Any, step: int = 1) -> Iterator[Value]:
        """A machine loop. The Python body runs once, and must not break."""
        builder = self.builder
        counter, stop = Variable(self.index(start)), self.index(stop)
        body, end = builder.append_basic_block("loop"), builder.append_basic_block("done")
        builder.cbranch(counter.value.compare("<", stop).ir, body, end)
        builder.position_at_end(body)
        yield counter.value
        counter.value += step
        again = builder.cbranch(counter.value.compare("<", stop).ir, body, end)
        # These loops are short and unrolled by hand; more unrolling only adds prologues.
        module = builder.module
        keep = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
        loop = ir.MDValue(module, [keep], name=str(len(module.metadata)))
        loop.operands = (loop, keep)
        again.set_metadata("llvm.loop", loop)
        builder.position_at_end(end)

    def vectors(self, length: Value, lanes: int) -> Iterator[tuple[Value, Value | None]]:
        """Cover `length` elements: (offset, None) for whole vectors, then (offset, count) for the rest."""
        whole = length & -lanes
        for offset in self.range(0, whole, lanes):
            yield offset, None
        with self.when(whole.compare("<", length)):
            yield whole, length - whole

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        with self.builder.if_then(condition.ir):
            yield
