"""TDMS. A group's channels are one recording."""

import os
import threading
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._errors import library, logs_as_notes
from .contents import Array, Contents, Cursor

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
        for group in file.groups():
            contents.attributes[group.name] = dict(group.properties)
            for channel in filter(len, group.channels()):
                contents.add(_array(group.name, channel, lock))
    return contents
