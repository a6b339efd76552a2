"""Recordings of optical fibres, through DASCore, which knows each maker's conventions."""

import importlib.util
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...._support.errors import LimitExceeded, install_line
from ..._errors import library
from ..._facts.timing import tidy_rate
from ..._recording import ReadError
from .contents import Array, Contents, Index, in_memory
from .nearby import Nearby

_NOT_ASKED = ("PICKLE", "DASDAE", "H5SIMPLE", "WAV", "RSF")
"""It would unpickle parts of the first three, which could run code. We read its own DASDAE as plain HDF5."""
_PIECE_BYTES = 2**25  # some of its readers go through the whole file for each piece
_MARGIN = 3  # samples
_NANOSECOND = np.timedelta64(1, "ns")


def is_installed() -> bool:
    return importlib.util.find_spec("dascore") is not None


def _format_of(dascore: Any, path: str) -> tuple[str, str] | None:
    """Each of its readers is asked by itself, as its own search would try a pickle."""
    kind = "directory" if os.path.isdir(path) else "file"
    for reader in dascore.io.FiberIO.manager.yield_fiberio(input_type=kind):
        if reader.name.upper() not in _NOT_ASKED:
            try:
                if found := reader.get_format(Path(path)):
                    return found
            except Exception:  # which is how a reader says that the file is not its own
                continue
    return None


def _unit(quantity: Any) -> str:
    return "" if quantity is None else f"{quantity:~P}".removeprefix("1 ").removeprefix("1.0 ").replace("\xb7", " ")


class _Patch:
    """One of a file's arrays of time and distance. DASCore picks a piece of it by time, not by index."""

    def __init__(self, dascore: Any, path: str, kind: tuple[str, str], described: Any) -> None:
        self._dascore, self._path, self._kind = dascore, path, kind
        self._across = next(name for name in described.dim_tuple if name != "time")
        time, self._first_place = described.coords["time"], described.coords[self._across].min
        self._start, self._step = time.min, time.step
        self._uneven_times: Any = None
        if self._step is not None and self._step == self._step:
            self._samples = round((time.max - time.min) / time.step) + 1
        else:
            self._uneven_times = self._select(**{self._across: (self._first_place,) * 2}).get_coord("time").values
            self._samples, self._step = len(self._uneven_times), np.diff(self._uneven_times).min()
        self._opening = self._piece(0, 1)
        self._lag = self._opening.get_coord("time").values[0] - self._start
        """Some of its readers date a piece a step later than they date the whole."""

    def _select(self, **ranges: Any) -> Any:
        with warnings.catch_warnings(action="ignore"):
            patches = list(self._dascore.read(self._path, *self._kind, **ranges))
        # Several may share their time, as zones of one fibre do.
        return min(patches, key=lambda each: abs(each.get_coord(self._across).min() - self._first_place))

    def _time_of(self, sample: int) -> Any:
        return self._start + sample * self._step if self._uneven_times is None else self._uneven_times[sample]

    def _piece(self, first: int, end: int) -> Any:
        """With time first, and with more on either side, as its readers round the ends of a range in several ways."""
        span = self._time_of(first) - _MARGIN * self._step, self._time_of(end - 1) + _MARGIN * self._step
        return self._select(time=span).transpose("time", self._across)

    def _read(self, index: Index) -> np.ndarray:
        first, end = index[0].start, index[0].stop
        piece = self._piece(first, end)
        misses = np.abs(piece.get_coord("time").values[: 2 * _MARGIN + 2] - (self._time_of(first) + self._lag))
        values = np.asarray(piece.data)[misses.argmin() :][: end - first, index[1]]
        if len(values) != end - first or misses.min() > self._step / 4:
            raise ValueError(f"DASCore does not give samples {first:,} to {end:,} as it lists them")
        return values

    def _rate(self) -> float:
        if isinstance(self._step, np.timedelta64):  # which DASCore rounds to a nanosecond
            return tidy_rate(1e9 / (self._step / _NANOSECOND), 1 / (self._step / _NANOSECOND))
        return 1 / float(self._step)

    def arrays(self, name: str) -> Iterator[Array]:
        opening = self._opening
        places, dtype = opening.get_coord(self._across), opening.data.dtype
        attributes: dict[str, Any] = {"units": _unit(opening.attrs.data_units)}
        if self._uneven_times is not None:
            yield in_memory(f"{name}/time", self._uneven_times)
        else:
            attributes |= {"sample_rate": self._rate(), "start_time": self._start}
        shape = self._samples, len(places)
        piece = max(min(_PIECE_BYTES // (shape[1] * dtype.itemsize), shape[0]), 1), shape[1]
        yield Array(f"{name}/data", shape, dtype, self._read, attributes, ("time", "distance"), piece)
        if self._across in ("distance", "depth"):
            yield replace(in_memory(f"{name}/distance", places.values), attributes={"units": _unit(places.units)})


def _through_dascore(path: str) -> Contents | None:
    with warnings.catch_warnings(action="ignore"):
        dascore = library("dascore", path, "a fibre's or a seismic recording", "das")
        if not (kind := _format_of(dascore, path)):
            return None
        patches = dascore.scan(path, *kind, progress=None)
    stored = sum(each.stat().st_size for each in (Path(path), *Path(path).rglob("*")))
    contents = Contents(path, f"a {kind[0]} file", stored, read_by=f"DASCore's reader of {kind[0]} {kind[1]}")
    usable = [each for each in patches if len(each.dim_tuple) == 2 and "time" in each.dim_tuple]
    if not usable:
        raise ValueError("it finds no array of time and distance")
    for number, described in enumerate(usable):
        for array in _Patch(dascore, path, kind, described).arrays(f"patch {number}"):
            contents.add(array)
    return contents


def contents_of(path: str) -> Contents:
    """Of a file that only DASCore may know."""
    with Contents(path, "a fibre's or a seismic recording", 0).reporting_damage():
        if contents := _through_dascore(path):
            return contents
    raise ReadError(f"{path} is not a table or another known format; for raw samples, give --raw, such as s16 or cu8")


def in_place_of(nearby: Nearby, dataset: str | None) -> Nearby:
    """DASCore's view of a container, if it has one. It takes seconds to import, so only likely ones are tried."""
    contents = nearby.contents
    is_ours = (
        contents.read_by or not contents.dascore_may_know or not (dataset is None or re.match(r"patch \d", dataset))
    )
    if is_ours or not nearby.may_be_fibre:
        return nearby
    if not is_installed():
        if nearby.is_fibre:
            contents.notes.append(
                "it looks like a fibre's recording, whose maker's conventions may be missed; see gpu-sdft info, "
                f"or add gpu-sdft[das]: {install_line('das')}"
            )
        return nearby
    try:
        theirs = _through_dascore(contents.path)
    except LimitExceeded:
        raise
    except Exception as error:  # its readers assert what a file of that make should hold
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        contents.notes.append(f"DASCore cannot read it ({cause}), so it is read as a plain file")
        return nearby
    return nearby if theirs is None else Nearby(theirs)
