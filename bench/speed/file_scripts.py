"""The command's job as an expert's script, with its default size and hop: ``python file_scripts.py FILE``.

For a file, each prints the strongest frequency above the level's own bins. Each imports only what it needs.
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def _hann(size: int) -> np.ndarray:
    return np.hanning(size + 1)[:-1].astype(np.float32)


def wav(path: str, size: int = 4096, hop: int = 1024, tile: int = 32) -> float:
    """Two threads take tiles of the mapped file through scipy.fft, one channel at a time."""
    from scipy import fft
    from scipy.io import wavfile

    rate, x = wavfile.read(path, mmap=True)
    taper, frames = _hann(size), (len(x) - size) // hop + 1

    def power(first: int) -> np.ndarray:
        rows = x[first * hop : (min(first + tile, frames) - 1) * hop + size]
        lines = np.empty((x.shape[1], len(rows) + 16), np.float32)[:, :-16]
        for t in range(0, len(rows), 512):
            lines[:, t : t + 512] = rows[t : t + 512].T
        spectra = (
            fft.rfft(each * taper).view(np.float32) for each in sliding_window_view(lines, size, axis=1)[:, ::hop]
        )
        return np.array([np.einsum("fb,fb->b", parts, parts) for parts in spectra])

    with ThreadPoolExecutor(2) as pool:
        total = sum(pool.map(power, range(0, frames, tile)))
    return (np.reshape(total, (x.shape[1], -1, 2)).sum(axis=(0, 2))[2:].argmax() + 2) * rate / size


def video(path: str, size: int = 64, hop: int = 16, tile: int = 1024) -> float:
    """Pictures go into a ring, and two threads multiply tiles of it by the DFT matrix while the next are decoded."""
    import av
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    turned = _hann(size) * np.exp(-2j * np.pi * np.outer(np.arange(size // 2 + 1), np.arange(size)) / size)
    matrix, bins = np.vstack([turned.real, turned.imag]).astype(np.float32), size // 2 + 1
    with av.open(path) as container, ThreadPoolExecutor(2) as pool:
        stream = container.streams.video[0]
        codec = stream.codec_context
        codec.thread_type, pixels = "AUTO", codec.width * codec.height
        ring, running = np.zeros((size + hop, pixels), np.uint8), []
        total = np.zeros((-(-pixels // tile), bins, tile), np.float32)

        def add(rows: np.ndarray, half: int) -> None:
            for index in range(half, len(total), 2):
                parts = matrix @ ring[rows, index * tile : (index + 1) * tile].astype(np.float32)
                parts *= parts
                total[index, :, : parts.shape[1]] += parts[:bins] + parts[bins:]

        for count, frame in enumerate(container.decode(stream), 1):
            luma = np.frombuffer(frame.planes[0], np.uint8).reshape(-1, frame.planes[0].line_size)
            ring[(count - 1) % len(ring)] = luma[: codec.height, : codec.width].ravel()
            if count >= size and count % hop == 0:
                for each in running:
                    each.result()
                running = [pool.submit(add, np.arange(count - size, count) % len(ring), half) for half in range(2)]
        rate = float(stream.average_rate)
    return (total.sum(axis=(0, 2))[2:].argmax() + 2) * rate / size


def waterfall(folder: str, out: str, bands: str, size: int = 512, hop: int = 125, tile: int = 32) -> None:
    """Each second's power in some bands, from consecutive HDF5 files at 1 kHz. Two threads take tiles of channels."""
    import h5py
    from scipy import fft

    taper, freqs = _hann(size), np.fft.rfftfreq(size, 1e-3)
    edges, width = np.array([band.split(":") for band in bands.split(",")], float), 1000 / size
    parts = np.minimum(freqs[:, None] + width / 2, edges[:, 1]) - np.maximum(freqs[:, None] - width / 2, edges[:, 0])
    weights = np.repeat(parts.clip(0) * 2 / (1000 * (taper**2).sum()), 2, axis=0).astype(np.float32)

    def power(rows: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(sliding_window_view(rows.T.copy(), size, axis=1)[:, ::hop] * taper).view(np.float32)
        return np.square(spectra, out=spectra) @ weights

    frames, rest = [], None
    with ThreadPoolExecutor(2) as pool:
        for name in sorted(os.listdir(folder)):
            with h5py.File(os.path.join(folder, name)) as file:
                data, kept = file["data"], 0 if rest is None else len(rest)
                x = np.empty((kept + data.shape[0], data.shape[1]), np.float32)
                data.read_direct(x, None, np.s_[kept:])
            x[:kept] = rest if kept else 0
            frames.append(
                np.concatenate(list(pool.map(power, (x[:, c : c + tile] for c in range(0, x.shape[1], tile)))))
            )
            rest = x[frames[-1].shape[1] * hop :].copy()
    every = np.concatenate(frames, axis=1)
    seconds = (np.arange(every.shape[1]) * hop + (size - 1) / 2) // 1000
    np.save(out, [every[:, seconds == each].mean(axis=1) for each in np.unique(seconds)])


if __name__ == "__main__":
    if os.path.isdir(sys.argv[1]):
        waterfall(*sys.argv[1:4])
    else:
        print((wav if sys.argv[1].endswith(".wav") else video)(sys.argv[1]))
