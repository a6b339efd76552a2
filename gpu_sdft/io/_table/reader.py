"""CSV and its relatives."""

import io
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ..._support import validate
from .._recording import ReadError, Recording, held, pick_channels
from .._timing import rate_of
from . import dialect
from .layout import SECONDS, declared_rate, find_axes, find_layout, is_comment, unit_of
from .scan import Scanner, scan
from .timeline import DATE_ORDERS, Timeline

MISSING_POLICIES = ("hold", "zero", "nan", "error")


def _unique(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    labels = []
    for index, name in enumerate(names):
        name = " ".join(name.split()) or f"ch{index}"
        seen[name] += 1
        labels.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return labels


def _sample(path: str, encoding: str) -> str:
    with open(path, encoding=encoding, errors="replace", newline="") as file:
        text = file.read(dialect.SAMPLE_BYTES) + "".join(itertools.islice(file, 50))
    return text.lstrip("\ufeff")


def read_table(
    path: str,
    channels: Sequence[str | int] | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: str = "hold",
    skip_rows: int = 0,
) -> Recording:
    missing = validate.choice("missing", missing, MISSING_POLICIES)
    time_unit = time_unit and validate.choice("time_unit", time_unit, SECONDS)
    date_order = date_order and validate.choice("date_order", date_order, DATE_ORDERS)
    skip_rows = validate.integer("skip_rows", skip_rows, 0)
    notes: list[str] = []
    encoding = dialect.find_encoding(path, encoding, notes)
    sample = _sample(path, encoding)
    delimiter = dialect.find_delimiter(path, sample, delimiter, decimal, notes)
    rows = dialect.split_rows(io.StringIO(sample, newline=""), delimiter)
    rows = (row for row in rows if row[0] > skip_rows)
    layout = find_layout(path, list(itertools.islice(rows, dialect.SAMPLE_ROWS)), notes)
    numeric = [i for i, kind in enumerate(layout.kinds) if kind == "number"]
    numbers = ((line, row[i]) for line, row in layout.data for i in numeric if i < len(row) and not is_comment(row))
    decimal = dialect.find_decimal(numbers, decimal)

    axes, not_channels = find_axes(layout, decimal, time_column, notes)
    columns = [i for i in range(len(layout.kinds)) if i not in not_channels and layout.may_be_channel(i)]
    labels = _unique([layout.names[i] for i in columns])
    if channels is not None:
        chosen = pick_channels(labels, channels)
        columns, labels = [columns[i] for i in chosen], [labels[i] for i in chosen]
    elif texts := [repr(layout.names[i] or i) for i, kind in enumerate(layout.kinds) if kind == "text"]:
        notes.append(f"left out as text: column {', '.join(texts)}")
    if not columns:
        raise ReadError(f"{path} has a time column and nothing else; to analyse it, give --time-column none")
    unit = time_unit or (unit_of(layout.names[axes[0]], layout.units[axes[0]]) if axes else None)
    timeline = Timeline(axes, bool(axes) and layout.kinds[axes[0]] == "date", unit, date_order)
    scanner = Scanner(layout, decimal, columns, labels, timeline, notes)

    with open(path, encoding=encoding, errors="replace", newline="") as file:
        body = (row for row in dialect.split_rows(_without_mark(file), delimiter) if row[0] >= layout.first_line)
        spool, gaps = scan(scanner, body)
    kept = gaps.report(labels, missing, channels is not None, notes)
    times = timeline.seconds(notes)
    fs = declared_rate(layout, decimal) if times is None else rate_of(times, notes)

    def reader(length: int) -> Iterator[np.ndarray]:
        last = gaps.first_values[kept]
        for block in spool.blocks(length):
            block = block[:, kept]
            if missing != "nan" and not np.isfinite(block).all():
                block = (
                    held(block, last, ~np.isfinite(block))
                    if missing == "hold"
                    else np.nan_to_num(block, posinf=0, neginf=0)
                )
            last = block[-1]
            yield block

    names = tuple(labels[i] for i in kept)
    return Recording(path, (len(kept),), spool.rows, reader, fs, names, notes=notes, _times=times)


def _without_mark(lines: Iterator[str]) -> Iterator[str]:
    return itertools.chain([next(lines, "").lstrip("\ufeff")], lines)
