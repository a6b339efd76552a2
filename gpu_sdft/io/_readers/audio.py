"""Audio, scaled so that full scale is 1."""

import os
import warnings
from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np

from ..._support.interrupts import uninterrupted
from .._errors import library
from .._formats import opening
from .._recording import Encoding, ReadError, Recording, starting_at
from .sound_track import read_sound
from .wav_header import Tail, broadcast_start, unfinished_samples

_UNKNOWN_LENGTH = 2**62
_BITS = {"PCM_S8": 16, "PCM_U8": 16, "ULAW": 16, "ALAW": 16, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_EXACT_IN_FLOAT32 = ("PCM_S8", "PCM_U8", "PCM_24", "FLOAT", "ULAW", "ALAW")


def read_audio(path: str) -> Recording:
    soundfile = library("soundfile", path, "audio", "cli")
    try:
        info = soundfile.info(path)
    except soundfile.SoundFileError as error:
        return read_sound(path) if opening(path)[:4] in (b"fLaC", b"OggS") else _read_wide_wav(path, error)
    if info.frames >= _UNKNOWN_LENGTH or (info.format == "FLAC" and not info.frames):  # it was written to a pipe
        return read_sound(path)
    # Counts are read as they are stored, and scaled only if someone asks for the samples themselves.
    dtype, gain = "float32" if info.subtype in _EXACT_IN_FLOAT32 else "float64", 1.0
    if info.subtype == "PCM_16":
        dtype, gain = "int16", 2.0**-15

    unfinished = unfinished_samples(path, info)

    def reader(length: int) -> Iterator[np.ndarray]:
        layout = {"samplerate": info.samplerate, "channels": info.channels, "subtype": info.subtype, "endian": "LITTLE"}
        try:
            with (
                Tail(path, unfinished[0]) if unfinished else nullcontext() as tail,
                soundfile.SoundFile(tail, format="RAW", **layout) if tail else soundfile.SoundFile(path) as file,
            ):
                while True:
                    with uninterrupted():  # libsndfile would take a Ctrl-C inside `Tail` for the end of the file
                        block = file.read(length, dtype, always_2d=True)
                    if not len(block):
                        return
                    yield block
        except soundfile.SoundFileError as error:
            raise ReadError(f"{path} is damaged part-way ({error}); export it again") from None

    with open(path, "rb") as file:
        start = file.read(8)
    cut_off = start[:4] == b"RIFF" and os.path.getsize(path) < int.from_bytes(start[4:], "little") < 2**32 - 1
    notes = ["the file is cut off: it is shorter than its header says"] * cut_off
    if unfinished:
        notes.append(
            f"its header was never finished: it counts {info.frames:,} samples, and all {unfinished[1]:,} are read"
        )
    recording = Recording(
        path,
        (info.channels,),
        unfinished[1] if unfinished else info.frames,
        reader,
        float(info.samplerate),
        notes=notes,
        _sample_type=np.dtype(dtype),
        _gain=gain,
        _encoding=Encoding(bits=_BITS.get(info.subtype, 0)),
    )
    return starting_at(recording, broadcast_start(path, info.samplerate))


def _read_wide_wav(path: str, first_error: Exception) -> Recording:
    """libsndfile reads no integers over 32 bits. SciPy does, but can map only the 64-bit ones."""
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)
        for mmap in (True, False):
            try:
                rate, data = wavfile.read(path, mmap=mmap)
            except Exception:  # a damaged header fails in many ways, and libsndfile's message is the clearer
                continue
            if data.dtype.kind == "i" and rate > 0:
                break
        else:
            raise ReadError(f"{path} is damaged or is not audio that can be read ({first_error})")
    data = data[:, None] if data.ndim == 1 else data

    def reader(length: int) -> Iterator[np.ndarray]:
        for first in range(0, len(data), length):
            yield np.asarray(data[first : first + length]) / 2.0 ** (8 * data.itemsize - 1)

    return Recording(path, data.shape[1:], len(data), reader, float(rate))
