"""Each kernel's builds, their source text, and the layout of their jobs. Nothing here needs CuPy."""

import ctypes
import functools
import itertools
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..protocol import Setup
from . import generated_text

# Generic lambdas need -default-device. Warning 128 is of a loop that this build never reaches.
OPTIONS = ("--std=c++17", "-default-device", "--diag-suppress=128")
WARP, THREADS = 32, 256

_SERIAL = ("view", "reduction", "serial/job", "serial/prefilter", "serial/analyzers", "serial/emit")
FILES = {
    "append": ("view", "line", "append"),
    "sum_pieces": ("line", "sums"),
    "slide": ("line", "reduction", "slide"),
    "join_slabs": ("reduction", "join"),
    "find_trends": ("line", "trend", "find_trends"),
    "cut_along": ("line", "trend", "cut"),
    "cut_across": ("line", "trend", "cut"),
    "store_bins": ("reduction", "spectra", "bins"),
    "reduce_bins": ("reduction", "spectra", "bins"),
    "add_to_totals": ("spectra", "totals"),
    "add_pairs": ("pairs",),
    "count_frames": ("histogram",),
    "spoil_frames": ("view", "faults"),
    "find_peaks": ("search", "peaks"),
    "fit_tones": ("search", "tones"),
    "sum_bands": ("bands",),
    "scan": ("scan",),
    "coupled_scan": ("coupled_scan",),
    "seed_segments": ("line", "filter"),
    "resonate": ("line", "filter"),
    "convolve": ("line", "filter"),
    "recur": (*_SERIAL, "serial/bank"),
    "read_states": (*_SERIAL, "serial/frames"),
}
"""What follows types.cu in each kernel's text."""

WINDOWS = ("RECTANGLE", "THREE_REAL_TAPS", "ANY_TAPS")
MOST_ROWS = 10
_BOUNDS = ("MAX_THREADS", "REGISTERS")


class Build(NamedTuple):
    kernel: str
    real: str
    complex_input: bool
    definitions: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, kernel: str, setup: Setup, **definitions: Any) -> "Build":
        real = "float" if setup.real_type.itemsize == 4 else "double"
        return cls(kernel, real, not setup.plan.real, tuple(definitions.items()))

    @property
    def text(self) -> str:
        definitions = (("REAL", self.real), ("COMPLEX_INPUT", int(self.complex_input)), *self.definitions)
        return "".join(f"#define {name} {value}\n" for name, value in definitions) + _joined(self.kernel)

    def __str__(self) -> str:
        chosen = " ".join(f"{name}={value}".lower() for name, value in self.definitions if name not in _BOUNDS)
        return f"{self.kernel} {self.real} {'complex' if self.complex_input else 'real'} {chosen}".strip()


def ceil_div(number: int, by: int) -> int:
    return -(-number // by)


def by_warp(table: np.ndarray) -> np.ndarray:
    """(rows, columns) as (warps, rows, WARP), so that a warp's part of each row follows its part of the last."""
    return np.pad(table, ((0, 0), (0, -table.shape[1] % WARP))).reshape(len(table), -1, WARP).swapaxes(0, 1)


def divisor(value: int) -> tuple[int, int]:
    """The fields of types.cu's Divisor."""
    return value, -(-(2**31) // value) - 1


def most_threads(real: str, rows: int) -> int:
    """In a serial block. There are 64 registers for each of 1,024; double precision and long cascades need more."""
    return 1024 if real == "float" and rows <= 6 else 512


def can_pack(recurrence: str, rows: int, complex_input: bool) -> bool:
    """Whether the state and the samples of four channels fit a serial thread's registers."""
    return rows == 1 or (recurrence == "RECURSIVE_MODULATOR" and not complex_input)


def serial_definitions(real: str, recurrence: str, rows: int, layout: str) -> dict[str, Any]:
    """A thread takes one analyzer of four channels ("packed") or of one ("single"), or many ("wide")."""
    return {
        "RECURRENCE": recurrence,
        "ROWS": rows,
        "CHANNELS": 4 if layout == "packed" else 1,
        "WIDE": int(layout == "wide"),
        "MAX_THREADS": THREADS if layout == "packed" else most_threads(real, rows),
        "REGISTERS": 65536 // most_threads(real, rows),
    }


def builds(cascades: tuple[int, ...] = tuple(range(2, MOST_ROWS + 1))) -> list[Build]:
    """Every build that an engine can ask for, with cascades of these many rows."""
    recurrences = [("MODULATOR", 1), ("RECURSIVE_MODULATOR", 2), ("FEEDBACK", 1)]
    recurrences += [("RESONATOR", rows) for rows in (1, *cascades)]
    found = []
    for real, two_sided in itertools.product(("float", "double"), (False, True)):
        chosen: dict[str, list[dict[str, Any]]] = {kernel: [{}] for kernel in FILES}
        chosen["slide"] = [
            {"CHANNELS": channels, "WINDOW": window, "REDUCES": reduces}
            for channels, window, reduces in itertools.product((1, 4), WINDOWS, (0, 1))
        ]
        for kernel in ("find_trends", "cut_along", "cut_across"):
            chosen[kernel] = [{"WIDE_LINE": wide} for wide in range(1 + (real == "float"))]
        chosen["add_to_totals"] = [{"PAIRED": paired, "HOLDS": holds} for paired in (0, 1) for holds in (0, 1)]
        for kernel, takes_complex in (("find_peaks", False), ("fit_tones", True)):
            chosen[kernel] = [{"IN_SHARED": fits} for fits in (0, 1) if two_sided == takes_complex]
        chosen["sum_bands"] = [{}] * (not two_sided)
        chosen["scan"] = [{"ROWS": rows} for rows in (1, *cascades)]
        chosen["recur"] = [
            serial_definitions(real, *recurrence, layout)
            for recurrence, layout in itertools.product(recurrences, ("packed", "single", "wide"))
            if layout != "packed" or can_pack(*recurrence, two_sided)
        ]
        chosen["read_states"] = [
            each
            for each in chosen["recur"]
            if each["RECURRENCE"] == "RESONATOR" or each == serial_definitions(real, "FEEDBACK", 1, "single")
        ]
        found += [Build(kernel, real, two_sided, tuple(each.items())) for kernel in FILES for each in chosen[kernel]]
    return found


@functools.cache
def _joined(kernel: str) -> str:
    package = Path(__file__).resolve().parents[2]
    folder = package / "_kernels"
    if not folder.is_dir():  # a checkout
        folder = package.parent / "kernels"
    names = [f"{name}.cu" for name in ("types", *FILES[kernel])]
    generated = "".join(write() for name, write in generated_text.BEFORE.items() if name in names)
    return generated + "".join(f'#line 1 "{name}"\n{(folder / name).read_text("ascii")}' for name in names)


@functools.cache
def job_type(kernel: str, real: str) -> Any:
    """The ctypes structure that matches the kernel's first argument."""
    return _structure(_joined(kernel), r"\w*Job", real)


_structures: dict[tuple[Any, ...], Any] = {}


def _structure(text: str, name: str, real: str) -> Any:
    scalars: dict[str, Any] = {"i64": ctypes.c_int64, "int": ctypes.c_int32, "double": ctypes.c_double}
    scalars["Real"] = getattr(ctypes, f"c_{real}")
    name, body = re.findall(rf"struct ({name}) \{{(.*?)\}};", text, re.DOTALL)[0]
    fields = []
    for kind, field, count in re.findall(r"^ *(\w+) (\w+)(?:\[(\d+)\])?;", body, re.MULTILINE):
        element = scalars.get(kind) or _structure(text, kind, real)
        fields.append((field, element * int(count) if count else element))
    # One type for each layout, so that a part of one job can be assigned to another.
    made = type(name, (ctypes.Structure,), {"_fields_": fields, "__slots__": ()})
    return _structures.setdefault(tuple(fields), made)
