"""Opening and reading each kind of container with few channels and with many. None may take their square."""

import struct
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from gpu_sdft.io import open_recording

SAMPLES, WIDTHS = 200, (10, 1000, 9999)  # EDF counts its channels in four digits
FEWER = {"Zarr group": (10, 100, 1000)}  # writing 9,999 arrays takes minutes


def _columns(x: np.ndarray) -> dict[str, np.ndarray]:
    return {f"c{number}": column for number, column in enumerate(x.T.copy())}


def write_tdms(path: Path, x: np.ndarray, interleaved: bool = False) -> None:
    """By hand, as npTDMS writes no interleaved files: one segment of int16 for each half."""
    objects = b""
    for number in range(x.shape[1]):
        name = f"/'run'/'c{number}'".encode()
        objects += struct.pack(f"<I{len(name)}sIIIQI", len(name), name, 20, 2, 1, len(x) // 2, 0)
    described = struct.pack("<I", x.shape[1]) + objects
    with path.open("wb") as file:
        for half in np.split(x, 2):
            data = (half if interleaved else half.T).tobytes()
            file.write(
                struct.pack("<4sIIQQ", b"TDSm", 14 | 32 * interleaved, 4713, len(described + data), len(described))
            )
            file.write(described + data)


def write_edf(path: Path, x: np.ndarray) -> None:
    import edfio

    whole = (-32768, 32767)
    edfio.Edf(
        [edfio.EdfSignal(each * 1.0, 100, label=name, physical_range=whole) for name, each in _columns(x).items()]
    ).write(path)


def write_parquet(path: Path, x: np.ndarray) -> None:
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table(_columns(x)), path)


def write_hdf5(path: Path, x: np.ndarray) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        file.create_group("run").update(_columns(x) | {"fs": 100})


def write_npz(path: Path, x: np.ndarray) -> None:
    with path.open("wb") as file:
        np.savez(file, **{f"run/{name}": each for name, each in _columns(x).items()})


def write_mat(path: Path, x: np.ndarray) -> None:
    import scipy.io

    scipy.io.savemat(path, {"run": _columns(x)}, appendmat=False)


def write_zarr(path: Path, x: np.ndarray) -> None:
    import zarr

    zarr.open_group(path, mode="w", zarr_format=2).create_group("run")
    for name, each in _columns(x).items():  # each as a store of its own, which is much quicker than through the group
        zarr.create_array(path / "run" / name, data=each, zarr_format=2)


def write_mseed(path: Path, x: np.ndarray) -> None:
    import pymseed

    traces = pymseed.MS3TraceList()
    for number, column in enumerate(x.T):
        traces.add_data(f"FDSN:XX_{number:05}__H_H_Z", column.astype("i4"), "i", 100, starttime_seconds=1.7e9)
    traces.to_file(path)


def write_csv(path: Path, x: np.ndarray) -> None:
    np.savetxt(path, x, "%d", ",", header=",".join(_columns(x)), comments="")


WRITERS = {
    "TDMS": write_tdms,
    "interleaved TDMS": lambda path, x: write_tdms(path, x, interleaved=True),
    "EDF": write_edf,
    "Parquet": write_parquet,
    "miniSEED": write_mseed,
    "CSV": write_csv,
    "HDF5 group": write_hdf5,
    "npz group": write_npz,
    "MAT struct": write_mat,
    "Zarr group": write_zarr,
}


def _seconds(kind: str, channels: int) -> float:
    x = np.random.default_rng(0).integers(-999, 999, (SAMPLES, channels), np.int16)
    with tempfile.TemporaryDirectory() as folder:
        WRITERS[kind](path := Path(folder, "recording"), x)
        began = time.perf_counter()
        found = open_recording(path, dataset="run" if kind.endswith(("group", "struct")) else None).read()
        seconds = time.perf_counter() - began
    if not np.array_equal(found, x):
        raise AssertionError(f"{kind} with {channels} channels is misread")
    return seconds


def main() -> None:
    warnings.simplefilter("ignore")
    print("\nSeconds to read, by channels; and their growth for the last ten times")
    for kind in sys.argv[1:] or WRITERS:
        widths = FEWER.get(kind, WIDTHS)
        _seconds(kind, widths[0])  # for the imports
        seconds = [_seconds(kind, width) for width in widths]
        cells = "".join(f"{width:>9,}:{each:>7.3f}" for width, each in zip(widths, seconds, strict=True))
        print(f"{kind:<20}{cells}{seconds[-1] / seconds[-2]:>10.1f}", flush=True)


if __name__ == "__main__":
    main()
