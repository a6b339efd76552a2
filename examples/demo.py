"""Make recordings and clips whose contents are known, and see what each of the commands finds in them."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import av
import numpy as np
from before_and_after import command, heartbeat, still_life

SENSORS = {
    "bearing": (120, 1.0),
    "gearbox": (310, 0.5),
    "mains": (50, 2.0),
    "pump": (24, 0.8),
    "fan": (86, 0.3),
    "frame": (200, 1.5),
}
LAMPS = {2.0: (60, 62, 38), 5.0: (165, 95, 55), 9.0: (268, 55, 32), 13.0: (262, 138, 24)}  # Hz: x, y, radius
random = np.random.default_rng(0)


def analyze(path: Path, *options: Any) -> dict[str, Any]:
    picture = path.with_suffix(".png")
    return json.loads(command("analyze", path, *options, "--plot", picture, "--json", stdout=subprocess.PIPE))


def sensors(folder: Path) -> bool:
    t = np.arange(10_000) / 1000
    tones = [level * np.sin(2 * np.pi * freq * t) + random.normal(5, 0.3, t.shape) for freq, level in SENSORS.values()]
    header = ",".join(["time (s)", *SENSORS])
    np.savetxt(folder / "sensors.csv", np.transpose([t, *tones]), "%.4f", ",", header=header, comments="")

    found = analyze(folder / "sensors.csv", "--size", 500)["channels"]
    print(f"{'Channel':<10}{'Put in':>18}{'Found':>22}")
    for channel, (freq, level) in zip(found, SENSORS.values(), strict=True):
        print(f"{channel['name']:<10}{freq:>9} Hz {level:5.2f}{channel['peak_hz']:>13g} Hz {channel['amplitude']:5.2f}")
    return [channel["peak_hz"] for channel in found] == [freq for freq, _ in SENSORS.values()]


def flicker(folder: Path) -> bool:
    y, x = np.mgrid[:180, :320]
    with av.open(str(folder / "flicker.mp4"), "w") as container:
        stream = container.add_stream("mpeg4", rate=30, width=320, height=180, bit_rate=4_000_000)
        for t in np.arange(180) / 30:
            picture = 70 + x / 4 + y / 8 + random.normal(0, 1.5, x.shape)
            for freq, (left, top, radius) in LAMPS.items():
                distance = np.hypot(x - left, y - top) / radius
                picture += (distance < 1) * (30 - 15 * distance) * np.cos(2 * np.pi * freq * t - 5 * distance)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture.astype(np.uint8), format="gray")))
        container.mux(stream.encode())

    analyze(folder / "flicker.mp4", "--size", 60, "--band", "1:14", "-o", folder / "flicker.npz")
    result = np.load(folder / "flicker.npz")
    peaks = result["frequency"][result["spectrum"][-1].argmax(axis=-1)]
    print(f"{'Region':<14}{'Put in':>8}{'Found':>12}")
    for freq, (left, top, _) in LAMPS.items():
        print(f"{f'x {left}, y {top}':<14}{freq:>5g} Hz{peaks[top, left]:>9g} Hz")
    return [peaks[top, left] for left, top, _ in LAMPS.values()] == list(LAMPS)


def fibre(folder: Path) -> bool:
    """Three files from 200 channels along a fibre, which a vehicle passes at 12 m/s."""
    (folder / "fibre").mkdir(exist_ok=True)
    metres = 2.0 * np.arange(200)
    for part in range(3):
        t = 10 * part + np.arange(5000)[:, None] / 500
        vehicle = 9 * np.exp(-(((metres - 12 * t) / 15) ** 2)) * np.sin(2 * np.pi * 23 * t)
        strain = (random.normal(size=vehicle.shape) + vehicle).astype(np.float32)
        start = f"2024-05-01T12:00:{10 * part:02}"
        np.savez(folder / f"fibre/part{part}.npz", data=strain, distance_m=metres, fs=500, start_time=start)

    options = "--every", 1, "--bands", "5:40,40:200", "--plot", folder / "waterfall.png", "--json"
    last = json.loads(command("track", folder / "fibre", *options, stdout=subprocess.PIPE).splitlines()[-1])
    place = metres[np.argmax([channel["band_power"][0] for channel in last["channels"]])]
    print(f"At {last['time_s']} s the vehicle is at {12 * last['time_s']:g} m, and is found at {place:g} m.")
    return abs(place - 12 * last["time_s"]) < 10


if __name__ == "__main__":
    destination = Path(sys.argv[1] if len(sys.argv) > 1 else "build/demo")
    destination.mkdir(parents=True, exist_ok=True)
    matched = [job(destination) for job in (sensors, flicker, fibre, heartbeat, still_life)]
    print("\nPictures:", *sorted(destination.glob("*.png")), sep="\n  ")
    sys.exit(not all(matched))
