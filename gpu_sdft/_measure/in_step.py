"""A whole signal through a filter, with the delay taken out and no jump at either end."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._design.design import Design, plan_of
from .._stream import blocks, levels, outputs
from .._stream.filter import Filter, filter_options, filter_with
from .._stream.options import Options
from .._stream.stream import Stream
from .._support import arrays
from .._support.arrays import Array
from .._support.foreign import borrows, converter_like
from .._support.labels import time_axis
from .extension import mirrored_after, mirrored_before, tones_before


def opening_length(design: Design) -> int:
    """The samples that `lead_in` needs, if the signal has so many."""
    return design.size // 2 + 1 if plan_of(design).windowed else design.warmup


def extension_lengths(design: Design) -> tuple[int, int]:
    """Of `lead_in` and of `lead_out`."""
    return (design.size // 2, (design.size - 1) // 2) if plan_of(design).windowed else (design.warmup, 0)


def lead_in(design: Design, opening: Array) -> Iterator[Array]:
    """Blocks that might have come before a signal, and that leave a filter settled."""
    if plan_of(design).windowed:
        yield mirrored_before(opening, extension_lengths(design)[0])
    else:
        yield from tones_before(opening[: design.warmup], design)


def lead_out(design: Design, ending: Array) -> Array:
    """What pushes the last samples through the delay."""
    return mirrored_after(ending, extension_lengths(design)[1])


def with_offset_from(x: Array, options: Options) -> Options:
    """An offset that is named must come from the signal itself, not from what is put before it."""
    if not isinstance(options.offset, str) or not len(x):
        return options
    return replace(options, offset=np.nan_to_num(levels.RULES[options.offset](x)))


@borrows
def filtered(
    x: Any,
    design: Design,
    gains: Any = 1,
    rest: float = 0,
    *,
    out: Any = None,
    like_input: bool = False,
    **options: Any,
) -> Array:
    """A whole signal through ``Filter(design, gains, rest, **options)``: as long as `x`, and in step with it.

    Beyond its ends, `x` is taken to go on as its mirror image. For "stabilized", its tones are taken to have been
    there all along.

    >>> t = np.arange(2500) / 250
    >>> alpha, x = np.cos(2 * np.pi * 10 * t), 100 + np.cos(2 * np.pi * 10 * t) + np.cos(2 * np.pi * 50 * t)
    >>> kept = filtered(x, Design(500, fs=250, band=(8, 12), window="hann"))
    >>> print(abs(kept - alpha)[:2000].max() < 1e-9)
    True
    """
    checked, axis = filter_options(design, gains, rest, **options), time_axis(x, options.get("axis"))
    given = arrays.accept(x)
    precision = checked.precision or arrays.natural_precision(given.dtype)
    samples = blocks.checked(Stream(design, checked), given, axis, precision)
    checked = replace(with_offset_from(samples, checked), axis=0, precision=precision)
    if checked.nonfinite == "raise":  # the samples have passed, and need no second look
        checked = replace(checked, nonfinite="propagate")
    checked = replace(checked, route=Stream(design, checked).route_for(samples, precision))  # for the ends too
    running, length, xp = filter_with(design, checked), len(samples), arrays.module_of(samples)

    with arrays.device_of(samples):
        result = _result_for(running, samples, axis, out)
        if length:
            for block in lead_in(design, samples):
                running.process(block)
            running.process(samples[: running.delay])
            running.process(samples[running.delay :], result[: max(length - running.delay, 0)])
            last = running.process(lead_out(design, samples))
            result[max(length - running.delay, 0) :] = last[max(running.delay - length, 0) :]
        if out is not None:
            return out
        convert, result = converter_like(x) if like_input else None, xp.moveaxis(result, 0, axis)
        return convert(result) if convert else result


def _result_for(running: Filter, samples: Array, axis: int, out: Any) -> Array:
    """With time first."""
    dtype = running.copy().process(samples[:0]).dtype
    if out is None:
        return arrays.module_of(samples).empty(samples.shape, dtype)
    is_array = isinstance(out, np.ndarray) or arrays.on_device(out)
    result = arrays.time_first(out, axis) if is_array and out.ndim == samples.ndim else out
    outputs.check_given(result, samples.shape, dtype, samples)
    return result
