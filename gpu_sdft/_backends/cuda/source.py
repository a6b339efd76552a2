"""The kernels' variants, and their source text. Nothing here needs CuPy."""

import functools
import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._design.plan import Plan

ENTRY = "process"
OPTIONS = ("--std=c++17", "--diag-suppress=128")  # 128: a loop that this variant never reaches
FILES = ("types.cu", "prelude.cu", "prefilter.cu", "analyzers.cu", "emit.cu", "bank.cu")
WINDOW_KERNELS = {
    "line_up_along": "windows_load.cu",
    "line_up_across": "windows_load.cu",
    "remember": "windows_load.cu",
    "taper_windows": "windows_transform.cu",
    "project": "windows_transform.cu",
    "store_bins": "windows_emit.cu",
    "reduce_bins": "windows_emit.cu",
    "add_to_totals": "windows_emit.cu",
}
PACKED_THREADS = 256

# (RECURRENCE, ROWS). A cascade runs in the smallest that holds it.
RECURRENCES = (
    ("DIRECT", 1),
    ("MODULATOR", 1),
    ("REFRESH", 2),
    ("REFRESH_BETWEEN_BINS", 2),
    ("RECURSIVE_MODULATOR", 2),
    ("RESONATOR", 1),
    ("RESONATOR", 3),
    ("RESONATOR", 10),
    ("FEEDBACK", 1),
)


class Variant(NamedTuple):
    real: str
    complex_input: bool
    recurrence: str
    rows: int
    layout: str
    """A thread takes one analyzer of four channels ("packed") or of one ("single"), or many ("wide")."""

    @property
    def channels(self) -> int:
        return 4 if self.layout == "packed" else 1

    @property
    def max_threads(self) -> int:
        """A multiprocessor has 64 registers for each of 1,024 threads; double precision needs more."""
        return PACKED_THREADS if self.layout == "packed" else 1024 if self.real == "float" else 512

    @property
    def exists(self) -> bool:
        """Whether four channels' state and samples fit the registers."""
        heavy = self.rows > 1 and (self.complex_input or self.recurrence in ("RESONATOR", "REFRESH_BETWEEN_BINS"))
        return not (self.layout == "packed" and heavy)

    def __str__(self) -> str:
        kind = "complex" if self.complex_input else "real"
        return f"{self.recurrence.lower()}/{self.rows} {self.real} {kind} {self.layout}"


def variants() -> list[Variant]:
    options = itertools.product(("float", "double"), (False, True), RECURRENCES, ("packed", "single", "wide"))
    every = (Variant(real, two_sided, *recurrence, layout) for real, two_sided, recurrence, layout in options)
    return [variant for variant in every if variant.exists]


def variant_for(plan: Plan, real_type: np.dtype, layout: str) -> Variant:
    recurrence = plan.recurrence
    name = "RECURSIVE_MODULATOR" if recurrence.recursive else recurrence.kind.upper()
    if recurrence.refresh:
        name = "REFRESH" if plan.analyzers.on_grid else "REFRESH_BETWEEN_BINS"
    rows = next(rows for kind, rows in RECURRENCES if kind == name and rows >= recurrence.rows)
    return Variant("float" if real_type == np.float32 else "double", not plan.real, name, rows, layout)


@functools.cache
def _files(*names: str) -> str:
    package = Path(__file__).resolve().parents[2]
    folder = package / "_kernels"
    if not folder.is_dir():  # a checkout
        folder = package.parent / "kernels"
    return "".join(f'#line 1 "{name}"\n{(folder / name).read_text("ascii")}' for name in names)


def text(variant: Variant) -> str:
    definitions = {
        "REAL": variant.real,
        "COMPLEX_INPUT": int(variant.complex_input),
        "RECURRENCE": variant.recurrence,
        "ROWS": variant.rows,
        "CHANNELS": variant.channels,
        "WIDE": int(variant.layout == "wide"),
        "MAX_THREADS": variant.max_threads,
        "MIN_BLOCKS": (1024 if variant.real == "float" else 512) // variant.max_threads,
    }
    return "".join(f"#define {name} {value}\n" for name, value in definitions.items()) + _files(*FILES)


@functools.cache
def window_text(kernel: str, real_type: np.dtype, complex_input: bool) -> str:
    real = "float" if real_type == np.float32 else "double"
    definitions = f"#define REAL {real}\n#define COMPLEX_INPUT {int(complex_input)}\n"
    return definitions + _files("types.cu", "windows.cu", WINDOW_KERNELS[kernel])


@functools.cache
def job_type(struct: str, real_type: np.dtype) -> np.dtype:
    """The record that matches a struct of the kernels."""
    body = _files("prelude.cu", "windows.cu").split(f"struct {struct} {{")[1].split("};")[0]
    types = {"i64": np.int64, "int": np.int32, "Real": real_type}
    fields = re.findall(r"^ *(\w+) (\w+)(?:\[(\d+)\])?;", body, re.MULTILINE)
    return np.dtype([(name, types[kind], (int(count),) if count else ()) for kind, name, count in fields], align=True)
