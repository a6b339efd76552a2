"""Where things are in a table: the first row of data, the columns' names, and which column is time."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .._recording import ReadError, pick_channels
from . import parsing
from .dialect import Row

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
_UNIT_SPELLINGS = {
    "s": "s|secs?|seconds?|sekunden?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[u\xb5\u03bc]s|usecs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
}
_TIME_WORD = r"time(stamps?)?|date(time)?|elapsed|epoch|zeit(stempel)?|temps|tiempo|tempo|tijd|tid|czas|uptime"
_BARE_TIME = r"t|ts|seconds?|secs?|ms|millis|milliseconds?|micros"
_INDEX = r"|index|idx|sample( ?(no|nr|number|index))?s?|sequence|seq|record|row|count(er)?|frame|scan|n[or]?|unnamed 0"
_UNIT = (
    r"[(\[{].*[)\]}]|[munpkM\xb5\u03bc]?(V|A|s|g|m|T|Pa|Hz|N|W|bar|Ohm)|m/s(\^?2|\xb2)?|"
    r"(deg|rad)(/s)?|\xb0.?|deg ?[CF]|%|"
    r"(?i:volts?|amps?|amperes?|seconds?|sec|sequence|counts?|newtons?|units?|"
    r"a\.?u\.?|db\w?|rpm|psi|ppm|smp|avg|ts|rn|-)"
)
_INTERVAL_KEY = r"delta[ _]?[xt]|(x ?)?increment|(sampl\w+ |time )(interval|period|step)|dt"
_RATE_KEY = r"sampl\w+[ _]?(frequency|rate)|fs"


@dataclass
class Layout:
    first_line: int
    header: list[str]
    """The header's cells, to know it if it comes again."""
    names: list[str]
    units: list[str]
    kinds: list[str]
    """By column: "number", "date", "text", or "missing" if the sample has nothing in it."""
    needed: int
    """The number of cells in a whole row."""
    preamble: list[list[str]]
    data: list[Row]

    def may_be_channel(self, column: int) -> bool:
        """A named column may start empty, unless it is a place for comments or heads a single setting."""
        if self.kinds[column] != "missing":
            return self.kinds[column] == "number"
        spare = re.fullmatch(r"(?i)|comments?|x_value", self.names[column])
        return not spare and not parsing.is_number(self.units[column])


def _width(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def is_comment(cells: list[str]) -> bool:
    return cells[0].lstrip().startswith(("#", "%", "//")) and not parsing.is_missing(cells[0].strip())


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


def _is_data(row: list[str], kinds: list[str]) -> bool:
    wanted = [(i, kind) for i, kind in enumerate(kinds) if kind in ("number", "date")]
    if is_comment(row) or len(row) <= wanted[-1][0]:
        return False
    if kinds[0] == "missing" and parsing.kind(row[0]) == "text":  # a key, above an unused first column
        return False
    found = [(parsing.kind(row[i]), kind) for i, kind in wanted]
    return all(got in (kind, "missing") for got, kind in found) and any(got == kind for got, kind in found)


def _numbered_header(rows: list[list[str]]) -> bool:
    """Whether the first row is 0, 1, 2... or 1, 2, 3... above numbers written another way, as pandas saves."""
    cells = [cell for cell in rows[0] if cell]
    counting = any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))
    whole_below = any(row[_width(row) - 1].lstrip("+-").isdigit() for row in rows[1:20])
    return counting and len(cells) > 1 and len(rows) > 2 and not whole_below


def _headings(preamble: list[list[str]], kinds: list[str]) -> tuple[list[str], list[str]]:
    """The rows of names and of units, either of which may be absent."""
    columns = [i for i, kind in enumerate(kinds) if kind in ("number", "date")]
    above: list[list[str]] = []
    for row in reversed(preamble):
        if is_comment(row):
            row = [row[0].lstrip("#%/ "), *row[1:]]
            row = row[1:] if not row[0] and len(row) > len(kinds) else row
        filled = sum(i < len(row) and bool(row[i]) for i in columns)
        in_units = all(re.fullmatch(_UNIT, row[i]) for i in columns if i < len(row) and row[i])
        if filled > len(columns) / 2 or (filled and (in_units or (len(row) >= len(kinds) and not above))):
            above.append(row)
            if not in_units:
                break
        elif above or not (len(row) == 1 or filled == 0):
            break
    if not above:
        return [], []
    return above[-1], above[-2] if len(above) > 1 else []


def _has_number(row: list[str], kinds: list[str]) -> bool:
    return any(kind == parsing.kind(cell) == "number" for cell, kind in zip(row, kinds, strict=False))


def find_layout(path: str, sample: list[Row], notes: list[str]) -> Layout:
    rows = [[parsing.clean(cell) for cell in cells] for _, cells in sample]
    kinds = _column_kinds(rows)
    if "number" not in kinds:
        raise ReadError(f"{path} has no rows of numbers; if it is a table, give --delimiter or --encoding")
    flags = (_is_data(row, kinds) for row in rows)
    first = next((i for i, is_data in enumerate(flags) if is_data), None)
    if first is None:
        raise ReadError(f"{path} has no row with all its numbers; if it is a table, give --delimiter")
    # A lone row of numbers above the header belongs to the preamble.
    while first + 2 < len(rows) and not any(parsing.kind(cell) == "number" for cell in rows[first + 1]):
        following = next((i for i in range(first + 1, len(rows)) if _is_data(rows[i], kinds)), None)
        if following is None or is_comment(rows[first + 1]) or all(map(parsing.is_missing, rows[first + 1])):
            break
        first = following
    first += _numbered_header(rows[first:])
    # Numbers just above the data, and under a header, are a first row with a bad cell, which gets reported.
    if first and len(rows[first - 1]) >= len(kinds) and _has_number(rows[first - 1], kinds):
        if first > 1 and len(rows[first - 2]) >= len(kinds) and not _has_number(rows[first - 2], kinds):
            first -= 1
        elif not is_comment(rows[first - 1]):
            notes.append(f"line {sample[first - 1][0]} has numbers but is read as names; see --skip-rows")

    header, units = _headings(rows[:first], kinds)
    data = [(line, row) for (line, _), row in zip(sample[first:], rows[first:], strict=True)]
    if _width(header) == len(kinds) - 1 and kinds[-1] != "missing" and len(header) < len(kinds):
        header = ["", *header]  # R leaves the column of row names unnamed
    needed = max(i + 1 for i, kind in enumerate(kinds) if kind in ("number", "date"))
    kinds += ["missing"] * (_width(header) - len(kinds))
    names, units = ([*row, *[""] * len(kinds)][: len(kinds)] for row in (header, units))
    return Layout(sample[first][0], header, names, units, kinds, needed, rows[:first], data)


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower())).replace("time stamp", "timestamp")


def unit_of(*labels: str) -> str | None:
    """The unit of time that a column's name or its unit ends with."""
    for words in map(_words, labels):
        for unit, spellings in _UNIT_SPELLINGS.items():
            if re.search(rf"(^| )({spellings})$", words):
                return unit
    return None


def _named_as_time(name: str, unit: str) -> bool:
    words = _words(name)
    bare = re.fullmatch(rf"({_BARE_TIME})( \w+)?", words) and (" " not in words or unit_of(name))
    return bool(re.search(rf"(^| )({_TIME_WORD})( |$)", words) or bare or unit_of(unit))


def find_axes(layout: Layout, decimal: str, given: str | int | None, notes: list[str]) -> tuple[list[int], list[int]]:
    """The columns that give the time (a date and a clock may be two), and those that are no channel."""
    if given == "none":
        return [], []

    def steps(column: int) -> np.ndarray:
        cells = (row[column] for _, row in layout.data if column < len(row))
        return np.diff([value for cell in cells if (value := parsing.number(cell, decimal)) is not None])

    dates = [i for i, kind in enumerate(layout.kinds) if kind == "date"]
    times, indices = [], []
    numbers = [i for i, kind in enumerate(layout.kinds) if kind == "number"]
    for column in numbers if len(numbers) > 1 or dates else ():
        name, unit = layout.names[column], layout.units[column]
        named_time = _named_as_time(name, unit)
        if not (named_time or column == numbers[0] or (name and re.fullmatch(_INDEX, _words(name)))):
            continue
        step = steps(column)
        if named_time and (not len(step) or np.mean(step >= 0) > 0.9 or (column == 0 and np.mean(step <= 0) > 0.9)):
            times.append(column)
        elif len(step) and np.mean(step == 1) > 0.9:
            indices.append(column)
            if not (re.fullmatch(_INDEX, _words(name)) or re.fullmatch(_INDEX, _words(unit) or "?")):
                notes.append(f"column {name!r} counts up and is taken as an index; see --time-column")
        elif column == 0 and given is None and not dates and len(step) > 2 and step.min() > 0:
            if np.mean(np.abs(step - np.median(step)) < 0.35 * np.median(step)) > 0.9:
                times.append(column)
                notes.append("the first column rises evenly and is taken as time; --time-column none keeps it")
    if given is not None:
        chosen = pick_channels(layout.names, [given])
        return chosen, [*chosen, *dates, *indices]

    example = layout.data[0][1]
    clocks = [i for i in dates if parsing.has_clock(example[i])]
    days = [i for i in dates if i not in clocks]
    if clocks and not (times and not steps(times[0]).min(initial=1) <= 0):
        dated = parsing.instant(example[clocks[0]] or "0:00") or (0,)
        chosen = clocks[:1] + (days[:1] if dated[0] == 0 else [])
    else:
        chosen = times[:1] or days[:1]
    for column in {*times, *dates} - set(chosen):
        notes.append(f"column {layout.names[column]!r} also looks like time and is left out; see --time-column")
    return chosen, [*times, *dates, *indices]


def declared_rate(layout: Layout, decimal: str) -> float | None:
    """A rate or an interval that the preamble states, beside its key or below it."""
    for row, below in zip(layout.preamble, [*layout.preamble[1:], []], strict=False):
        for column, cell in enumerate(row):
            stated = re.fullmatch(r"[#% ]*([\w ]+?)\s*(?:[(\[](\w+)[)\]])?\s*(?:[=:]\s*([-+\d.,eE]+)?\s*(\w+)?)?", cell)
            if not stated or not re.fullmatch(f"{_INTERVAL_KEY}|{_RATE_KEY}", stated[1].lower()):
                continue
            candidates = [stated[3] or "", *row[column + 1 : column + 2], *below[column : column + 1]]
            value = next(filter(None, (parsing.number(text, decimal) for text in candidates)), 0)
            unit = stated[2] or stated[4] or ""
            if re.fullmatch(_RATE_KEY, stated[1].lower()):
                value *= {"": 1, "hz": 1, "khz": 1e3, "mhz": 1e6 * (unit[:1] == "M"), "ghz": 1e9}.get(unit.lower(), 0)
            elif value:
                value = 1 / value / SECONDS[unit_of(unit) or "s"] if unit_of(unit) or not unit else 0
            if value > 0:
                return float(f"{value:.12g}")
    return None
