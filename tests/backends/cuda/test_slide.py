"""`refresh` by its recursion: windows by shuffles, time in segments, and states renewed in turns."""

import cupy
import numpy as np
import pytest

from gpu_sdft import Bank, Design, windows
from gpu_sdft._backends.cuda import slide

from ...support import assert_close, noise, sliding_fft, spectrum
from .support import assert_convolves, names, on_device

pytestmark = pytest.mark.cuda


@pytest.mark.parametrize(
    ("bins", "channels", "window", "output", "hop"),
    [(21, 203, "hamming", "complex", 7), (21, 7, "hamming", "band", 1), (64, 23, "hann", "band", 1),
     (5, 301, "rect", "power", 3), (70, 9, "flattop", "peak", 2), (300, 1, "hann", "complex", 7),
     (140, 2, "rect", "peak", 1), (600, 3, "hann", "band", 7)],
)  # fmt: skip
def test_every_layout_in_every_order(in_every_order, bins, channels, window, output, hop):
    x, design = noise((75, channels), "f4"), Design(2 * bins + 4, bins=range(bins), window=window)
    x[:2] *= 3  # so that no two bins tie for the peak
    frames = in_every_order(lambda: on_device(x, design, [3, 50], hop=hop, output=output))
    if output == "peak":
        expected = np.abs(spectrum(x, design.size, design.freqs, design.taps, hop))
        found = np.take_along_axis(expected, np.rint(frames * design.size).astype(int)[..., None], -1)
        assert_close(found[..., 0], expected.max(axis=-1), 1e-5)
    else:
        assert_convolves(frames, x, design, hop, output)


@pytest.mark.parametrize("output", ["complex", "peak", "band"])
@pytest.mark.parametrize("bins", [range(1100), range(1, 1100, 3)])
def test_more_bins_than_a_block_holds(launches, output, bins):
    x, design = noise((450, 1)), Design(2200, bins=bins, window="hann")
    assert_convolves(on_device(x, design, [100, 400], hop=90, output=output), x, design, 90, output)
    assert ("join_slabs" in names(launches)) == (output != "complex")


@pytest.mark.parametrize("output", ["complex", "band", "peak"])
def test_bins_out_of_order_and_repeated(output):
    x, design = noise((90, 3)), Design(32, bins=[9, 3, 16, 3, 4, 0, 3], window=windows.slepian(32, 2, 2))
    assert_convolves(on_device(x, design, [40], hop=9, output=output), x, design, 9, output)


def test_few_bins_fill_their_warps(launches):
    on_device(noise((1, 64, 64), "u1"), Design(256, bins=range(8)), output="power")
    assert launches[-1].threads == 256
    assert launches[-1].grid[0] * 256 * 4 == 64 * 64 * 8  # four pixels a thread, and none idle


def test_over_65535_channels():
    x, design = noise((5, 70001), "u1"), Design(16, bins=[3])
    assert_convolves(on_device(x, design, [2], hop=5), x, design, 5)


@pytest.mark.parametrize("size", [50, 101, 256])  # whole pieces fall short of a prime size
@pytest.mark.parametrize("hop", [1, 23])
def test_one_long_channel_is_split_in_time(launches, size, hop):
    x, design = noise(3000, "i2"), Design(size, freqs=[0.1, 0.123], phase="origin")
    frames = on_device(x, design, [7, 40, 1500], hop=hop, offset=3)
    assert launches[-1].grid[2] > 10
    unwound = np.exp(-2j * np.pi * np.outer(np.arange(hop - 1, 3000, hop), design.freqs))
    assert_close(frames, spectrum(x - 3, size, design.freqs, hop=hop) * unwound, 1e-5)


@pytest.mark.parametrize("lengths", [[1], [3, 1, 7], [20, 1, 1], [32], [45, 2]])
def test_channels_take_turns_to_be_renewed_and_each_forgets_in_time(launches, monkeypatch, lengths):
    monkeypatch.setattr(slide, "COHORT_PRODUCTS", 10_000)
    x, design = noise((150, 400), "f4"), Design(32, bins=range(8), phase="oldest", scaling="none")
    expected, faults = sliding_fft(x, 32, range(8)), np.arange(400) % 67
    x[faults, np.arange(400)] = np.nan
    cuts = np.cumsum(lengths * 150)
    frames = on_device(x, design, cuts[cuts < 150])
    gone = np.arange(150)[:, None] >= faults + 2 * 32
    assert_close(frames[gone], expected[gone], 1e-5)
    if lengths == [1]:
        assert {launch.job.width for launch in launches if launch.name == "sum_pieces"} == {40}


@pytest.mark.parametrize("length", [31, 200])
def test_a_rounded_pole_does_not_drift_within_a_long_window(length):
    bins, size = [1, 2, 3, 5, 8, 100, 1000, 2047], 4096
    x = np.cos(2 * np.pi * np.outer(np.arange(2 * size), bins) / size + 1).sum(axis=1).astype("f4")
    bank = Bank(Design(size, bins=bins, phase="oldest", scaling="none"), algorithm="recursion", hop=size)
    bank.process(cupy.asarray(x[:size]))
    for block in np.split(x[size:], range(length, size, length)):
        frames = bank.process(cupy.asarray(block))
    assert_close(frames.get(), sliding_fft(x, size, bins, hop=size)[1:], 1e-5)
