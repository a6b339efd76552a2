"""The check on frames that a user hands back."""

from typing import Any

from .._design.design import Design
from .._support import arrays


def complex_frames(frames: Any, design: Design) -> Any:
    frames = arrays.accept(frames)
    if frames.dtype.kind != "c" or frames.shape[-1:] != design.freqs.shape:
        raise ValueError(
            f"frames must be output='complex' with {len(design.freqs)} bins last, "
            f"got {frames.dtype} of shape {frames.shape}"
        )
    return frames
