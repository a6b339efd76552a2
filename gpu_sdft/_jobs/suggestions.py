"""The defaults that suit a recording."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.averaging import Averaging
from .._backends.choice import job_cycles
from .._backends.protocol import Setup
from .._design.design import Design, plan_of
from .._design.methods import METHODS
from .._stream.options import Options
from .._stream.stream import setup_for
from .._support import arrays, limits, validate
from ..io import Recording

_SMALL_JOB = 2**22  # samples in all windows, which NumPy transforms before compiled code could be loaded
_CORE_HERTZ, _GPU_START_SECONDS, _GPU_LINK_BYTES = 2e9, 3.0, 5e9


def suggest_design(recording: Recording, size: int | None = None, **arguments: Any) -> Design:
    """A design that suits the recording: Hann, reading amplitudes. `arguments` are `Design`'s, and win."""
    if recording.fs is None and (arguments.get("band") is not None or arguments.get("freqs") is not None):
        raise ValueError(f"{recording.source} gives no sample rate, so hertz mean nothing yet; give --fs")
    if size is None:
        samples = recording.samples
        if recording.is_video:
            size = min(64, samples or 64)
        elif samples is None:
            size = 1024
        else:
            size = samples if samples < 2048 else min(4096, 1 << (samples // 4).bit_length() - 1)
        if METHODS[validate.choice("method", arguments.get("method", "refresh"), METHODS)].options:
            size = min(size, (samples or 2**20) // 16, 256)  # fading memory is several windows long
        size = max(size, 4)
    usual: dict[str, Any] = {"fs": recording.fs or 1.0, "onesided": not recording.is_complex, "window": "hann"}
    usual["scaling"] = "spectrum" if recording.is_complex else "amplitude"
    return Design(size, **usual | arguments)


def suggest_hop(size: int, samples: int | None) -> int:
    """A quarter of the window; for a short recording, one that puts a frame on the first full window."""
    quarter = max(size // 4, 1)
    if samples is None or samples >= size + quarter:
        return quarter
    return next(hop for hop in range(quarter, 0, -1) if size % hop == 0)


def average_setup(recording: Recording, design: Design, options: Options, averaging: Averaging) -> Setup:
    stored = arrays.sample_type(recording._sample_type)
    precision = options.precision or arrays.natural_precision(recording._sample_type)
    return setup_for(design, replace(options, averaging=averaging), recording.shape, precision, stored)


def suggest_backend(recording: Recording, design: Design, hop: int | None = None, every_frame: bool = False) -> str:
    """Where the job should finish first: "numpy" if it is tiny, "cuda" if it repays starting a GPU, or else "cpu".

    It does not look for a GPU. `every_frame` says that the frames themselves are wanted, as for `out`.
    """
    options = Options(suggest_hop(design.size, recording.samples) if hop is None else hop)
    setup = average_setup(recording, design, options, Averaging(None, 0, 0.0, np.zeros(0, int)))
    plan, samples = setup.plan, recording.samples
    if samples is not None and plan.windowed and not every_frame:
        each = design.size * (1 if plan.outputs.on_grid else 1 + plan.bins // 8)
        if setup.channels * (samples + samples // options.hop * each) <= _SMALL_JOB:
            return "numpy"
    # A live source repays a GPU if it would keep half of the cores busy.
    length = max(round(design.fs), design.size) if samples is None else samples
    seconds = job_cycles(setup, length) / (_CORE_HERTZ * limits.cores())
    moved = length * recording._sample_type.itemsize + every_frame * length // options.hop * plan.bins * 8
    start = length / design.fs / 2 if samples is None else _GPU_START_SECONDS
    return "cuda" if seconds > start + setup.channels * moved / _GPU_LINK_BYTES else "cpu"


def suggest_detrend(design: Design, hop: int | None = None) -> str:
    """It is "linear", unless there is no window to detrend or the hop is so short that each would cost a whole FFT."""
    return "linear" if plan_of(design).windowed and (hop is None or 64 * hop >= design.size) else "mean"
