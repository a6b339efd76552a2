"""The windows of the paper's Appendices A and B."""

import numpy as np

from .._support import validate


def _checked(size: int, nw: float) -> tuple[int, float]:
    size, nw = validate.integer("size", size, 2), validate.positive("nw", nw)
    if nw >= size / 2:
        raise ValueError(f"nw must be less than size/2 = {size / 2:g}, got {nw:g}")
    return size, nw


def dpss(size: int, nw: float = 2.0) -> np.ndarray:
    """The window with the most energy within `nw` bins of its centre (Appendix A).

    It is no short sum of cosines, so only ``method="dft"`` takes it.

    >>> design = Design(64, method="dft", window=windows.dpss(64, nw=3))
    >>> design.lobes(16).highest_side_db < -60
    True
    """
    from scipy.signal import windows

    return windows.dpss(*_checked(size, nw))


def slepian(size: int, nw: float = 2.0, half_width: int = 2) -> np.ndarray:
    """The sum of ``half_width + 1`` cosines with the most energy within `nw` bins (Appendix B).

    Every method takes it. It is symmetric about the middle of the window and peaks at 1.

    >>> design = Design(64, window=windows.slepian(64, nw=2, half_width=2))
    >>> design.lobes(16).highest_side_db < -35
    True
    """
    from scipy.linalg import matmul_toeplitz

    size, nw = _checked(size, nw)
    half_width = validate.integer("half_width", half_width, 0, (size - 1) // 2)
    lag = np.arange(size)
    basis = np.cos(2 * np.pi * np.outer(lag - (size - 1) / 2, np.arange(half_width + 1)) / size)
    basis /= np.linalg.norm(basis, axis=0)
    concentration = basis.T @ matmul_toeplitz(np.sinc(2 * nw * lag / size), basis)
    taps = basis @ np.linalg.eigh(concentration).eigenvectors[:, -1]
    return taps / taps[np.argmax(np.abs(taps))]
