"""`gpu-sdft track` against a script, each as a whole process: four bands, each second, along a fibre."""

import os
import tempfile

import numpy as np

from gpu_sdft._cli.benchmark.timing import require_close

from .whole_jobs import ROUNDS, SCRIPTS, run

CHANNELS, FS, FILE_SECONDS, FILES = 2000, 1000, 10, 6
BANDS = "2:10,10:50,50:150,150:400"


def write_fibre(folder: str, files: int = FILES) -> None:
    """Noise and hum on every channel, and a vehicle that passes along them."""
    import h5py

    random, places = np.random.default_rng(0), np.arange(CHANNELS, dtype=np.float32)
    os.mkdir(folder)
    for index in range(files):
        t = (index * FILE_SECONDS + np.arange(FS * FILE_SECONDS) / FS)[:, None]
        x = random.standard_normal((len(t), CHANNELS), np.float32) + np.sin(2 * np.pi * 60 * t).astype(np.float32)
        near = np.exp(-(((places - (30 * t).astype(np.float32)) / 40) ** 2))
        x += 5 * near * np.sin(2 * np.pi * 23 * t).astype(np.float32)
        with h5py.File(f"{folder}/fibre_{index:02}.h5", "w") as file:
            start = np.datetime64("2024-05-01T12:00:00") + index * FILE_SECONDS
            file.create_dataset("data", data=x).attrs.update(fs=FS, start_time=str(start), dx=2.0)


def main() -> None:
    import zarr

    print(
        f"\n{'A minute of 2,000 channels':<44}{'Ours, s':>9}{'MB':>6}{'Theirs, s':>11}{'MB':>6}{'Ratio':>7}  (target 2)"
    )
    with tempfile.TemporaryDirectory() as folder:
        write_fibre(fibre := f"{folder}/fibre")
        ours = "-m", "gpu_sdft", "track", fibre, "--every", "1", "--bands", BANDS
        theirs = SCRIPTS, fibre, f"{folder}/theirs.npy", BANDS
        run(*ours, "--detrend", "none", "--save", f"{folder}/ours.zarr"), run(*theirs)
        found = zarr.open_array(f"{folder}/ours.zarr/band_power", mode="r")[:]
        require_close("the waterfall", found, np.load(f"{folder}/theirs.npy"), 1e-4)
        outputs = {
            "saved, with each channel's peak": ("--save", f"{folder}/ours.zarr"),
            "printed as the mean over channels": (),
            "drawn, which the script does not do": ("--plot", f"{folder}/ours.png"),
        }
        rounds = [
            [run(*each)[:2] for each in (theirs, *(ours + more for more in outputs.values()))] for _ in range(ROUNDS)
        ]
    (other, other_peak), *rest = np.min(rounds, axis=0).tolist()
    for name, (seconds, peak) in zip(outputs, rest, strict=True):
        ratio = other / seconds
        figures = f"{seconds:>9.2f}{peak:>6.0f}{other:>11.2f}{other_peak:>6.0f}{ratio:>7.2f}"
        print(f"{name:<44}{figures}{'  MISSED' * (ratio < 2)}")


if __name__ == "__main__":
    main()
