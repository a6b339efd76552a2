"""cuFFT as CuPy 14.0 has it: each thread keeps 16 plans, and every stream uses a plan's one work area."""

import threading

import numpy as np
from cupy import _machine, cuda
from cupy._array import computed

MOST_PLANS = 16


class _Plans(threading.local):
    def __init__(self):
        self.last_use = {}


_plans = _Plans()


def _is_pending(mark):
    queue, count = mark
    return queue.done < count


def _planned(transform):
    def run(x):
        _machine.fft_shapes.add(x.shape)
        key, queue = (cuda.Device().id, x.shape, x.dtype), cuda.get_current_stream()._queue()
        earlier = _plans.last_use.pop(key, None)
        if len(_plans.last_use) == MOST_PLANS and _is_pending(_plans.last_use.pop(next(iter(_plans.last_use)))):
            raise _machine.CUDARuntimeError("a plan's work area was freed while a stream was using it")

        def take_work_area():
            if _is_pending(earlier):
                raise _machine.CUDARuntimeError("two streams are using one plan's work area")

        if earlier and _is_pending(earlier):
            queue.push(take_work_area)
        spectra = computed(transform)(x)
        _plans.last_use[key] = queue.mark()
        return spectra

    return run


fft, rfft, ifft, irfft = map(_planned, (np.fft.fft, np.fft.rfft, np.fft.ifft, np.fft.irfft))
