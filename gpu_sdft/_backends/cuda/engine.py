"""The cuda back end's engines, by route."""

from typing import Any

import cupy

from ..._support.arrays import gpu_of
from ..choice import Route
from ..protocol import Engine, Setup, State
from .base import DeviceEngine
from .filters import ConvolvingFilter, FadingFilter, FftFilter, SlidingFilter
from .hops import HopEngine
from .recurrence_average import RecurrenceAverage
from .serial import SerialEngine
from .slide import SlideEngine
from .windows import FftEngine, WindowSumsEngine

_BY_ROUTE: dict[Route, type[DeviceEngine]] = {
    Route.HOP_SUMS: HopEngine,
    Route.WINDOW_SUMS: WindowSumsEngine,
    Route.FFT: FftEngine,
}
_FILTERS: dict[str, type[DeviceEngine]] = {
    "direct": ConvolvingFilter,
    "modulator": SlidingFilter,
    "resonator": FadingFilter,
}


def start(setup: Setup, state: State, block: Any, route: Route) -> Engine:
    recurrence, device = setup.plan.recurrence, gpu_of(block)
    device_id = cupy.cuda.runtime.getDevice() if device is None else device.id
    if setup.plan.synthesis:
        return (FftFilter if route is Route.FFT else _FILTERS[recurrence.kind])(setup, state, device_id)
    recursion: type[DeviceEngine] = RecurrenceAverage if setup.averaging else SerialEngine
    if recurrence.forgets:  # the recurrence of "dft" is to sum each window
        recursion = SlideEngine if recurrence.refresh else WindowSumsEngine
    return _BY_ROUTE.get(route, recursion)(setup, state, device_id)
