"""The caller's block as a kernel sees it: view.cu's View."""

from typing import Any

import cupy

from ..._support.arrays import SAMPLE_TYPES

MOST_AXES = 4


def channel_axes(shape: tuple[int, ...], strides: tuple[int, ...]) -> list[tuple[int, int]]:
    """(extent, stride) of the fewest axes that walk these channels in order, fastest first."""
    axes: list[tuple[int, int]] = []
    for extent, stride in zip(reversed(shape), reversed(strides), strict=True):
        if axes and axes[-1][0] * axes[-1][1] == stride:
            axes[-1] = (axes[-1][0] * extent, axes[-1][1])
        elif extent > 1:
            axes.append((extent, stride))
    return axes or [(1, 0)]


class BlockView:
    def __init__(self, view: Any) -> None:
        self._view = view
        self._layout: tuple[Any, ...] = ()

    def describe(self, x: Any) -> Any:
        """Put the block's type and strides in the job. Returns the block, copied only if it has to be."""
        layout = (x.dtype, x.strides)
        if layout != self._layout:
            axes = channel_axes(x.shape[1:], x.strides[1:])
            if len(axes) > MOST_AXES:
                return self.describe(cupy.ascontiguousarray(x))
            *inner, outer = axes
            inner += [(1, 0)] * (MOST_AXES - len(axes))
            view = self._view
            view.extents[:] = [extent for extent, _ in inner]
            view.strides[:] = [stride for _, stride in (*inner, outer)]
            view.time_stride, view.kind = x.strides[0], SAMPLE_TYPES.index(x.dtype)
            view.time_is_contiguous = abs(x.strides[0]) < abs(axes[0][1])
            self._layout = layout
        return x
