"""NumPy's .npy files."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._facts.evidence import Finding
from .._recording import ReadError, Recording
from .containers.axes import guess_of_video, looks_like_pictures
from .containers.contents import Array, Contents


def _contents_of(path: str) -> Contents:
    array = np.load(path, mmap_mode="r")
    whole = Array("", array.shape, array.dtype, lambda index: np.array(np.load(path, mmap_mode="r")[index]))
    return Contents(path, "a NumPy array", array.nbytes, [whole])


def read_npy(path: str, axis: int | None = None, axes: str | Sequence[str] | None = None) -> Recording:
    time = axis or 0

    def mapped() -> np.ndarray:
        return np.moveaxis(np.load(path, mmap_mode="r", allow_pickle=False), time, 0)

    try:
        array = mapped()
    except np.exceptions.AxisError as error:
        raise ReadError(f"{path} has no time axis {time} ({error}); set --axis") from None
    except (ValueError, EOFError, SyntaxError) as error:
        raise ReadError(f"{path} is cut off or is not an array of numbers ({error}); save it again") from None
    if array.dtype.kind not in "biufc" or 0 in array.shape[1:]:
        raise ReadError(f"{path} holds {array.dtype} in shape {array.shape}; save numbers as (time, channels)")
    if axes is not None:
        from .containers.recording import read_container  # which a plain array need not wait for

        return read_container(_contents_of, path, axis=axis, axes=axes)
    samples, shape, notes = len(array), array.shape[1:] or (1,), []
    if array.ndim == 2 and shape[0] > 4 * samples:
        notes.append(f"read as {samples} samples of {shape[0]} channels; if time is the other axis, set --axis")
    findings = [Finding("time axis", f"axis {time}", "the custom for .npy" if axis is None else "--axis", True)]
    if array.ndim == 3:
        findings.append(Finding("layout", "a video", "a guess, as nothing says otherwise", True))
        if not looks_like_pictures(array.dtype, shape):
            notes.append(guess_of_video("the array", np.moveaxis(array, 0, time).shape, time))

    def reader(length: int) -> Iterator[np.ndarray]:
        # A mapping for each block, so that the pages already read are let go.
        for first in range(0, samples, length):
            yield np.array(mapped()[first : first + length]).reshape(-1, *shape)

    return Recording(
        path,
        shape,
        samples,
        reader,
        is_complex=array.dtype.kind == "c",
        notes=notes,
        findings=tuple(findings),
        _sample_type=array.dtype,
    )
