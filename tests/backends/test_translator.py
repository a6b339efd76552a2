"""A compiled driver must give what Python gives when it runs the same function."""

import itertools
from typing import cast

import numpy as np
import pytest

from gpu_sdft._backends.cpu.codegen import compiler
from gpu_sdft._backends.cpu.codegen.record import Record, Words
from gpu_sdft._backends.cpu.codegen.translator import translate

LIMIT = 7


class Pair(Record):
    first: int
    second: int


class Triple(Pair):
    third: int


def quotient(a, b):
    return a // b if b else LIMIT


def remainder(a, b):
    return b and a % b


def logic(a, b):
    return (a or b) * 100 + (a and b and 3) * 10 + (not a) + (-2 <= a < b != 1) * 1000


def extremes(a, b):
    return min(a, b, 2) * 100 - max(-a, b)


def swapped(a, b):
    a, b = b, a + b
    a -= 1
    return a * 3 + b


def loops(a, b):
    total, i = 0, -1
    for i in range(min(a, 9), min(b, 20), 2):
        if i < -LIMIT:
            break
        for j in range(3):
            i += j
            total += i
    while True:
        total += 1
        if total > LIMIT:
            return total * 100 + i
        elif total == -3:
            break
    return i


def _turn(pair: Pair):
    pair.first, pair.second = pair.second, -pair.first


def records(a, b):
    triple = Triple()
    triple.first, triple.second, triple.third = a, b, quotient(a, b)
    _turn(triple)
    return triple.first + 3 * triple.second + 7 * triple.third


@pytest.mark.parametrize("function", [quotient, remainder, logic, extremes, swapped, loops, records])
def test_a_driver_agrees_with_python(function):
    compiled = compiler.driver(function).call
    for a, b in itertools.product([-(2**40) - 1, -7, -3, -2, -1, 0, 1, 2, 3, 6, 2**40 + 1], repeat=2):
        assert compiled(a, b) == function(a, b), (a, b)


def running_sum(triple: Triple):
    values = cast(Words, triple.first)
    for i in range(1, triple.second):
        values[i] += values[i - 1]
    triple.third = cast(Pair, triple.first).second


def test_a_driver_reads_and_writes_arrays_and_records():
    values = np.arange(3, 9, dtype=np.int64)
    triple = np.array([(values.ctypes.data, 5, 0)], Triple.dtype())
    compiler.driver(running_sum).call(triple.ctypes.data)
    assert values.tolist() == [3, 7, 12, 18, 25, 8]
    assert triple["third"] == 7


def halved(a):
    return a / 2


def misspelt(pair: Pair):
    return pair.third


def rounded(a):
    return round(a)


@pytest.mark.parametrize(("function", "named"), [(halved, "a / 2"), (misspelt, "pair.third"), (rounded, r"round\(a\)")])
def test_what_a_driver_cannot_do_is_named(function, named):
    with pytest.raises(SyntaxError, match=f"{function.__name__} is a driver, and cannot use `{named}`"):
        translate(function, "refused")
