"""Turns a driver into LLVM code.

A driver is plain Python in which every value is a 64-bit integer. Numba can compile that too, but its start-up and
type inference take several seconds, which every new installation would wait for. These are all the rules:

- A driver may use `if`, `while`, `break`, `return`, `for` over a rising `range`, `min` and `max`.
- A parameter annotated with a `Record` holds its address, and so does ``cast(SomeRecord, address)``.
  ``SomeRecord()`` makes one on the stack, with its fields unset.
- Indexing an address reads or writes 64-bit integers.
- Global names are read as the driver is compiled. They are integers, primitives, or functions that keep these rules.
"""

import ast
import builtins
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple, cast

from llvmlite import ir

from .record import Record
from .simd import INDEX, stack_slot

_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Eq: "==", ast.NotEq: "!=", ast.GtE: ">=", ast.Gt: ">"}


class Primitive(NamedTuple):
    """A function that a driver may call, written as ``emit(builder, *arguments)``."""

    emit: Callable[..., Any]
    takes_place: bool = False
    """Whether its first argument is a record's field, which `emit` gets a pointer to."""


def translate(driver: Callable[..., Any], name: str) -> ir.Module:
    """A module in which the driver has that name."""
    module = ir.Module(name)
    _Translator(module, driver, name)
    return module


def _is_record(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Record)


class _Translator:
    """Adds one function to a module. It returns 0 where Python would return None."""

    def __init__(self, module: ir.Module, function: Callable[..., Any], name: str) -> None:
        code = function.__code__
        self._function = function
        self._globals = vars(builtins) | function.__globals__
        self._records = {name: kind for name, kind in inspect.get_annotations(function).items() if _is_record(kind)}
        self._loop_ends: list[ir.Block] = []

        self.translated = ir.Function(module, ir.FunctionType(INDEX, [INDEX] * code.co_argcount), name)
        self._builder = ir.IRBuilder(self.translated.append_basic_block("entry"))
        self._variables = {variable: self._builder.alloca(INDEX) for variable in code.co_varnames}
        for parameter, argument in zip(code.co_varnames, self.translated.args, strict=False):
            self._builder.store(argument, self._variables[parameter])

        definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
        self._run(cast(ast.FunctionDef, definition).body)
        self._builder.ret(INDEX(0))

    def _refusal(self, node: ast.AST) -> SyntaxError:
        return SyntaxError(f"{self._function.__name__} is a driver, and cannot use `{ast.unparse(node)}`")

    def _run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self._execute(statement)

    def _execute(self, statement: ast.stmt) -> None:
        builder = self._builder
        match statement:
            case ast.Expr(ast.Constant(str())):  # a docstring
                pass
            case ast.Expr(call):
                self._value(call)
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(sources)):
                self._assign(targets, sources)
            case ast.Assign([target], source):
                self._assign([target], [source])
            case ast.AugAssign(target, operator, source):
                self._assign([target], [ast.BinOp(target, operator, source)])
            case ast.If(test, body, otherwise):
                with builder.if_else(self._truth(self._value(test))) as (if_true, if_false):
                    with if_true:
                        self._run(body)
                    with if_false:
                        self._run(otherwise)
            case ast.While(test, body, []):
                self._loop(lambda: self._truth(self._value(test)), body)
            case ast.For(target, ast.Call(ast.Name("range"), limits), body, []):
                self._count(target, limits, body)
            case ast.Break():
                builder.branch(self._loop_ends[-1])
                builder.position_at_end(builder.append_basic_block("unreachable"))
            case ast.Return(result):
                builder.ret(self._value(result) if result else INDEX(0))
                builder.position_at_end(builder.append_basic_block("unreachable"))
            case _:
                raise self._refusal(statement)

    def _assign(self, targets: list[ast.expr], sources: list[ast.expr]) -> None:
        values = [self._value(source) for source in sources]
        for target, source, value in zip(targets, sources, values, strict=True):
            self._builder.store(value, self._place(target))
            if isinstance(target, ast.Name) and (record := self._record_in(source)):
                self._records[target.id] = record

    def _loop(self, goes_on: Callable[[], Any], body: list[ast.stmt]) -> None:
        builder = self._builder
        top, inside, end = (builder.append_basic_block(name) for name in ("top", "inside", "end"))
        builder.branch(top)
        builder.position_at_end(top)
        builder.cbranch(goes_on(), inside, end)
        builder.position_at_end(inside)
        self._loop_ends.append(end)
        self._run(body)
        self._loop_ends.pop()
        builder.branch(top)
        builder.position_at_end(end)

    def _count(self, target: ast.expr, limits: list[ast.expr], body: list[ast.stmt]) -> None:
        builder, given = self._builder, [self._value(limit) for limit in limits]
        start, stop = given[:2] if len(given) > 1 else (INDEX(0), given[0])
        step = given[2] if len(given) > 2 else INDEX(1)
        counter = stack_slot(builder, INDEX)
        builder.store(start, counter)

        def advance() -> Any:
            current = builder.load(counter)
            is_within = builder.icmp_signed("<", current, stop)
            with builder.if_then(is_within):
                builder.store(current, self._place(target))
                builder.store(builder.add(current, step), counter)
            return is_within

        self._loop(advance, body)

    def _value(self, node: ast.expr) -> Any:
        builder = self._builder
        match node:
            case ast.Constant(int(number)):
                return INDEX(int(number))
            case ast.Name() | ast.Attribute() if isinstance(number := self._global(node), int):
                return INDEX(int(number))
            case ast.Name() | ast.Attribute() | ast.Subscript():
                return builder.load(self._place(node), typ=INDEX)
            case ast.UnaryOp(ast.USub(), operand):
                return builder.neg(self._value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return builder.zext(builder.not_(self._truth(self._value(operand))), INDEX)
            case ast.BinOp(left, ast.FloorDiv() | ast.Mod() as operator, right):
                quotient, remainder = self._divmod(self._value(left), self._value(right))
                return remainder if isinstance(operator, ast.Mod) else quotient
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return getattr(builder, _OPERATORS[type(operator)])(self._value(left), self._value(right))
            case ast.Compare(left, operators, others) if all(type(each) in _COMPARISONS for each in operators):
                return self._compare([self._value(each) for each in (left, *others)], operators)
            case ast.BoolOp(operator, [first, *rest]):
                value, later = self._value(first), ast.BoolOp(operator, rest) if len(rest) > 1 else rest[0]
                if isinstance(operator, ast.And):
                    return self._choose(value, lambda: self._value(later), lambda: value)
                return self._choose(value, lambda: value, lambda: self._value(later))
            case ast.IfExp(test, chosen, otherwise):
                return self._choose(self._value(test), lambda: self._value(chosen), lambda: self._value(otherwise))
            case ast.Call(keywords=[]):
                return self._call(node)
        raise self._refusal(node)

    def _truth(self, value: Any) -> Any:
        return self._builder.icmp_signed("!=", value, INDEX(0))

    def _compare(self, values: list[Any], operators: list[ast.cmpop]) -> Any:
        builder, holds = self._builder, ir.IntType(1)(1)
        for operator, left, right in zip(operators, values, values[1:], strict=False):
            holds = builder.and_(holds, builder.icmp_signed(_COMPARISONS[type(operator)], left, right))
        return builder.zext(holds, INDEX)

    def _choose(self, test: Any, chosen: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        """Only one side runs, as the test may guard a division."""
        builder, result = self._builder, stack_slot(self._builder, INDEX)
        with builder.if_else(self._truth(test)) as (if_true, if_false):
            with if_true:
                builder.store(chosen(), result)
            with if_false:
                builder.store(otherwise(), result)
        return builder.load(result)

    def _divmod(self, dividend: Any, divisor: Any) -> tuple[Any, Any]:
        """Python rounds the quotient down, and the processor towards zero."""
        builder = self._builder
        quotient, remainder = builder.sdiv(dividend, divisor), builder.srem(dividend, divisor)
        signs_differ = builder.icmp_signed("<", builder.xor(remainder, divisor), INDEX(0))
        excess = builder.zext(builder.and_(self._truth(remainder), signs_differ), INDEX)
        return builder.sub(quotient, excess), builder.add(remainder, builder.mul(excess, divisor))

    def _call(self, call: ast.Call) -> Any:
        builder, callee = self._builder, self._global(call.func)
        if callee is cast:
            return self._value(call.args[1])
        if _is_record(callee):
            return builder.ptrtoint(stack_slot(builder, ir.ArrayType(INDEX, len(callee.fields()))), INDEX)
        if isinstance(callee, Primitive) and callee.takes_place:
            return callee.emit(builder, self._place(call.args[0]), *map(self._value, call.args[1:]))
        arguments = [self._value(argument) for argument in call.args]
        if isinstance(callee, Primitive):
            return callee.emit(builder, *arguments)
        if callee in (min, max):
            best = arguments[0]
            for other in arguments[1:]:
                best = builder.select(builder.icmp_signed("<" if callee is min else ">", other, best), other, best)
            return best
        if inspect.isfunction(callee):
            name = f"{callee.__module__}.{callee.__qualname__}"
            target = builder.module.globals.get(name) or _Translator(builder.module, callee, name).translated
            return builder.call(target, arguments)
        raise self._refusal(call)

    def _global(self, node: ast.expr) -> Any:
        """What a global name or its attribute stands for, or None."""
        match node:
            case ast.Name(name) if name not in self._variables:
                return self._globals.get(name)
            case ast.Attribute(owner, name):
                return getattr(self._global(owner), name, None)
        return None

    def _record_in(self, node: ast.expr) -> type[Record] | None:
        """The kind of record whose address this is, if any."""
        match node:
            case ast.Name(name):
                return self._records.get(name)
            case ast.Call(callee, arguments):
                kind = self._global(arguments[0] if self._global(callee) is cast else callee)
                return kind if _is_record(kind) else None
        return None

    def _place(self, node: ast.expr) -> Any:
        """A pointer to a variable, a field or an element."""
        match node:
            case ast.Name(name) if name in self._variables:
                return self._variables[name]
            case ast.Attribute(owner, name) if (record := self._record_in(owner)) and name in record.fields():
                return self._element(self._value(owner), INDEX(record.fields().index(name)))
            case ast.Subscript(owner, index):
                return self._element(self._value(owner), self._value(index))
        raise self._refusal(node)

    def _element(self, address: Any, index: Any) -> Any:
        return self._builder.gep(self._builder.inttoptr(address, INDEX.as_pointer()), [index])
