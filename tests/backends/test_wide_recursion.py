"""The ways that the cpu back end's recursion takes only for many channels."""

import numpy as np
import pytest

from gpu_sdft import Bank, Design
from gpu_sdft._backends.cpu.recursion import engine
from gpu_sdft._support.arrays import aligned_zeros

from ..support import TOLERANCE, assert_close, noise, sliding_fft


@pytest.mark.parametrize(
    ("channels", "bins", "hop", "dtype", "output"),
    [
        (32, 32, 1, "f4", "power"),
        (33, 9, 3, "f4", "magnitude"),
        (263, 43, 8, "f4", "power"),
        (38, 21, 2, "f8", "power"),
    ],
)
@pytest.mark.parametrize("method", ["refresh", "msdft"])
def test_power_that_is_made_in_registers(method, channels, bins, hop, dtype, output):
    x, design = noise((500, channels), dtype), Design(150, method=method, bins=range(bins))
    bank = Bank(design, hop=hop, output=output, backend="cpu", algorithm="recursion")
    found = np.concatenate([bank.process(block) for block in np.split(x, [1, 40, 41, 333])])
    assert bank._stream.engine._fuses
    expected = abs(sliding_fft(x, 150, range(bins), hop=hop) / 150) ** (2 if output == "power" else 1)
    assert_close(found, expected, TOLERANCE["single" if dtype == "f4" else "double"])


def test_frames_that_are_written_past_the_cache(monkeypatch):
    monkeypatch.setattr(engine, "STREAMED_BYTES", 1)
    x, bank = (
        noise((30, 100), "f4"),
        Bank(Design(64, bins=range(16)), output="power", backend="cpu", algorithm="recursion"),
    )
    memory, expected = aligned_zeros((16_001,), np.float32), abs(sliding_fft(x, 64, range(16)) / 64) ** 2
    for first, shift in ((0, 0), (10, 1), (20, 0)):  # the second is not aligned
        found = bank.process(x[first : first + 10], memory[shift:][:16_000].reshape(10, 100, 16))
        assert_close(found, expected[first : first + 10], TOLERANCE["single"])


@pytest.mark.parametrize(("size", "hop", "output"), [(150, 1, "power"), (150, 37, "complex"), (20, 7, "complex")])
def test_groups_that_take_turns_to_refresh_all_forget_in_time(monkeypatch, size, hop, output):
    monkeypatch.setattr(engine, "GROUP_CHANNELS", 8)
    monkeypatch.setattr(engine, "MAX_SUBGROUP", 8)
    monkeypatch.setattr(engine, "STAGGERED_CHANNELS", 8)
    x, bins = noise((1000, 91), "f4"), range(1, 10)
    expected = sliding_fft(x, size, bins, hop=hop)
    x[170] = np.nan
    bank = Bank(
        Design(size, bins=bins, phase="oldest", scaling="none"),
        hop=hop,
        output=output,
        backend="cpu",
        algorithm="recursion",
        threads=2,
    )
    frames = []
    for block in np.split(x, [3, 160, 290, 500, 501, 777]):
        frames.append(bank.process(block))
        bank = bank.copy()  # whose second accumulators are summed again
    times = np.arange(hop - 1, 1000, hop)
    is_clean = (times < 170) | (times >= 170 + 2 * size)
    expected = abs(expected) ** 2 if output == "power" else expected
    assert_close(np.concatenate(frames)[is_clean], expected[is_clean], TOLERANCE["single"])
