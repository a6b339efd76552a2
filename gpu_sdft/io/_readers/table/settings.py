"""Settings that stand above a table's data or beside it, and the rate among them."""

import re

from ..._facts.evidence import Candidate
from ..._facts.stated import claims_in, is_rate_key, rate_from, weight_of
from . import parsing
from .parsing import is_comment, width_of

_WHERE = "in the header"


def mark_settings(rows: list[list[str]], names: list[str], kinds: list[str]) -> list[str]:
    """The kinds, with the columns marked where keys and their values stand beside the first rows of data."""
    widened = kinds + ["missing"] * (max(map(width_of, rows[:3])) - len(kinds))
    names, in_settings = [*names, *[""] * len(widened)], False
    for column, kind in enumerate(widened):
        beside = [row[column : column + 2] for row in rows[:3] if len(row) > column + 1]
        keyed = widened[column : column + 2] == ["missing"] * 2 and any(
            parsing.kind(key) == "text" and value for key, value in beside
        )
        apart = column == 0 or not (names[column - 1] and names[column])
        in_settings = kind == "missing" and (in_settings or (keyed and apart))
        widened[column] = "setting" if in_settings else kind
    return widened if "setting" in widened[len(kinds) :] else widened[: len(kinds)]


def stated_rates(rows: list[list[str]], delimiter: str, decimal: str) -> list[Candidate]:
    """Each rate or interval that these rows state, beside its key or below it."""
    rates: list[Candidate] = []
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        row = [re.sub(r"(?i)^delta[ _]?x$", "dt", cell) for cell in row]  # in a table, x is time
        sentence = delimiter == " " or (row and is_comment(row))
        rates += claims_in((delimiter if sentence else "\t").join(row), _WHERE, decimal)
        for column, (key, value) in enumerate(zip(row, below, strict=False)):
            beside = "".join(row[column + 1 : column + 2])
            if len(row) > 1 and is_rate_key(key) and not re.search(r"\d", beside):
                if rate := rate_from(key, parsing.number(value, decimal) or 0):
                    rates.append(Candidate(rate, f"{key!r} {_WHERE}", weight_of(key)))
    return rates
