"""Files that earlier versions wrote. Each holds the first 77 samples of its signal."""

import numpy as np
import pytest

from gpu_sdft import Averager, Bank, StateFileError

from ..support import ROOT, assert_close
from .support import DESIGN, welch


def test_a_version_1_file_still_opens(backend):
    x = np.cos(np.arange(200.0)[:, None] ** 2 * [1, 2]) + 3
    averager = Averager.load(ROOT / "tests/data/average-v1.sdft", backend)
    averager.update(x[77:])
    assert_close(averager.spectrum().power, welch(x, DESIGN, 5, "linear"), 1e-12)


def test_each_kind_of_file_names_its_reader(tmp_path):
    Bank(DESIGN).save(tmp_path / "bank")
    with pytest.raises(StateFileError, match="Bank.load"):
        Averager.load(tmp_path / "bank")
    with pytest.raises(StateFileError, match="Averager.load"):
        Bank.load(ROOT / "tests/data/average-v1.sdft")


@pytest.mark.parametrize("name", ["channel-v1", "channel-msdft-v1", "external-v1", "all-v1", "channel-v2"])
def test_pairs_with_left_out_frames_still_open(backend, name):
    x = np.cos(np.arange(200.0)[:, None] ** 2 * [1, 2, 3]) + 3
    x[40, 0] = x[60, 1] = np.nan
    averager = Averager.load(ROOT / f"tests/data/pairs-{name}.sdft", backend)
    averager.update(x[77:], x[77:, 0] if "external" in name else None)
    found = averager.spectrum()
    frames = np.fft.rfft(np.lib.stride_tricks.sliding_window_view(x, 8, axis=0)[::4] * averager.design.taps)
    for first, second in [(0, 0), (0, 1), (0, 2), *[(1, 2), (2, 1)] * ("all" in name)]:
        reference, own = frames[np.isfinite(frames[:, [first, second], 0]).all(axis=1)][:, [first, second]].swapaxes(
            0, 1
        )
        cross, pair = (reference.conj() * own).mean(axis=0), (first, second) if "all" in name else second
        powers = [np.mean(abs(each) ** 2, axis=0) for each in (reference, own)]
        assert_close(found.cross[pair], cross, 1e-12)
        assert_close(found.response[pair], cross / powers[0], 1e-11)
        assert_close(found.coherence[pair], abs(cross) ** 2 / powers[0] / powers[1], 1e-11)


def test_counts_that_were_kept_less_a_level_still_open(backend):
    x = (10**9 + 100 * np.cos(np.arange(200.0) ** 2)).astype("i4")
    averager = Averager.load(ROOT / "tests/data/counts-v1.sdft", backend)
    averager.update(x[77:])
    windows = np.lib.stride_tricks.sliding_window_view(x.astype(float), 8)[::4]
    frames = np.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * averager.design.taps)
    assert_close(averager.spectrum().power, np.mean(abs(frames) ** 2, axis=0), 1e-5)
