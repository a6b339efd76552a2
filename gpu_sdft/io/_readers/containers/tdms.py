"""TDMS. A group's channels are one recording."""

import os
import threading
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._errors import library, logs_as_notes
from ..._facts.time_units import is_named_as_time
from .contents import OPENING_VALUES, Array, Contents, Cursor

_KIND = "a TDMS file"


def _array(group: str, channel: Any, lock: threading.Lock) -> Array:
    def pieces() -> Iterator[np.ndarray]:
        chunks = channel.data_chunks()
        while True:
            with lock:  # the channels share one open file
                chunk = next(chunks, None)
            if chunk is None:
                return
            yield chunk[:]

    attributes = dict(channel.properties) | {"channel_name": channel.name}
    attributes["wf_increment_unit"] = attributes.get("wf_xunit_string", "")
    if attributes.get("wf_increment") == 1 and not attributes["wf_increment_unit"]:  # what is written for no rate
        del attributes["wf_increment"]
    name = f"{group}/{channel.name.replace('/', ' ')}"
    return Array(name, (len(channel),), channel.dtype, Cursor(pieces), attributes, is_column=True)


def _rows(file: Any, channels: list[Any], lock: threading.Lock) -> Iterator[np.ndarray]:
    """Of channels that are written together. npTDMS would go through all of a chunk for each of them."""
    chunks, waiting = file.data_chunks(), [np.zeros(0, channel.dtype) for channel in channels]
    while True:
        with lock:
            chunk = next(chunks, None)
        if chunk is None:
            return
        parts = (chunk[channel.group_name][channel.name][:] for channel in channels)
        waiting = [np.concatenate([held, new]) if len(held) else new for held, new in zip(waiting, parts, strict=True)]
        if ready := min(map(len, waiting)):
            yield np.column_stack([each[:ready] for each in waiting])
            waiting = [each[ready:] for each in waiting]


def contents_of(path: str) -> Contents:
    nptdms, contents, lock = (
        library("nptdms", path, _KIND),
        Contents(path, _KIND, os.path.getsize(path)),
        threading.Lock(),
    )
    with (
        contents.reporting_damage(),
        logs_as_notes("nptdms.reader", "the file is cut off or irregular", contents.notes),
    ):
        file = nptdms.TdmsFile.open(path)
        weakref.finalize(contents, file.close)
        contents.attributes[""] = dict(file.properties)
        opening, sources = next(file.data_chunks(), None), {}
        for group in file.groups():
            contents.attributes[group.name] = dict(group.properties)
            for channel in filter(len, group.channels()):
                array = _array(group.name, channel, lock)
                if opening and len(values := opening[group.name][channel.name][:]):
                    sources[array.name] = channel
                    array.first_values = values[:OPENING_VALUES].copy() if not is_named_as_time(channel.name) else None
                contents.add(array)

    def read_together(arrays: list[Array]) -> Cursor | None:
        if not all(array.name in sources for array in arrays):
            return None
        return Cursor(lambda: _rows(file, [sources[array.name] for array in arrays], lock))

    contents.read_together, contents.dascore_may_know = read_together, True
    return contents
