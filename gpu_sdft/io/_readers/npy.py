"""NumPy's .npy files."""

from collections.abc import Iterator

import numpy as np

from .._recording import ReadError, Recording


def read_npy(path: str, axis: int = 0) -> Recording:
    def mapped() -> np.ndarray:
        return np.moveaxis(np.load(path, mmap_mode="r", allow_pickle=False), axis, 0)

    try:
        array = mapped()
    except np.exceptions.AxisError as error:
        raise ReadError(f"{path} has no time axis {axis} ({error}); set --axis") from None
    except (ValueError, EOFError, SyntaxError) as error:
        raise ReadError(f"{path} is cut off or is not an array of numbers ({error}); save it again") from None
    if array.dtype.kind not in "biufc" or 0 in array.shape[1:]:
        raise ReadError(f"{path} holds {array.dtype} in shape {array.shape}; save numbers as (time, channels)")
    samples, shape, notes = len(array), array.shape[1:] or (1,), []
    if array.ndim == 2 and shape[0] > 4 * samples:
        notes.append(f"read as {samples} samples of {shape[0]} channels; if time is the other axis, set --axis")

    def reader(length: int) -> Iterator[np.ndarray]:
        # A mapping for each block, so that the pages already read are let go.
        for first in range(0, samples, length):
            yield np.array(mapped()[first : first + length]).reshape(-1, *shape)

    return Recording(
        path, shape, samples, reader, is_complex=array.dtype.kind == "c", notes=notes, _sample_type=array.dtype
    )
