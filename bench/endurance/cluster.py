"""`make cluster`: Zarr to Zarr on one worker and on two, with an input far larger than their memory."""

import tempfile
import time

import dask.array as da
import numpy as np
import zarr
from distributed import Client, LocalCluster

from gpu_sdft import Design, analyze
from gpu_sdft.dask import analyze as lazily

SHAPE, CHUNKS, MEMORY_LIMIT = (80 * 2**16, 256), (2**16, 128), 700e6
DESIGN, OPTIONS = Design(1024), {"hop": 2048, "output": "power"}


def seconds(folder: str, workers: int) -> float:
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    cluster = LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit=MEMORY_LIMIT, **local)
    with cluster, Client(cluster) as client:
        client.run(analyze, np.zeros((2048, CHUNKS[1]), "f4"), DESIGN, **OPTIONS)  # loads the compiled code
        began = time.perf_counter()
        lazily(da.from_zarr(f"{folder}/in.zarr"), DESIGN, **OPTIONS).to_zarr(f"{folder}/out{workers}.zarr")
        return time.perf_counter() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        x = zarr.create_array(f"{folder}/in.zarr", shape=SHAPE, chunks=CHUNKS, dtype="f4", compressors=None)
        piece = np.random.default_rng(0).standard_normal((CHUNKS[0], SHAPE[1]), "f4")
        for first in range(0, SHAPE[0], CHUNKS[0]):
            x[first : first + CHUNKS[0]] = piece
        print(f"Input: {x.nbytes / 1e9:.1f} GB, {x.nbytes / MEMORY_LIMIT:.1f} times a worker's memory limit")
        times = {workers: seconds(folder, workers) for workers in (1, 2)}
        expected = np.abs(np.fft.rfft(piece[-1024:].T) / 1024) ** 2
        for workers, taken in times.items():
            error = np.abs(zarr.open_array(f"{folder}/out{workers}.zarr")[-1] - expected).max() / expected.max()
            if not error < 1e-5:
                raise AssertionError(f"the result is wrong by {error:.1e} of the peak")
            print(f"{workers} worker(s): {taken:.1f} s")
        print(f"Two workers are {times[1] / times[2]:.2f} times as fast as one.")


if __name__ == "__main__":
    main()
