"""Where things are in a table: the first row of data, and the columns' kinds and names."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from ..._facts.time_units import is_named_as_time
from ..._recording import ReadError
from . import parsing
from .dialect import Row
from .headings import find_headings, unit_in
from .parsing import is_comment, width_of
from .settings import mark_settings


@dataclass
class Layout:
    lines_above: int
    """The data."""
    names: list[str]
    units: list[str]
    kinds: list[str]
    """By column: "number", "date", "text", "setting", or "missing" if the sample has nothing in it."""
    needed: int
    """The number of cells in a whole row."""
    preamble: list[list[str]]
    data: list[Row]
    units_in_cells: dict[int, str]

    def may_be_channel(self, column: int) -> bool:
        """A named column may start empty, unless it is a place for comments or heads a single setting."""
        if self.kinds[column] != "missing":
            return self.kinds[column] == "number"
        spare = re.fullmatch(r"(?i)|comments?|x_value", self.names[column])
        return not spare and not parsing.is_number(self.units[column])

    def settings(self) -> list[list[str]]:
        """The rows above the data, and then what stands beside its first rows."""
        side = [column for column, kind in enumerate(self.kinds) if kind == "setting"]
        beside = [[row[column] for column in side if column < len(row)] for _, row in self.data[:100] if side]
        return [*self.preamble, [], *beside]

    def numbers(self) -> Iterator[tuple[int, str]]:
        """The sample's cells in the columns of numbers, each with its line."""
        columns = [i for i, kind in enumerate(self.kinds) if kind == "number"]
        return ((line, row[i]) for line, row in self.data for i in columns if i < len(row))


def is_status(row: list[str], kinds: list[str]) -> bool:
    """Whether it is a message among the rows, and not a row with a bad cell or the header of something else."""
    wanted = [column for column, kind in enumerate(kinds) if kind in ("number", "date")]
    found = Counter(parsing.kind(row[column]) for column in wanted if column < len(row))
    text = " ".join(cell for cell in row if parsing.kind(cell) == "text")
    if not re.search(r"[^\W\d]{2}|([^\w\s])\1\1", text) or found["number"] > found["text"]:
        return False
    if not wanted[-1] < width_of(row) <= len(kinds):
        return True
    if found["number"] == found["text"]:
        return " " in row[0] and parsing.kind(row[0]) == "text" != kinds[0]
    is_sentence = re.search(r"[!:.]|[a-z]{3} [a-z]{3}", text) and not any(map(is_named_as_time, row))
    return bool(len(wanted) == 1 or found["number"] or found["date"] or is_sentence)


def _column_kinds(rows: list[list[str]]) -> list[str]:
    """From the later rows that start or end with data, which no title reaches."""
    kinds = [[parsing.kind(cell) for cell in row] for row in rows[-60:] if not is_comment(row)]
    kinds = [row for row in kinds if {"number", "date"} & set(row)]
    kinds = kinds[len(kinds) // 2 :]
    usual = Counter(map(len, kinds)).most_common(1)
    columns = [
        Counter(row[i] for row in kinds if i < len(row) and row[i] != "missing")
        for i in range(usual[0][0] if usual else 0)
    ]
    return [column.most_common(1)[0][0] if column else "missing" for column in columns]


def _units_in_cells(rows: list[list[str]]) -> dict[int, str]:
    """The columns whose numbers all end with one unit, as "0.01 s" does."""
    found: dict[int, Counter[str]] = defaultdict(Counter)
    later = rows[len(rows) // 2 :][-30:]
    for column, cell in (place for row in later for place in enumerate(row)):
        if unit := unit_in(cell):
            found[column][unit] += 1
    commonest = {column: units.most_common(1)[0] for column, units in found.items()}
    return {column: unit for column, (unit, count) in commonest.items() if count > 0.8 * len(later)}


def without_units(row: list[str], units: dict[int, str]) -> list[str]:
    for column, unit in units.items():
        if column < len(row) and parsing.is_number(bare := row[column].removesuffix(unit).rstrip()):
            row[column] = bare
    return row


def _is_data(row: list[str], kinds: list[str], beside_settings: bool = False) -> bool:
    wanted = [(i, kind) for i, kind in enumerate(kinds) if kind in ("number", "date")]
    if is_comment(row) or len(row) <= wanted[-1][0]:
        return False
    if kinds[0] == "missing" and parsing.kind(row[0]) == "text" and not beside_settings:  # a key, above its values
        return False
    found = [(parsing.kind(row[i]), kind) for i, kind in wanted]
    return all(got in (kind, "missing") for got, kind in found) and any(got == kind for got, kind in found)


def _is_message(row: list[str], kinds: list[str]) -> bool:
    """Near the top, where a header may stand too."""
    return is_status(row, kinds) and not any(map(is_named_as_time, row))


def _numbered_header(rows: list[list[str]]) -> bool:
    """Whether the first row is 0, 1, 2... or 1, 2, 3... above numbers written another way, as pandas saves."""
    cells = [cell for cell in rows[0] if cell]
    counting = any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))
    whole_below = any(row[width_of(row) - 1].lstrip("+-").isdigit() for row in rows[1:20])
    return counting and len(cells) > 1 and len(rows) > 2 and not whole_below


def _has_number(row: list[str], kinds: list[str]) -> bool:
    return any(kind == parsing.kind(cell) == "number" for cell, kind in zip(row, kinds, strict=False))


def find_layout(path: str, sample: list[Row], notes: list[str]) -> Layout:
    rows = [[parsing.clean(cell) for cell in cells] for _, cells in sample]
    in_cells = _units_in_cells(rows)
    kinds = _column_kinds(rows := [without_units(row, in_cells) for row in rows])
    if "number" not in kinds:
        raise ReadError(f"{path} has no rows of numbers; if it is a table, give --delimiter or --encoding")
    flags = (_is_data(row, kinds) for row in rows)
    first = next((i for i, is_data in enumerate(flags) if is_data), None)
    if first is None:
        raise ReadError(f"{path} has no row with all its numbers; if it is a table, give --delimiter")
    while first and kinds[:2] == ["missing"] * 2 and _is_data(rows[first - 1], kinds, beside_settings=True):
        first -= 1
    # A lone row of numbers above the header belongs to the preamble.
    while first + 2 < len(rows) and not any(parsing.kind(cell) == "number" for cell in rows[first + 1]):
        following = next((i for i in range(first + 1, len(rows)) if _is_data(rows[i], kinds)), None)
        if following is None or is_comment(rows[first + 1]) or all(map(parsing.is_missing, rows[first + 1])):
            break
        if len(kinds) > 1 and all(_is_message(row, kinds) for row in rows[first + 1 : following]):
            break
        first = following
    first += _numbered_header(rows[first:])
    # Numbers just above the data, under a header or beside a date, are a first row with a bad cell, to be reported.
    if first and len(rows[first - 1]) >= len(kinds) and _has_number(rows[first - 1], kinds):
        under_a_header = first > 1 and len(rows[first - 2]) >= len(kinds) and not _has_number(rows[first - 2], kinds)
        if under_a_header or kinds[0] == parsing.kind(rows[first - 1][0]) == "date":
            first -= 1
        elif not is_comment(rows[first - 1]):
            notes.append(f"line {sample[first - 1][0]} has numbers but is read as names; see --skip-rows")

    header, units = find_headings(rows[:first], kinds)
    data = [(line, row) for (line, _), row in zip(sample[first:], rows[first:], strict=True)]
    data = [(line, row) for line, row in data if not is_comment(row)] or data
    if width_of(header) == len(kinds) - 1 and kinds[-1] != "missing" and len(header) < len(kinds):
        header = ["", *header]  # R leaves the column of row names unnamed
    needed = max(i + 1 for i, kind in enumerate(kinds) if kind in ("number", "date"))
    kinds = mark_settings(rows[first:], header, kinds + ["missing"] * (width_of(header) - len(kinds)))
    for column, kind in enumerate(kinds):  # a channel may end before the others do
        opening = ["".join(row[column : column + 1]) for _, row in data[:8]]
        kinds[column] = "number" if kind == "missing" and all(map(parsing.is_number, opening)) else kind
    names, units = ([*row, *[""] * len(kinds)][: len(kinds)] for row in (header, units))
    units = [in_cells.get(column, unit) for column, unit in enumerate(units)]
    return Layout(sample[first - 1][0] if first else 0, names, units, kinds, needed, rows[:first], data, in_cells)
