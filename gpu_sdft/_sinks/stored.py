"""An answer or a track as a Zarr store or a CSV file. docs/formats.md describes them."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._answer import answer as answers
from .._answer.interval import Interval, record_of
from .._answer.looks import LISTED
from .._answer.remarks import PEAK_KEYS
from .._design.design import Design
from .._measure.peaks import Peaks
from .._measure.spectrum import Spectrum
from .._pipeline.figures import FIGURES, Record
from .._support import validate
from .._support.atomic import PathLike, check_writable
from .._support.errors import require
from .._support.wording import OptionError
from ..io._recording import Recording, frequency_unit, is_timed, time_unit
from ..io._writers.store import Store, Variable, Variables, channel_variables
from ..io._writers.table import Table, as_text
from ..io._writers.targets import CHANNEL_ARRAYS, SHARED, Format, check_not_source, check_target, writing_result
from .cells import json_values

_PEAK_UNITS = dict(zip((*Peaks._fields, "remark"), ("{hertz}", "{unit}", "", "{hertz}", "{hertz}", ""), strict=True))
_LONGEST_CELL = 120_000  # characters. Python's csv module refuses one of over 131,072

Columns = dict[str, Any]


def _format(name: str, attributes: str, arrays: str) -> Format:
    figures = " ".join(figure.stored for figure in FIGURES.values())
    spectra = "frequency power cross coherence response percentile power_percentile"
    peaks = f"overall_fundamental peak (channel_)?peak_({'|'.join(_PEAK_UNITS)})"
    return Format(
        f"gpu-sdft {name}",
        1,
        f"{SHARED} unit start detrend frequency_unit {attributes}",
        f"{CHANNEL_ARRAYS} {figures} band {spectra} {peaks} {arrays}",
    )


_answer_format = partial(_format, "answer", "frames", "moving")
_track_format = partial(_format, "track", "every", "time date frames")


def _is_table(path: PathLike) -> bool:
    return validate.choice("type of file", Path(path).suffix.lower(), (".zarr", ".csv")) == ".csv"


def _attributes(kind: Format, recording: Recording, design: Design, hop: int, detrend: str | None) -> dict[str, Any]:
    found = kind.header() | {"design": json.dumps(design.to_dict()), "hop": hop, "detrend": str(detrend)}
    found["frequency_unit"] = frequency_unit(recording, design.fs)
    stated = {"unit": recording.unit, "start": None if recording.start is None else str(recording.start)}
    return found | {name: value for name, value in stated.items() if value}


def _figure_variables(record: Record, figures: dict[str, np.ndarray]) -> Variables:
    is_video, words, found = record.recording.is_video, record.words, {}
    dimensions, shape = (("y", "x"), record.recording.shape) if is_video else (("channel",), (-1,))
    for key, values in figures.items():
        figure, shaped = FIGURES[key], values.reshape(*shape, *values.shape[1:])
        along = (figure.along,) if figure.along else ()
        found[figure.stored] = Variable(dimensions + along, figure.as_stored(shaped), figure.unit.format(**words))
    return found


def _figure_columns(record: Record, figures: dict[str, np.ndarray]) -> Columns:
    words = record.words
    return {
        FIGURES[key].heading.format(label=label, **words): column
        for key, values in figures.items()
        for label, column in zip(record.labels(FIGURES[key].along), values.reshape(len(values), -1).T, strict=True)
    }


def _axes(record: Record, spectrum: Spectrum | None) -> Variables:
    found = channel_variables(record.recording)
    if record.bands is not None:
        found["band"] = Variable(("band",), np.array(record.labels("band")))
    if record.spectrum.percentiles:
        found["percentile"] = Variable(("percentile",), np.array(record.spectrum.percentiles))
    if spectrum:
        found["frequency"] = Variable(("frequency",), spectrum.freqs, record.words["hertz"])
    return found


def _spectra(record: Record, spectrum: Spectrum, with_power: bool = True) -> Variables:
    recording, design, square = record.recording, spectrum.design, record.words["square"]
    dimensions = ("y", "x", "frequency") if recording.is_video else ("channel", "frequency")
    shape = (*recording.shape, -1) if recording.is_video else (-1, len(spectrum.freqs))
    square += "/Hz" * bool(square and design.scaling == "density" and is_timed(recording, design.fs))
    units = {"power": square} if with_power else {}
    units |= {} if spectrum.cross is None else {"cross": square, "coherence": "", "response": ""}
    found = {name: Variable(dimensions, getattr(spectrum, name).reshape(shape), unit) for name, unit in units.items()}
    if with_power and spectrum.percentiles:
        stacked = np.stack([spectrum.percentile(each).reshape(shape) for each in spectrum.percentiles])
        found["power_percentile"] = Variable(("percentile", *dimensions), stacked, square)
    return found


def _peak_lists(answer: answers.Answer, words: dict[str, str]) -> Variables:
    """The whole recording's and each channel's, padded to one length with NaN or with no words."""
    lists = {"peak": [answer.listing()]}
    if not answer.summary.recording.is_video:
        lists["channel_peak"] = [answer.listing(index) for index in range(answer.summary.first_sample.size)]
    found = {"peak": Variable(("peak",), np.arange(LISTED))}
    found["overall_fundamental"] = Variable((), np.array(answer.fundamental_hz, float), words["hertz"])
    for prefix, listings in lists.items():
        for (name, unit), key in zip(_PEAK_UNITS.items(), PEAK_KEYS, strict=True):
            blank = "" if name == "remark" else np.nan
            rows = [[blank if peak[key] is None else peak[key] for peak in listing] for listing in listings]
            values = np.array([row + [blank] * (LISTED - len(row)) for row in rows])
            dimensions, values = (("peak",), values[0]) if prefix == "peak" else (("channel", "peak"), values)
            found[f"{prefix}_{name}"] = Variable(dimensions, values, unit.format(**words))
    return found


def _rows_by_bin(record: Record, spectrum: Spectrum) -> Columns:
    spectra = {"power": spectrum.power} | {f"percentile {q:g}": spectrum.percentile(q) for q in spectrum.percentiles}
    if spectrum.response is not None:
        spectra |= {"gain": np.abs(spectrum.response), "phase (degrees)": np.angle(spectrum.response, deg=True)}
        spectra["coherence"] = spectrum.coherence
    return {f"frequency ({record.words['hertz']})": spectrum.freqs} | {
        as_text(f"{channel} {name}"): row
        for name, rows in spectra.items()
        for channel, row in zip(record.recording.channel_names, rows.reshape(-1, len(spectrum.freqs)), strict=True)
    }


def _rows_by_pixel(record: Record, figures: dict[str, np.ndarray], moving: np.ndarray) -> Columns:
    y, x = np.indices(moving.shape).reshape(2, -1)
    leading = "frequency_hz", "tone_amplitude", "phase_degrees", "band_power"  # which have always been in these places
    first = {key: figures[key] for key in leading if key in figures}
    return {"y": y, "x": x, "moving": moving.ravel()} | _figure_columns(record, first | figures)


def check_answer_path(path: PathLike, source: str | Sequence[str] = "") -> None:
    """Find out before the work, not after it, that the answer for the file `source` cannot be saved at `path`.

    >>> check_answer_path("answer.csv")
    >>> check_answer_path("answer.doc")
    Traceback (most recent call last):
    ValueError: ...
    """
    if not _is_table(path):
        require("zarr", "cli")
    check_not_source(path, source)
    check_writable(path, partial(check_target, kind=_answer_format()))


def save_answer(answer: answers.Answer, path: PathLike, bands: Any = None) -> None:
    """Write the averaged result, its peaks or maps, and the power in any `bands`, to a .zarr or .csv path.

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> save_answer(find_answer(summarize(open_recording("hum.npy", fs=1000), Design(200, fs=1000))), "answer.zarr")
    >>> import zarr
    >>> zarr.open_group("answer.zarr")["power"].shape
    (1, 101)
    """
    summary, record, kind = answer.summary, answers.record_of(answer, bands), _answer_format()
    recording, figures = summary.recording, record.figures()
    attributes = _attributes(kind, recording, summary.design, summary.hop, summary.detrend) | {"frames": summary.frames}
    if recording.is_video:
        figures["phase_degrees"] = np.degrees(answer.phase_map).ravel()
    if _is_table(path):
        attributes |= {"fundamental_hz": answer.fundamental_hz, "peaks": answer.listing()}
    content: Any
    if not _is_table(path):
        content = _axes(record, summary.spectrum) | _spectra(record, summary.spectrum)
        content |= _figure_variables(record, figures) | _peak_lists(answer, record.words)
        content |= {"moving": Variable(("y", "x"), summary.moving)} if recording.is_video else {}
    elif recording.is_video:
        content = _rows_by_pixel(record, figures, summary.moving).items()
    else:
        content = _rows_by_bin(record, summary.spectrum).items()
        by_key = {key: json_values(values) for key, values in figures.items()}
        attributes |= {"channels": by_key} if len(json.dumps(attributes | by_key)) < _LONGEST_CELL else {}
    writer = Table if _is_table(path) else Store
    with writing_result(path, recording, kind, lambda scratch: writer(scratch, attributes)) as write:
        write(content)


def _interval_variables(interval: Interval, spectra: bool, is_first: bool) -> Variables:
    record, recording = record_of(interval), interval.recording
    words, start = record.words, recording.start
    found = _figure_variables(record, record.figures()) | _spectra(record, interval.spectrum, spectra)
    found["time"] = Variable((), np.array(interval.time_s), time_unit(recording, interval.spectrum.design.fs))
    found["frames"] = Variable((), interval.spectrum.count.max())
    found["overall_fundamental"] = Variable((), np.array(interval.fundamental_hz), words["hertz"])
    for name, value in interval.overall._asdict().items():
        found[f"peak_{name}"] = Variable((), np.array(value, float), _PEAK_UNITS[name].format(**words))
    if start is not None:
        found["date"] = Variable((), np.array(round(interval.time_s * 1e6)), f"microseconds since {start}")
    rows = {name: Variable(("time", *each.dimensions), each.values[None], each.units) for name, each in found.items()}
    return rows | (_axes(record, interval.spectrum if spectra or record.has_reference else None) if is_first else {})


def _interval_columns(interval: Interval) -> Columns:
    """A row for each channel; for a video, one for the whole picture."""
    recording, record = interval.recording, record_of(interval, is_pooled=interval.recording.is_video)
    columns: Columns = {f"time ({time_unit(recording, interval.spectrum.design.fs)})": interval.time_s}
    if interval.date is not None:
        columns["date"] = str(interval.date)
    if not recording.is_video:
        columns["channel"] = [as_text(name) for name in recording.channel_names]
    if recording.positions is not None:
        columns["position"] = recording.positions
    return columns | _figure_columns(record, record.figures())


@contextmanager
def saving_track(
    path: PathLike,
    recording: Recording,
    design: Design,
    every: float,
    hop: int,
    detrend: str | None,
    spectra: bool = False,
) -> Iterator[Callable[[Interval], None]]:
    """Yield a function that adds an `Interval` to a .zarr or .csv path. The result appears when the block ends well.

    With `spectra`, a Zarr store also has each interval's power and percentiles.

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> recording, design = open_recording("hum.npy", fs=1000), Design(200, fs=1000, window="hann")
    >>> with saving_track("track.zarr", recording, design, every=2, hop=50, detrend="constant") as add:
    ...     for seconds, spectrum in track(recording, design, every=2, hop=50):
    ...         add(Interval(recording, seconds, spectrum))
    >>> import zarr
    >>> print(zarr.open_group("track.zarr")["time"][:])
    [1. 3. 5. 7.]
    """
    is_table, kind, is_first = _is_table(path), _track_format(), True
    if spectra and is_table:
        raise OptionError(f"--spectra does not fit the rows of {path}; save to .zarr")
    attributes = _attributes(kind, recording, design, hop, detrend) | {"every": every}

    def add(interval: Interval) -> None:
        nonlocal is_first
        write(_interval_columns(interval).items() if is_table else _interval_variables(interval, spectra, is_first))
        is_first = False

    writer = Table if is_table else Store
    with writing_result(path, recording, kind, lambda scratch: writer(scratch, attributes)) as write:
        yield add
