"""CSV and its relatives."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...._support import validate
from ..._facts.dates import unix_unit
from ..._facts.evidence import Candidate, Evidence
from ..._facts.stated import SECONDS
from ..._facts.time_units import find_unit
from ..._facts.timing import Stamps, weigh_rate
from ..._recording import ReadError, Recording, held, listed, pick_channels, starting_at, unique_names
from . import dialect, parsing
from .axes import Axes, find_axes, own_clocks, same_but_for_unit
from .headings import unit_of_column
from .layout import Layout, find_layout
from .scan import Scanner, scan
from .settings import stated_rates
from .text import Text
from .timeline import DATE_ORDERS, Timeline

MISSING_POLICIES = ("hold", "zero", "nan", "error")


def _layout_of(text: Text, skip_rows: int, notes: list[str]) -> Layout:
    rows = (row for row in dialect.split_rows(text.sample, text.delimiter) if row[0] > skip_rows)
    layout = find_layout(text.path, list(itertools.islice(rows, dialect.SAMPLE_ROWS)), notes)
    if text.log and text.log.labels:
        layout.names, layout.units = ["time"] * text.log.stamped + text.log.labels, [""] * len(layout.kinds)
    elif text.log:
        values = slice(text.log.stamped, layout.needed)  # a row may end with a separator
        if len(text.log.lead_names) == len(layout.names[values]) and not any(layout.names):
            layout.names[values] = text.log.lead_names
        if text.log.stamped and parsing.kind(layout.names[0]) != "text":
            layout.names[0] = "time"
    return replace(layout, lines_above=max(layout.lines_above, skip_rows))


def _choose_channels(
    layout: Layout, axes: Axes, wanted: Sequence[str | int] | None, notes: list[str]
) -> tuple[list[int], list[str]]:
    """Their columns and labels. If they have a column of time of their own, it becomes the one in `axes`."""
    columns = [i for i in range(len(layout.kinds)) if i not in axes.not_channels and layout.may_be_channel(i)]
    labels, clocks = (
        dict(zip(columns, unique_names([layout.names[i] for i in columns]), strict=True)),
        own_clocks(axes, columns),
    )
    if wanted is not None:
        columns = [columns[i] for i in pick_channels(list(labels.values()), wanted)]
    elif texts := [repr(layout.names[i] or i) for i, kind in enumerate(layout.kinds) if kind == "text"]:
        notes.append(f"left out as text: column {', '.join(texts)}")
    if clocks:
        clock = axes.time[0] if wanted is None and axes.time[0] in clocks.values() else clocks[columns[0]]
        others = [i for i in columns if not same_but_for_unit(axes.steps[clocks[i]], axes.steps[clock])]
        if others and wanted is not None:
            raise ReadError(
                f"{labels[columns[0]]!r} and {labels[others[0]]!r} have different rates; choose those of one"
            )
        if others:
            notes.append(f"left out as having another rate: {listed([labels[i] for i in others])}; see --channels")
        axes.time, columns = [clock], [i for i in columns if i not in others]
    return columns, [labels[i] for i in columns]


def _timing(
    layout: Layout, timeline: Timeline, stated: list[Candidate], unit: str | None, evidence: Evidence
) -> tuple[float | None, Stamps | None]:
    """The rate, and the timestamps in seconds."""
    stamps = timeline.stamps(notes := evidence.notes)
    if stamps is not None and not timeline.dated:
        name, label = layout.names[timeline.columns[0]], layout.units[timeline.columns[0]].strip("()[]{} -")
        unit = unit or find_unit(name, label, timeline.start, stamps, stated, notes)
        if unit:
            first_time, is_dated = timeline.start * SECONDS[unit], unix_unit(timeline.start) == unit
            stamps = replace(stamps, seconds=SECONDS[unit], first_time=first_time, is_dated=is_dated)
        else:
            stamps = None
    columns = " and ".join(repr(layout.names[column] or column) for column in timeline.columns)
    return weigh_rate(evidence, stated, stamps, f"the timestamps in column {columns}"), stamps


def read_table(
    path: str,
    channels: Sequence[str | int] | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: str | None = None,
    skip_rows: int = 0,
) -> Recording:
    missing = missing and validate.choice("missing", missing, MISSING_POLICIES)
    time_unit = time_unit and validate.choice("time_unit", time_unit, SECONDS)
    date_order = date_order and validate.choice("date_order", date_order, DATE_ORDERS)
    notes: list[str] = []
    text = Text(path, encoding, delimiter, decimal, notes)
    layout = _layout_of(text, validate.integer("skip_rows", skip_rows, 0), notes)
    decimal = dialect.find_decimal(layout.numbers(), decimal)

    axes = find_axes(layout, decimal, time_column, notes)
    columns, labels = _choose_channels(layout, axes, channels, notes)
    if not columns:
        raise ReadError(f"{path} has a time column and nothing else; to analyse it, give --time-column none")
    timeline = Timeline(axes.time, bool(axes.time) and layout.kinds[axes.time[0]] == "date", date_order)
    spool, gaps = scan(Scanner(layout, text, decimal, columns, labels, timeline, notes))
    kept = gaps.report(labels, missing, channels is not None, notes)
    stated, evidence = stated_rates(layout.settings(), text.delimiter, decimal), Evidence(notes)
    fs, stamps = _timing(layout, timeline, stated, time_unit, evidence)

    def reader(length: int) -> Iterator[np.ndarray]:
        last = gaps.first_values[kept]
        for first in range(0, spool.rows, length):
            block = spool.read(first, min(first + length, spool.rows))
            block = block if len(kept) == spool.width else block[:, kept]
            if missing in ("hold", "zero") and not (finite := np.isfinite(block)).all():
                block = held(block, last, ~finite) if missing == "hold" else np.where(finite, block, 0)
            last = block[-1].copy()
            yield block

    names = tuple(labels[i] for i in kept)
    units = tuple(unit_of_column(layout.names[columns[i]], layout.units[columns[i]]) for i in kept)
    recording = Recording(path, (len(kept),), spool.rows, reader, fs, names, notes=notes, _times=stamps)
    recording = replace(recording, units=units if any(units) else None, findings=tuple(evidence.findings))
    recording = replace(recording, _gaps=evidence.gaps, _stand_ins=None if missing else gaps.first_values[kept])
    return recording if stamps is None else starting_at(recording, stamps.first_time, stamps.is_dated)
