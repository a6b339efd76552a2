"""`gpu-sdft check`: every method on every usable back end, against the reference."""

import platform
from collections.abc import Iterable
from typing import Annotated

import numpy as np
from typer import Exit, Option

from . import machine
from .check_cases import Case, common_cases, gpu_cases
from .check_runs import trial_of


def _print_table(title: str, cases: Iterable[Case], backends: list[str]) -> int:
    """Returns the number of mismatches."""
    print(f"\n{title:<46}" + "".join(f"{name:>16}" for name in backends))
    failures = 0
    for case in cases:
        line, problems, (error_of, tolerance) = f"{case.name:<35}{case.dtype:<11}", [], trial_of(case)
        for backend in backends:
            try:
                error = error_of(backend)
            except RuntimeError as fault:
                error = np.nan
                problems.append(f"  {backend}: {fault}")
            failures += not error <= tolerance
            line += f"{error:.0e} {'ok' if error <= tolerance else 'MISMATCH'}".rjust(16)
        print(line, *problems, sep="\n", flush=True)
    return failures


def _multiprocessors() -> int:
    import cupy

    return cupy.cuda.Device().attributes["MultiProcessorCount"]


def _usable(asked: str | None) -> list[str]:
    usable = ["numpy"]
    for backend in [asked] if asked else ["cpu", "cuda"]:
        if error := machine.why_unusable(backend):
            if asked:
                raise error
            print(f"{backend}: not checked: {error}")
        else:
            usable += [backend] * (backend not in usable)
            print(f"{backend}: {machine.gpu() if backend == 'cuda' else platform.machine()}")
    return usable


def check(
    backend: Annotated[str | None, Option(help="Check only this one, and fail if it cannot run.")] = None,
    thorough: Annotated[bool, Option("--thorough", help="On a GPU, run each layout in every number type.")] = False,
) -> None:
    """Run every method on every usable back end against the reference."""
    print(machine.versions())
    backends = _usable(backend)
    failures = _print_table("Error over the peak", common_cases(), backends)
    if "cuda" in backends:
        failures += _print_table("The GPU's kernels and layouts", gpu_cases(_multiprocessors(), thorough), ["cuda"])
    print(f"\nMismatches: {failures}. Checked: {', '.join(backends)}.")
    if failures:
        raise Exit(1)
