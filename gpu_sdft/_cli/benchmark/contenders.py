"""Each way to do a job, behind one interface."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ... import Averager, Bank, Filter
from .script import FftScript
from .timing import Call, nothing
from .workload import Workload


class Running(NamedTuple):
    process: Callable[[Any], Any]
    mean: Call = nothing
    """An average's result."""


class Contender(NamedTuple):
    name: str
    start: Callable[[Workload], Running]
    backend: str | None = None
    """None for a script."""
    is_resident: bool = False
    """Whether its blocks and results stay on the GPU."""
    place: Callable[[np.ndarray], Any] = np.asarray
    finish: Call = nothing


def to_host(array: Any) -> np.ndarray:
    return array if isinstance(array, np.ndarray) else array.get()


def _reusing_output(process: Callable[..., Any]) -> Callable[[Any], Any]:
    out = None

    def step(block: Any) -> Any:
        nonlocal out
        out = process(block, out)
        return out

    return step


def _ours(backend: str, work: Workload) -> Running:
    if work.job == "average":
        averager = Averager(work.design(), hop=work.hop, detrend=None, backend=backend)
        return Running(averager.update, lambda: averager.spectrum().power)
    if work.job == "filter":
        return Running(_reusing_output(Filter(work.design(), backend=backend).process))
    bank = Bank(work.design(), hop=work.hop, output="power", backend=backend)
    # Otherwise the number of frames changes from call to call.
    return Running(_reusing_output(bank.process) if work.block % work.hop == 0 else bank.process)


def _script(xp: Any, work: Workload) -> Running:
    script = FftScript(work, xp)
    return Running(script.process, script.mean)


def _script_with_transfers(cupy: Any, work: Workload) -> Running:
    script = FftScript(work, cupy)

    def step(block: np.ndarray) -> np.ndarray | None:
        result = script.process(cupy.asarray(block))
        return None if result is None else result.get()

    return Running(step, script.mean)


def contenders(backends: list[str]) -> list[Contender]:
    found = [Contender(name, partial(_ours, name), name) for name in backends if name != "cuda"]
    found.append(Contender("scipy.fft script", partial(_script, np)))
    if "cuda" in backends:
        import cupy

        on_gpu = partial(Contender, finish=cupy.cuda.Device().synchronize)
        resident = partial(on_gpu, is_resident=True, place=cupy.asarray)
        found += [
            resident("cuda, resident", partial(_ours, "cuda"), "cuda"),
            on_gpu("cuda, with transfers", partial(_ours, "cuda"), "cuda"),
            resident("cuFFT script, resident", partial(_script, cupy)),
            on_gpu("cuFFT script, with transfers", partial(_script_with_transfers, cupy)),
        ]
    return found
