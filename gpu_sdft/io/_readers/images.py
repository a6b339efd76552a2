"""A folder of numbered pictures, in the order of their numbers."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..._support import validate
from .._formats import PICTURE, TIFF, marked_format, matches, opening
from .._recording import ReadError, Recording, counted, listed, numbers_in
from .pictures import COLOURS, stacked
from .sound_track import media
from .tiff import page_pixels, picture_of_page, tiff_file
from .video import picture_of

Numbered = dict[str, tuple[int, ...]]


def _is_picture(path: str) -> bool:
    return os.path.isfile(path) and (matches(PICTURE, start := opening(path)) or marked_format(start) is TIFF)


def _by_pattern(folder: str) -> dict[str, Numbered]:
    """The pictures whose names differ only in their numbers."""
    by_pattern: dict[str, Numbered] = defaultdict(dict)
    for name in os.listdir(folder):
        if not name.startswith("."):
            by_pattern[re.sub(r"\d+", "#", name).casefold()][name] = numbers_in(name)
    return {pattern: names for pattern, names in by_pattern.items() if _is_picture(os.path.join(folder, min(names)))}


def holds_pictures(folder: str) -> bool:
    return any(len(names) > 1 for names in _by_pattern(folder).values())


def _series(folder: str, notes: list[str]) -> Numbered:
    found = _by_pattern(folder)
    if not found:
        raise ReadError(f"{folder} is a folder with no numbered pictures and no Zarr store; give the files in it")
    patterns = sorted(found, key=lambda pattern: -len(found[pattern]))
    if len(patterns) > 1 and len(found[patterns[1]]) > max(len(found[patterns[0]]) / 10, 1):
        raise ReadError(f"{folder} holds several series of pictures ({listed(patterns)}); give each its own folder")
    if patterns[1:]:
        notes.append(f"left out as not of the series {patterns[0]!r}: {listed(patterns[1:], 4)}")
    return found[patterns[0]]


def _in_order(folder: str, series: Numbered, notes: list[str]) -> list[str]:
    names = sorted(series, key=series.__getitem__)
    fields = [field for field in zip(*map(series.__getitem__, names), strict=True) if len(set(field)) > 1]
    # Two numbers that run through all their pairs are a time and something else, such as a camera or a plane.
    if len(set(series.values())) < len(names) or (
        len(fields) > 1 and math.prod(map(len, map(set, fields))) == len(names)
    ):
        raise ReadError(f"{folder} holds several interleaved series ({listed(names, 3)}); give each its own folder")
    if len(fields) == 1:
        steps = np.diff(np.array(fields[0], object)).astype(float)
        if (gaps := steps > 1.5 * np.median(steps)).any():
            notes.append(f"{counted(gaps.sum(), 'gap')} in the pictures' numbers, first after {names[gaps.argmax()]!r}")
    return names


def _picture(path: str, colour: str, notes: list[str]) -> np.ndarray:
    if marked_format(opening(path)) is TIFF:
        with tiff_file(path, notes) as file:
            if len(file.pages) > 1:
                raise ReadError(f"{path} is a stack of {len(file.pages)} pictures; give that file alone")
            return picture_of_page(path, file.pages.first, page_pixels(path, file.pages.first), colour)
    if _is_picture(path):
        with media(path) as container:
            for frame in container.decode(video=0):
                return picture_of(frame, colour)
    raise ReadError(f"{path} is damaged or is not a picture; export it again")


def read_images(path: str, colour: str = "luma") -> Recording:
    colour, notes = validate.choice("colour", colour, COLOURS), list[str]()
    names = _in_order(path, _series(path, notes), notes)

    def pictures() -> Iterator[np.ndarray]:
        return (_picture(os.path.join(path, name), colour, notes) for name in names)

    return stacked(path, next(pictures()), pictures, len(names), notes=notes)
