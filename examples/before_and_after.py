"""Make a heartbeat that is lost in hum and a clip in which nothing seems to happen, and bring out what they hold."""

import subprocess
import sys
from pathlib import Path
from typing import Any

import av
import numpy as np
from matplotlib.figure import Figure

RATE, SECONDS, HEIGHT, WIDTH = 30, 6, 144, 256
MAST_ROW, CHEEK_ROW = 30, 88
random = np.random.default_rng(0)


def command(*arguments: Any, stdout: int | None = None) -> bytes:
    print("\n$ gpu-sdft", *arguments, flush=True)
    return subprocess.run([sys.executable, "-m", "gpu_sdft", *map(str, arguments)], stdout=stdout, check=True).stdout


def heartbeat(folder: Path) -> bool:
    t = np.arange(5000) / 500
    waves = {0.2: (0.12, 0.025), 0.37: (-0.12, 0.01), 0.4: (1, 0.012), 0.43: (-0.2, 0.01), 0.66: (0.25, 0.04)}
    beat = sum(height * np.exp(-(((t % 0.85 - at) / width) ** 2) / 2) for at, (height, width) in waves.items())
    hum = 0.9 * np.sin(2 * np.pi * 50.04 * t) + 0.3 * np.sin(2 * np.pi * 150.12 * t + 1)
    recorded = beat + hum + random.normal(0, 0.005, len(t))
    np.savetxt(folder / "ecg.csv", np.c_[t, recorded], "%.4f", ",", header="time (s),lead (mV)", comments="")

    command("filter", folder / "ecg.csv", folder / "clean.csv", "--hum")
    clean = np.loadtxt(folder / "clean.csv", delimiter=",", skiprows=1)[:, 1]
    figure = Figure((10, 2.4), layout="constrained")
    axes = figure.subplots(1, 2, sharex=True, sharey=True)
    for each, values, title in zip(axes, (recorded, clean), ("Before", "After gpu-sdft filter --hum"), strict=True):
        each.plot(t[:1300], values[:1300], linewidth=0.7)
        each.set(title=title, xlabel="Seconds", xmargin=0)
    axes[0].set_ylabel("mV")
    figure.savefig(folder / "hum.png", dpi=100)
    return np.abs(clean - beat).max() < 0.05


def _picture(time: float) -> np.ndarray:
    """A mast whose top sways by a tenth of a pixel, and a face that flushes by half a count."""
    y, x = np.indices((HEIGHT, WIDTH, 1))[:2]

    def painted(under: np.ndarray, distance: np.ndarray, colour: Any) -> np.ndarray:
        return under + (colour - under) / (1 + np.exp((2 * distance).clip(max=50)))

    picture = np.array([150, 180, 215]) + y * np.array([0.4, 0.25, 0.05])
    across = x - 64 - 0.1 * np.cos(2 * np.pi * 2 * time) * (1 - y / HEIGHT) ** 2 / 0.63
    picture = painted(picture, np.maximum(np.abs(across) - 3 - y / 30, 12 - y), (70, 60, 65))
    skin = np.array([205, 160, 135]) + np.array([0.3, -0.5, -0.2]) * np.cos(2 * np.pi * 1.2 * time)
    picture = painted(picture, np.hypot((x - 180) * 1.25, y - 76) - 52, skin)
    for eye in (164, 196):
        picture = painted(picture, np.hypot(x - eye, y - 62) - 4, (60, 45, 40))
    picture = painted(picture, np.maximum(np.abs(np.hypot(x - 180, y - 78) - 27) - 1.5, 98 - y), (150, 70, 70))
    return np.rint(picture + random.normal(0, 0.6, picture.shape)).astype(np.uint8)


def _decoded(path: Path) -> np.ndarray:
    with av.open(str(path)) as container:
        return np.array([frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)])


def _draw(before: np.ndarray, motion: np.ndarray, colour: np.ndarray, path: Path) -> None:
    """One line of pixels from every picture, side by side, shows what changes."""
    figure = Figure((10, 3.4), layout="constrained")
    axes = figure.subplot_mosaic([["clip", "mast", "swaying"], ["clip", "face", "flushing"]], width_ratios=[1.3, 1, 1])
    axes["clip"].imshow(before[0])
    axes["clip"].set_title("A clip in which nothing seems to happen")
    lines = {
        ("mast", "swaying", "--mode motion --gain 40"): (motion, MAST_ROW, slice(48, 80)),
        ("face", "flushing", "--mode colour --gain 50"): (colour, CHEEK_ROW, slice(128, 232)),
    }
    for (left, right, options), (after, row, columns) in lines.items():
        axes["clip"].plot([columns.start, columns.stop], [row, row], color="yellow")
        for name, clip, title in ((left, before, f"The line on the {left}, over time"), (right, after, options)):
            axes[name].imshow(clip[:, row, columns].swapaxes(0, 1), aspect="auto", extent=(0, SECONDS, 0, 1))
            axes[name].set(title=title, yticks=[])
    axes["clip"].set_axis_off()
    for name in ("face", "flushing"):
        axes[name].set_xlabel("Seconds")
    figure.savefig(path, dpi=100)


def still_life(folder: Path) -> bool:
    with av.open(str(source := folder / "still.mkv"), "w") as container:
        stream = container.add_stream("ffv1", rate=RATE, width=WIDTH, height=HEIGHT, pix_fmt="bgr0")
        for time in np.arange(RATE * SECONDS) / RATE:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(_picture(time), format="rgb24")))
        container.mux(stream.encode())

    command("magnify", source, folder / "motion.mp4", "--band", "1.7:2.3", "--mode", "motion", "--gain", 40)
    command("magnify", source, folder / "colour.mp4", "--band", "1:1.4", "--mode", "colour", "--gain", 50)
    before, motion, colour = (_decoded(folder / name) for name in ("still.mkv", "motion.mp4", "colour.mp4"))
    _draw(before, motion, colour, folder / "magnified.png")
    darkness = (motion[:, MAST_ROW, 48:80, 2] < 140).astype(float)
    sway = np.ptp(darkness @ np.arange(32) / darkness.sum(axis=1)) / 2
    flush = np.ptp(colour[:, CHEEK_ROW, 170:190, 1].mean(axis=1)) / 2
    print(
        f"The mast swayed by 0.1 pixels, and now by {sway:.1f}. The face flushed by 0.5 counts, and now by {flush:.0f}."
    )
    return 3 < sway < 5 and 20 < flush < 30
