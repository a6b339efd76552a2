"""SigMF: samples, and their description beside them or in one archive. Integers have full scale 1."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._errors import library, reporting_damage
from .._facts.dates import seconds_of
from .._recording import ReadError, Recording, starting_at
from .claims import check_held


def read_sigmf(path: str) -> Recording:
    sigmf = library("sigmf", path, "SigMF")
    if Path(path).suffix == ".sigmf-data" and not Path(path).with_suffix(".sigmf-meta").exists():
        raise ReadError(f"{path} has no .sigmf-meta beside it; put it there, or give --raw and --fs")
    with reporting_damage(path, "SigMF"), warnings.catch_warnings(record=True, action="always") as warned:
        file = sigmf.fromfile(path, skip_checksum=True)
        if not getattr(file, "sample_count", 0):
            raise ReadError(f"{path} describes no samples that can be found; put its .sigmf-data beside it")
        fs, captures, count = file.get_global_field("core:sample_rate"), file.get_captures(), int(file.sample_count)
        shape, is_complex = (int(file.num_channels),), file.get_global_field("core:datatype").startswith("c")
        dtype = np.dtype(np.complex64 if is_complex else np.float32)
        check_held(f"one sample of {path}", shape, dtype, "check its core:num_channels")
        if any(capture.get("core:header_bytes") for capture in captures[1:]):
            raise ReadError(f"{path} has headers among its samples, which are not read; export it without them")
        centres = sorted({float(capture["core:frequency"]) for capture in captures if "core:frequency" in capture})
        fs = float(fs) if fs and 0 < float(fs) < np.inf else None
    notes = [" ".join(str(each.message).split()) for each in warned if each.category is UserWarning]
    if len(captures) > 1:
        notes.append(f"its {len(captures)} captures are joined end to end")
    if any(centres):
        notes.append(
            f"frequencies are relative to the centre, {' and then '.join(f'{each:.12g}' for each in centres[:4])} Hz"
        )

    def reader(length: int) -> Iterator[np.ndarray]:
        for first in range(0, count, length):
            with reporting_damage(path, "SigMF"):
                block = file.read_samples(first, min(length, count - first))
            yield block.reshape(-1, *shape)

    recording = Recording(path, shape, count, reader, fs, is_complex=is_complex, notes=notes, _sample_type=dtype)
    return starting_at(recording, seconds_of(captures[0].get("core:datetime")) if captures else None)
