"""The median offset, and the warning for counts that need one."""

import warnings

import numpy as np
import pytest

from gpu_sdft import Bank, Design, analyze

from ..support import assert_close, noise, run, spectrum

DESIGN = Design(24, bins=range(10))
TONE = 20 * np.cos(2 * np.pi * 70 * np.arange(3000) / 1000)


def expected(x):
    return spectrum(x, 24, np.arange(10) / 24)


@pytest.mark.parametrize(("dtype", "fault"), [("i4", -(2**31)), ("f8", np.nan), ("f8", np.inf)])
def test_a_bad_first_sample_does_not_set_the_median(backend, dtype, fault):
    x = (np.rint(TONE) + 2**27).astype(dtype)
    x[0], amplitude = fault, abs(np.fft.rfft(np.rint(TONE[:100]))[7]) / 50
    design = Design(100, fs=1000, band=(20, 200), window="hann", scaling="amplitude")
    last = run(x, design, backend, [500], hop=100, offset="median", precision="single", output="magnitude")[-1]
    assert (design.freqs[last.argmax()], last.max()) == (70, pytest.approx(amplitude, rel=1e-5))


@pytest.mark.parametrize("dtype", ["f8", "c16", "i4"])
def test_the_median_is_the_first_blocks(backend, dtype):
    x, design = noise((90, 3), dtype) + 9, Design(24, bins=range(10), onesided=False)
    level = np.median(x[:40].real, axis=0) + 1j * np.median(x[:40].imag, axis=0)
    assert_close(run(x, design, backend, [0, 40], offset="median", precision="double"), expected(x - level), 1e-12)


def test_the_median_of_narrow_integers_is_rounded_down(backend):
    x = noise((90, 8), "u1")
    level = np.floor(np.median(x[:4], axis=0))
    assert_close(run(x, DESIGN, backend, [4], offset="median"), expected(x - level), 1e-5)


def test_a_channel_with_no_finite_sample_waits(backend, tmp_path):
    x = noise((150, 3)) + 1e9
    x[:40, 1], x[3, 2] = np.nan, np.inf
    bank = Bank(DESIGN, backend=backend, offset="median")
    bank.process(x[:20])
    bank.process(x[20:40])
    bank.save(tmp_path / "state")
    level = [np.median(x[:20, 0]), np.median(x[40:60, 1]), np.median(np.delete(x[:20, 2], 3))]
    for each in (bank, Bank.load(tmp_path / "state", backend)):
        each.process(x[40:60])
        assert_close(each.process(x[60:])[10:], expected(x[40:] - level)[30:], 1e-12)


def test_a_reset_channel_takes_a_new_median(backend):
    x, bank = noise((100, 2)), Bank(DESIGN, backend=backend, offset="median")
    bank.process(x[:50])
    bank.reset([1])
    level = [np.median(x[:50, 0]), np.median(x[50:, 1])]
    assert_close(bank.process(x[50:])[24:], expected(x - level)[74:], 1e-12)


@pytest.mark.parametrize("dtype", ["i4", "u4", "i8"])
@pytest.mark.parametrize(("quiet", "length"), [(0, 100), (0, 1), (100, 100)])
def test_large_counts_warn_once(backend, dtype, quiet, length):
    x, bank = (2**27 + np.rint(TONE[:300] * 0.15)).astype(dtype), Bank(DESIGN, backend=backend)
    x[:quiet] = 0
    with pytest.warns(UserWarning, match="134,217,7.*offset='median' or precision='double'") as caught:
        frames = [bank.process(block) for block in x.reshape(-1, length)]
    assert (len(caught), frames[0].dtype) == (1, np.complex64)


@pytest.mark.parametrize(
    ("level", "gain", "options"),
    [(2**27, 1, {"offset": "median"}), (2**27, 1, {"precision": "double"}), (0, 2**26, {}), (1000, 1, {})],
)
def test_counts_that_lose_nothing_do_not_warn(level, gain, options):
    with warnings.catch_warnings(action="error"):
        analyze((level + gain * TONE).astype("i4"), DESIGN, **options)
