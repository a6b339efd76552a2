"""Make a sensor recording and a clip with known frequencies, and see what `gpu-sdft analyze` finds."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import av
import numpy as np
from before_and_after import heartbeat, still_life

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
    arguments = ["analyze", str(path), *map(str, options), "--plot", str(path.with_suffix(".png")), "--json"]
    print("\n$ gpu-sdft", *arguments, flush=True)
    return json.loads(subprocess.check_output([sys.executable, "-m", "gpu_sdft", *arguments]))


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


if __name__ == "__main__":
    destination = Path(sys.argv[1] if len(sys.argv) > 1 else "build/demo")
    destination.mkdir(parents=True, exist_ok=True)
    matched = [sensors(destination), flicker(destination), heartbeat(destination), still_life(destination)]
    print(f"\nPictures: {destination / 'sensors.png'}, {destination / 'flicker.png'}")
    print(f"Before and after: {destination / 'hum.png'}, {destination / 'magnified.png'}")
    sys.exit(not all(matched))
