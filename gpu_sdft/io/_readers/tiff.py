"""TIFF stacks."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._support import validate
from .._errors import library, logs_as_notes, reporting_damage
from .._facts.evidence import Candidate, Evidence, Weight
from .._facts.stated import SECONDS, time_unit_of
from .._facts.timing import weigh_rate
from .._recording import ReadError, Recording
from .claims import check_expansion, check_held
from .pictures import COLOURS, one_colour, stacked, turned

_PLAIN_COMPRESSIONS = ("NONE", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "LZMA")
_ORIENTATIONS = {2: (0, 0, 1), 3: (0, 1, 1), 4: (0, 1, 0), 5: (1, 0, 0), 6: (1, 0, 1), 7: (1, 1, 1), 8: (1, 1, 0)}


@contextmanager
def tiff_file(path: str, notes: list[str]) -> Iterator[Any]:
    tifffile = library("tifffile", path, "TIFF", "cli")
    with logs_as_notes("tifffile", "the TIFF is cut off or irregular", notes), reporting_damage(path, "a TIFF"):
        with tifffile.TiffFile(path, _multifile=False) as file:
            yield file


def page_pixels(path: str, page: Any) -> np.ndarray:
    check_held(f"a picture in {path}", page.shape, page.dtype, "export smaller pictures")
    check_expansion(f"a picture in {path}", page.nbytes, os.path.getsize(path))
    compression = getattr(page.compression, "name", str(page.compression))
    if (
        compression not in _PLAIN_COMPRESSIONS
        or page.predictor > 2
        or page.bitspersample not in (1, 8, 16, 32, 64, 128)
    ):
        library("imagecodecs", path, f"a TIFF with {compression} compression of {page.bitspersample}-bit samples")
    return page.asarray()


def picture_of_page(path: str, page: Any, pixels: np.ndarray, colour: str) -> np.ndarray:
    coloured = "S" in page.axes and page.samplesperpixel >= 3
    if colour != "luma" and not coloured:
        raise ReadError(f"--colour {colour} does not apply to {path}, which is grey; drop it")
    if "S" in page.axes:
        pixels = np.moveaxis(pixels, page.axes.index("S"), -1)
        pixels = one_colour(pixels, colour) if coloured else pixels[..., 0]
    return turned(pixels, *map(bool, _ORIENTATIONS.get(page.tags.valueof("Orientation"), (0, 0, 0))))


def _seconds(value: Any, unit: str, notes: list[str]) -> float | None:
    known = time_unit_of(unit.replace("\\u00B5", "u").replace("\\u00b5", "u"))
    if not known:
        notes.append(f"the time between pictures is {value} {unit!r}, which is no unit that we know; give --fs")
    return float(value) * SECONDS[known] if known else None


def _of_interval(value: Any, unit: str, where: str, notes: list[str]) -> list[Candidate]:
    interval = _seconds(value, unit, notes) if float(value) > 0 else None
    return [Candidate(float(f"{1 / interval:.12g}"), where, Weight.STATED)] if interval else []


def _imagej_rates(tags: dict[str, Any], notes: list[str]) -> list[Candidate]:
    """Its "fps" is the speed at which it plays a stack, so that counts only alone."""
    if tags.get("finterval"):
        return _of_interval(tags["finterval"], str(tags.get("tunit", "s")), "ImageJ's finterval", notes)
    return [Candidate(float(tags["fps"]), "ImageJ's fps", Weight.HINTED)] if tags.get("fps") else []


def _ome_timing(text: str, notes: list[str]) -> tuple[list[Candidate], np.ndarray | None]:
    """Any stated rate, and any timestamps of the planes."""
    from xml.etree import ElementTree

    pixels = ElementTree.fromstring(text).find(".//{*}Pixels")
    if pixels is None or int(pixels.get("SizeT", 1)) < 2:
        return [], None
    stated = _of_interval(
        pixels.get("TimeIncrement", 0), pixels.get("TimeIncrementUnit", "s"), "OME's TimeIncrement", notes
    )
    planes = sorted(pixels.findall("{*}Plane[@DeltaT]"), key=lambda plane: int(plane.get("TheT", 0)))
    times = np.array([float(plane.get("DeltaT", 0)) for plane in planes])
    if len(planes) != int(pixels.get("SizeT", 1)) or not times[-1] > times[0]:
        return stated, None
    unit = _seconds(1, planes[0].get("DeltaTUnit", "s"), notes)
    return stated, times * unit if unit else None


def read_tiff(path: str, colour: str = "luma") -> Recording:
    colour = validate.choice("colour", colour, COLOURS)
    evidence = Evidence(notes := list[str]())
    with tiff_file(path, notes) as file:
        series, page = file.series[0], file.pages.first
        stated, times = _ome_timing(file.ome_metadata, notes) if file.is_ome else ([], None)
        stated += _imagej_rates(file.imagej_metadata or {}, notes)
        fs = weigh_rate(evidence, stated, times, "the planes' DeltaT")
        if len(series.shape) > page.ndim + 1:
            raise ReadError(f"{path} has axes {series.axes} {series.shape}; export one channel and plane over time")
        # ImageJ's large stacks have one page and then the other frames' pixels.
        offset = series.dataoffset if series.is_truncated else None
        count = series.shape[0] if offset else len(file.pages)
        if file.is_ome and len(file.series) > 1:
            count = len(series)
            notes.append(f"only the first of {len(file.series)} series is read")
        dtype = page.dtype.newbyteorder(file.byteorder)

    def pictures() -> Iterator[np.ndarray]:
        with tiff_file(path, notes) as file:
            for index in range(count):
                page = file.pages[0 if offset else index].aspage()
                if offset:
                    pixels = np.fromfile(path, dtype, page.size, offset=offset + index * page.nbytes).reshape(
                        page.shape
                    )
                else:
                    pixels = page_pixels(path, page)
                yield picture_of_page(path, page, pixels, colour)

    times = times if times is not None and len(times) == count else None
    timing = {"fs": fs, "_times": times, "_gaps": () if times is None else evidence.gaps}
    return stacked(path, next(pictures()), pictures, count, notes=notes, findings=tuple(evidence.findings), **timing)
