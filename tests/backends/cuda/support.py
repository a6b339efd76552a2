import cupy
import numpy as np
from scipy.signal import fftconvolve

from gpu_sdft import Bank

from ...support import TOLERANCE, assert_close, reduced


def on_device(x, design, cuts=(), **options):
    bank = Bank(design, **{"algorithm": "recursion"} | options)
    frames = [bank.process(cupy.asarray(block)) for block in np.split(x, cuts)]
    assert bank.backend == "cuda"
    return np.concatenate([part.get() for part in frames])


def convolved(x, design, hop):
    response = design.impulse_response(len(x))
    if len(x) // hop > 40:
        return fftconvolve(x[..., None].astype(complex), response[:, None], axes=0)[hop - 1 : len(x) : hop]
    return np.array([np.tensordot(x[n::-1], response[: n + 1], (0, 0)) for n in range(hop - 1, len(x), hop)])


def assert_convolves(frames, x, design, hop, output="complex"):
    precision = "double" if x.dtype in (np.float64, np.complex128) else "single"
    expected = reduced(convolved(x, design, hop), output, design.freqs)
    assert_close(frames, expected, TOLERANCE[precision])


def names(launches):
    return [launch.name for launch in launches]
