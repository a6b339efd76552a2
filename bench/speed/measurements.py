"""What a measurement costs, over the time of making the frames that feed it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpu_sdft import Averager, Bank, Design, band_power, find_tones
from gpu_sdft._cli.benchmark.timing import best_seconds, require_close

CHANNELS, SIZE, HOP, SAMPLES = 256, 256, 16, 8192
DESIGN = Design(SIZE, fs=SIZE, bins=range(10, 30), window="hann")
OPTIONS: dict[str, Any] = {"hop": HOP, "backend": "cpu", "threads": 2}
FREQS = np.linspace(15, 25, CHANNELS)


class Row(NamedTuple):
    name: str
    measure: Callable[[], Any]
    baseline: Callable[[], Any]
    most: float | None


def _signal(noise: float, tone: float = 1) -> np.ndarray:
    tones = tone * np.cos(2 * np.pi * np.outer(np.arange(SAMPLES) / SIZE, FREQS))
    return (tones + np.random.default_rng(0).normal(0, noise, tones.shape)).astype(np.float32)


def _frames(x: np.ndarray, output: str, design: Design = DESIGN) -> tuple[np.ndarray, Callable[[], Any]]:
    """Those after warm-up, and a call that makes as many again."""
    bank = Bank(design, output=output, **OPTIONS)
    out = bank.process(x)
    return bank.process(x)[SIZE // HOP :].copy(), partial(bank.process, x[SIZE:], out[SIZE // HOP :])


def rows() -> Iterator[Row]:
    frames, make = _frames(_signal(0.05), "complex")
    require_close("find_tones", find_tones(frames, DESIGN).frequency, FREQS, 2e-3)
    yield Row("find_tones, a tone in every frame", partial(find_tones, frames, DESIGN), make, 4)
    frames, make = _frames(_signal(1, tone=0), "complex")
    yield Row("find_tones, noise", partial(find_tones, frames, DESIGN), make, 4)

    power, make = _frames(_signal(0), "power")
    bands = [(10, 18), (18, 22), (22, 29)]
    require_close("band_power", band_power(power, DESIGN, bands).sum(axis=-1), 0.5, 1e-3)
    yield Row("band_power, three bands", partial(band_power, power, DESIGN, bands), make, 0.5)

    x = _signal(1)
    for design in (DESIGN, Design(SIZE, window="hann")):
        mean = partial(Averager(design, detrend=None, **OPTIONS).update, x)
        for percentiles, most in (((100,), 1.3), ((0, 100), 1.3), ((50,), None)):
            averager = Averager(design, percentiles=percentiles, detrend=None, **OPTIONS)
            averager.update(x)
            power = Bank(design, output="power", **OPTIONS).process(x[:, :4])[SIZE // HOP - 1 :]
            found, expected = (
                averager.spectrum().percentile(percentiles[-1])[:4],
                np.percentile(power, percentiles[-1], 0),
            )
            require_close(f"percentiles={percentiles}", found, expected, 1e-5 if most else 0.06)
            name = f"percentiles={percentiles}, {len(design.freqs)} bins, over the mean"
            yield Row(name, partial(averager.update, x), mean, most)
    for method in ("msdft", "bandpass", "stabilized"):
        design = Design(SIZE, fs=SIZE, bins=range(10, 30), method=method)
        averager = Averager(design, detrend=None, **OPTIONS)
        averager.update(x)
        frames = Bank(design, output="power", start=-design.warmup % HOP, **OPTIONS).process(x)
        require_close(method, averager.spectrum().power, frames[(design.warmup - 1) // HOP :].mean(axis=0), 1e-4)
        yield Row(f"an average by {method}", partial(averager.update, x[SIZE:]), _frames(x, "power", design)[1], None)


def main() -> None:
    title = f"{CHANNELS} channels, size {SIZE}, 20 bins, hop {HOP}"
    print(f"\n{title:<48}{'ms':>7}{'Over':>8}{'Ratio':>7}{'At most':>9}")
    for row in rows():
        seconds, baseline = best_seconds([row.measure, row.baseline], rounds=25)
        ratio = seconds / baseline
        target = "" if row.most is None else f"{row.most:>9g}{'  MISSED' * (ratio > row.most)}"
        print(f"{row.name:<48}{seconds * 1e3:>7.2f}{baseline * 1e3:>8.2f}{ratio:>7.2f}{target}")


if __name__ == "__main__":
    main()
