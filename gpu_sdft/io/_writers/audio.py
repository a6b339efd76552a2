"""Writing WAV and FLAC, with the source's own depth where that holds the samples. Nothing is ever clipped."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.errors import require
from ..._support.wording import OptionError
from .._recording import Recording, counts_of, listed

_MOST_CHANNELS = {".wav": 1024, ".flac": 8}
_FASTEST = {".wav": 2**31 - 1, ".flac": 655_350}
_FEWEST_STEPS = 16  # from zero to a channel's peak, below which rounding leaves under 30 dB of it
_MOST_WAV_VALUES = 2**30 - 2**16
"""Of four bytes each, which a plain header can count. A longer file is RF64."""


def _check_fits(recording: Recording, suffix: str) -> int:
    """Returns the rate."""
    fs, channels, name, remedy = recording.fs or 0, recording.shape[0], suffix[1:].upper(), "write .npy or .zarr"
    if recording.is_video or recording.is_complex:
        raise OptionError(f"{name} holds no {'video' if recording.is_video else 'complex samples'}; {remedy}")
    if channels > _MOST_CHANNELS[suffix]:
        raise OptionError(f"{name} holds at most {_MOST_CHANNELS[suffix]:,} channels, not {channels:,}; {remedy}")
    if abs(fs - round(fs)) > 1e-9 * fs or fs > _FASTEST[suffix]:
        raise OptionError(f"{name} cannot state a rate of {fs:.9g} Hz; write .csv or .zarr, or give a whole --fs")
    return round(fs)


class AudioWriter:
    def __init__(self, path: Path, recording: Recording, suffix: str, notify: Callable[[str], None]) -> None:
        self._soundfile, self._path, self._notify = require("soundfile", "cli"), path, notify
        self._rate, self._channels = _check_fits(recording, suffix), recording.shape[0]
        self._bits, self._peak, self._values = counts_of(recording).encoding.bits, 0.0, 0
        """No bits means floating point."""
        self._format, self._recording, self._has_holes = suffix[1:].upper(), recording, False
        self._opening_peaks = np.zeros(self._channels)
        """Each channel's, followed only until all are large enough to survive rounding."""
        if self._format == "FLAC":
            self._bits = 16 if self._bits == 16 else 24
        path.touch()  # whose error says why, as libsndfile's does not
        self._file = self._open()

    @contextlib.contextmanager
    def _as_os_errors(self) -> Iterator[None]:
        try:
            yield
        except self._soundfile.SoundFileError as error:
            raise OSError(str(error)) from None

    def _open(self) -> Any:
        self._written = 0
        subtype = f"PCM_{self._bits}" if self._bits else "FLOAT"
        with self._as_os_errors():
            return self._soundfile.SoundFile(self._path, "w", self._rate, self._channels, subtype, format=self._format)

    def _start_again(self) -> None:
        """In the present format, with what has been written."""
        self._file.close()
        earlier = self._path.rename(self._path.with_suffix(".earlier"))
        try:
            self._file = self._open()
            for block in self._soundfile.blocks(earlier, 2**20 // self._channels, always_2d=True):
                self._write(block)
        finally:
            earlier.unlink()

    def _write(self, block: np.ndarray) -> None:
        if self._bits:  # libsndfile would scale by one less than it reads by, and round down
            half = 2.0 ** (self._bits - 1)
            counts = np.rint(block * np.asarray(half, np.float32 if self._bits == 16 else float)).clip(-half, half - 1)
            block = counts.astype(np.int16) if self._bits == 16 else counts.astype(np.int32) << (32 - self._bits)
        with self._as_os_errors():
            self._file.write(block)
        self._written += len(block)

    @property
    def _step(self) -> float:
        return 2.0 ** (1 - self._bits)

    @property
    def _is_over_full_scale(self) -> bool:
        return self._peak > 1 + 2.0**-20  # which leaves room for rounding alone

    def add(self, block: np.ndarray) -> None:
        if np.isnan(block.max()):
            block, self._has_holes = np.nan_to_num(block), True
        self._peak, self._values = max(self._peak, float(block.max()), -float(block.min())), self._values + block.size
        if self._bits and self._opening_peaks.min() < _FEWEST_STEPS * self._step:
            self._opening_peaks = np.maximum(self._opening_peaks, np.abs(block).max(axis=0))
        if self._format == "FLAC" and self._is_over_full_scale:
            # A file is read to its end, to find the scale that fits all of it. A capture must not run on for nothing.
            return self._check_range() if self._recording.samples is None else None
        before = self._bits, self._format
        self._bits = 0 if self._is_over_full_scale else self._bits
        self._format = "RF64" if self._format == "WAV" and self._values > _MOST_WAV_VALUES else self._format
        if (self._bits, self._format) != before:
            self._start_again()
        self._write(block)

    def finish(self) -> None:
        with self._as_os_errors():
            self._file.close()
        self._check_range()
        self._check_whole()
        if self._has_holes:
            self._notify(
                "a sound has no way to mark missing samples, so they are silent; .csv and .npy keep them as NaN"
            )

    def _check_range(self) -> None:
        if not self._peak:
            return
        remedy = f"--scale {0.95 * abs(counts_of(self._recording).scale) / self._peak:.2g}"
        peak = f"the output peaks at {self._peak:.4g} times full scale"
        coarse = (self._opening_peaks > 0) & (self._opening_peaks < _FEWEST_STEPS * self._step)
        if self._is_over_full_scale and self._format == "FLAC":
            raise OptionError(f"{peak}, which FLAC would clip; write .wav, or give {remedy}")
        if self._is_over_full_scale:
            self._notify(f"{peak}. It is stored whole, as floating point, but a player will clip it; {remedy} fits it")
        elif self._bits and coarse.any():
            names = listed([self._recording.channel_names[each] for each in np.flatnonzero(coarse)], 4)
            remedy = f"write .npy or .csv, or give {remedy}" if coarse.all() else "write .npy or .csv"
            self._notify(f"{self._bits}-bit {self._format} rounds away all or most of {names}, as too small; {remedy}")

    def _check_whole(self) -> None:
        """libsndfile writes a FLAC's last frames as it closes the file, and does not say if that fails."""
        with contextlib.suppress(self._soundfile.SoundFileError), self._soundfile.SoundFile(self._path) as file:
            file.seek(self._written - 1)
            if len(file.read(2)) == 1:
                return
        raise OSError("its end could not be stored")

    def close(self) -> None:
        with contextlib.suppress(self._soundfile.SoundFileError):
            self._file.close()
