"""`gpu-sdft info`."""

import json
from typing import Any

from .._sinks import cells
from ..io import ReadError, Recording, printable
from . import options
from .progress import progress_bar
from .reading import Files, open_files, reads_files

_MOST_LISTED = 24


def _as_dict(recording: Recording) -> dict[str, Any]:
    positions = recording.positions
    return {
        "files": recording.files,
        "samples": recording.samples,
        "shape": recording.shape,
        "is_video": recording.is_video,
        "is_complex": recording.is_complex,
        "fs": recording.fs,
        "fs_known": recording.fs is not None,
        "fs_source": recording.fs_source,
        "names": recording.names,
        "unit": recording.unit,
        "start": None if recording.start is None else str(recording.start),
        "positions": None if positions is None else positions.tolist(),
        "position_unit": recording.position_unit,
        "findings": [finding._asdict() for finding in recording.findings],
        "other_arrays": recording.other_arrays,
        "notes": recording.notes,
    }


def _list(heading: str, items: list[str]) -> None:
    if items:
        more = [f"and {len(items) - _MOST_LISTED:,} more"] * (len(items) > _MOST_LISTED)
        print(f"{heading}:", *(f"  {printable(item)}" for item in items[:_MOST_LISTED] + more), sep="\n")


def _print(recording: Recording) -> None:
    print(cells.description(recording, recording.samples, recording.fs))
    if recording.fs and recording.samples:
        print(f"It lasts {recording.samples / recording.fs:.6g} s.")
    used = [each for each in recording.findings if each.is_used]
    others = [each for each in recording.findings if each[:2] not in [each[:2] for each in used]]
    for heading, findings in (("Used", used), ("Not used", others)):
        _list(heading, [f"{each.subject}: {each.value} ({each.where})" for each in findings])
    if recording.fs is None:
        print("Nothing settles the rate; --fs gives one.")
    _list("Channels", list(recording.names or ()))
    _list("Other arrays, for --dataset", list(recording.other_arrays))
    _list("Files", list(recording.files) if len(recording.files) > 1 else [])
    _list("Notes", recording.notes)


@reads_files
def info(files: Files, as_json: options.Json = False, **reading: Any) -> None:
    """Say what would be read from a file, and why. Nothing is analysed."""
    try:
        with progress_bar(hidden=False):
            recording = open_files(files, **reading)
    except ReadError as error:
        if not error.arrays:
            raise
        if as_json:
            print(json.dumps({"samples": None, "other_arrays": error.arrays, "notes": [str(error)]}))
        else:
            _list("No one array is the recording. --dataset chooses among", list(error.arrays))
        return
    if as_json:
        print(json.dumps(_as_dict(recording)))
    else:
        _print(recording)
