"""Running sums of frames: the mean spectrum, and a spectrogram of bounded width."""

from typing import Any

import numpy as np

from .._design.design import Design, plan_of
from .._support import limits

_SPECTROGRAM_CHANNELS = 12
_SPECTROGRAM_COLUMNS = 512


class Averages:
    """Sums from which the mean level's share can be taken out afterwards, as the bank is linear."""

    def __init__(self, design: Design, channels: int) -> None:
        bins = len(design.freqs)
        limits.check_memory(32 * channels * bins, "the summary", "use --band, --size or --downscale")
        response = design.frequency_response(0.0)
        self.leaking = np.flatnonzero(np.abs(response) > 1e-9 * np.abs(plan_of(design).scale))
        self.leak = response[self.leaking]
        self.count, self.last = 0, np.zeros((0, bins), complex)
        self.squares, self.sums = np.zeros((channels, bins)), np.zeros((channels, len(self.leaking)), complex)
        self.keeps_columns = channels <= _SPECTROGRAM_CHANNELS
        self.columns: list[list[Any]] = []
        self.column_frames = 1

    def add(self, frames: np.ndarray) -> None:
        done = 0
        while done < len(frames):
            room = len(frames)
            if self.keeps_columns:
                if len(self.columns) == _SPECTROGRAM_COLUMNS and self.columns[-1][0] == self.column_frames:
                    pairs = zip(self.columns[::2], self.columns[1::2], strict=True)
                    self.columns = [[a + b for a, b in zip(*pair, strict=True)] for pair in pairs]
                    self.column_frames *= 2
                if not self.columns or self.columns[-1][0] == self.column_frames:
                    self.columns.append([0, 0, 0])
                room = self.column_frames - self.columns[-1][0]
            part = frames[done : done + room]
            squares = np.einsum("fcb,fcb->cb", part.real, part.real, dtype=float)
            squares += np.einsum("fcb,fcb->cb", part.imag, part.imag, dtype=float)
            sums = part[..., self.leaking].sum(axis=0, dtype=complex)
            self.squares += squares
            self.sums += sums
            if self.keeps_columns:
                self.columns[-1] = [a + b for a, b in zip(self.columns[-1], (len(part), squares, sums), strict=True)]
            done += len(part)
            self.count += len(part)
            self.last = part[-1]

    def power(self, count: int, squares: np.ndarray, sums: np.ndarray, level: np.ndarray) -> np.ndarray:
        share = level[:, None] * self.leak
        power = squares / count
        power[:, self.leaking] += np.abs(share) ** 2 - 2 * (share.conj() * sums).real / count
        return np.maximum(power, 0, out=power)
