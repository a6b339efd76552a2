"""Types, layouts and offsets of input; and bad input, which must change nothing."""

import ctypes
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from gpu_sdft import METHODS, BackendUnavailable, Bank, Design, LimitExceeded, analyze
from gpu_sdft._support import limits

from ..support import assert_close, noise, python, run, spectrum

DESIGN = Design(24, bins=range(10))


def expected(x, hop=1):
    return spectrum(x, 24, np.arange(10) / 24, hop=hop)


@pytest.mark.exhaustive
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "i4", "u4", "i8", "f2", "f4", "f8", ">i2", ">f8", "?"])
def test_every_type_on_either_axis(routed, dtype):
    x = noise((90, 37), dtype)
    x.flags.writeable = False
    by_rows = run(x, DESIGN, routed, [1, 30])
    by_columns = run(np.ascontiguousarray(x.T), DESIGN, routed, [1, 30], axis=-1)
    assert by_rows.dtype == by_columns.dtype == (np.complex128 if "f8" in dtype else np.complex64)
    assert_close(by_rows, expected(x), 1e-5)
    assert_close(by_columns, expected(x), 1e-5)


def test_strided_unaligned_and_mapped_input(routed, tmp_path):
    x = noise((60, 4, 6), "f4")
    records = np.zeros(60, [("flag", "u1"), ("values", "f4", (4, 6))])
    records["values"] = x
    np.save(tmp_path / "x.npy", x)
    views = [x[::-1, ::2, ::-3], np.asfortranarray(x), records["values"], np.broadcast_to(x[:, :1], x.shape)]
    for view in [*views, np.load(tmp_path / "x.npy", mmap_mode="r")]:
        before = view.copy()
        assert_close(run(view, DESIGN, routed, [9]), expected(before), 1e-5)
        assert np.array_equal(view, before)
    assert_close(run(x.transpose(1, 0, 2), DESIGN, routed, [9], axis=1), expected(x), 1e-5)


def test_lists_and_masked_arrays(routed):
    assert_close(analyze([1.0, 2.0, 3.0], DESIGN, backend=routed), expected(np.arange(1.0, 4)), 1e-12)
    masked = np.ma.masked_equal([1.0, 99.0, 3.0], 99)
    assert_close(analyze(masked, DESIGN, backend=routed, nonfinite="zero"), expected(np.array([1.0, 0, 3])), 1e-12)


def test_the_type_may_change_between_blocks(routed):
    x = noise((90, 5), "u1")
    bank = Bank(Design(24, bins=range(10), onesided=False), backend=routed, offset=7)
    blocks = [x[:20], x[20:40].astype("i2") * -3, x[40:60] + 0.5j, x[60:]]
    frames = np.concatenate([bank.process(block) for block in blocks])
    assert_close(frames, expected(np.concatenate(blocks) - 7), 1e-5)


@pytest.mark.parametrize(
    ("dtype", "level", "offset"),
    [
        ("f8", 1e9, "first"),
        ("i4", 2**30, "first"),
        ("u1", 100, "first"),
        ("u1", 100, 127.5),
        ("i2", 9000, [9000, 9001, -5]),
    ],
)
def test_the_offset_comes_off_before_rounding(routed, dtype, level, offset):
    x = (noise((90, 3), "i1").astype(float) + level).clip(0).astype(dtype)
    frames = run(x, DESIGN, routed, [0, 1, 50], offset=offset, precision="single")
    assert_close(frames, expected(x.astype(float) - (x[0] if isinstance(offset, str) else offset)), 1e-5)


def test_a_first_sample_that_is_nan_sets_no_offset(backend):
    x = noise((90, 2)) + 5
    x[0, 0] = np.nan
    assert_close(run(x, DESIGN, backend, offset="first")[48:], expected(x - [0, x[0, 1]])[48:], 1e-12)


def test_video_stays_uint8_in_the_delay_line(backend, tmp_path):
    bank = Bank(DESIGN, backend=backend, offset="first")
    bank.process(noise((3, 4, 5), "u1"))
    bank.save(tmp_path / "state")
    assert np.load(tmp_path / "state")["history"].dtype == np.uint8


@pytest.mark.parametrize("method", METHODS)
def test_nonfinite_policies_and_revival(backend, method):
    design, clean = Design(24, method=method, bins=range(1, 6), window="hann"), noise((120, 9))
    clean[50, 3] = clean[51, 3] = 0
    dirty = clean.copy()
    dirty[50, 3], dirty[51, 3] = np.nan, -np.inf
    good = run(clean, design, "numpy")
    assert_close(run(dirty, design, backend, nonfinite="zero"), good, 1e-12)

    strict = Bank(design, backend=backend, nonfinite="raise")
    strict.process(clean[:40])
    with pytest.raises(ValueError, match=r"nan at sample 10 .* channel \[3\].*nonfinite='zero'"):
        strict.process(dirty[40:80])
    assert_close(strict.process(clean[40:]), good[40:], 1e-12)

    bank = Bank(design, backend=backend)
    frames = bank.process(dirty[:61])
    assert np.isnan(frames[52:, 3]).all()
    assert_close(np.delete(frames, 3, axis=1), np.delete(good[:61], 3, axis=1), 1e-12)
    bank.reset([3])
    clean[:61, 3] = 0
    assert_close(bank.process(dirty[61:]), run(clean, design, "numpy")[61:], 1e-12)


@pytest.mark.parametrize(
    ("block", "out", "error", "message"),
    [
        (np.zeros((5, 4)), None, ValueError, r"\(4,\).*\(3,\)"),
        (np.zeros(3), None, ValueError, "add a time axis"),
        (np.float64(1), None, ValueError, "array of length 1"),
        (np.zeros((5, 3), complex), None, TypeError, "onesided=False"),
        (np.full((5, 3), "a"), None, TypeError, "must hold numbers"),
        (np.full((5, 3), None), None, TypeError, "must hold numbers"),
        (np.zeros((5, 3)), np.zeros((4, 3, 10), complex), ValueError, r"shape \(5, 3, 10\)"),
        (np.zeros((5, 3)), np.zeros((5, 3, 10)), ValueError, "dtype complex128"),
        (np.zeros((5, 3)), np.broadcast_to(0j, (5, 3, 10)), ValueError, "read-only"),
        (np.zeros((5, 3)), [], TypeError, "NumPy array"),
        (np.broadcast_to(0.0, (10**12, 3)), None, LimitExceeded, "480,000,000,000,000 bytes.*longer hop"),
    ],
)
def test_a_bad_call_leaves_the_bank_usable(backend, block, out, error, message):
    x, bank = noise((40, 3)), Bank(DESIGN, backend=backend)
    bank.process(x[:5])
    with pytest.raises(error, match=message):
        bank.process(block, out)
    assert_close(bank.process(x[5:]), expected(x)[5:], 1e-12)


def test_a_bad_first_call_fixes_nothing(backend):
    bank = Bank(DESIGN, backend=backend, offset=[1, 2])
    with pytest.raises(ValueError, match="does not broadcast"):
        bank.process(np.zeros((4, 3), "f4"))
    with pytest.raises(ValueError, match="out must have"):
        bank.process(np.zeros((4, 5, 2), "f4"), np.zeros(1))
    assert (bank.shape, bank.precision, bank.position) == (None, None, 0)
    assert_close(bank.process(np.ones((4, 2))), expected(np.ones((4, 2)) - [1, 2]), 1e-12)


def test_out_may_not_overlap_the_block():
    out = np.zeros((5, 10))
    with pytest.raises(ValueError, match="overlaps"):
        analyze(out[:, 0], DESIGN, output="power", out=out)


def test_too_much_state_is_refused_before_it_is_allocated(backend):
    with pytest.raises(LimitExceeded, match=r"needs [\d,]{17,} bytes.*fewer bins"):
        analyze(
            np.broadcast_to(np.uint8(0), (1, 10**5, 10**5)),
            Design(256),
            backend=backend,
            offset="first",
            hop=2,
        )


def test_the_memory_cap_can_be_lowered(monkeypatch):
    monkeypatch.setenv("GPU_SDFT_MAX_BYTES", "2e6")
    with pytest.raises(LimitExceeded, match="limit of 2,000,000"):
        analyze(np.zeros(20000), DESIGN)


@pytest.mark.parametrize(
    "option",
    [{"hop": 0}, {"hop": 1.5}, {"output": "powr"}, {"backend": "gpu"}, {"precision": "half"}, {"axis": "t"},
     {"offset": "last"}, {"offset": np.nan}, {"offset": 1j}, {"nonfinite": "skip"}, {"start": -1}, {"threads": 0}],
)  # fmt: skip
def test_bad_options_are_named(option):
    with pytest.raises((ValueError, TypeError), match=next(iter(option))):
        Bank(DESIGN, **option)


def test_the_back_end_follows_the_environment(monkeypatch):
    bank = Bank(DESIGN)
    bank.process(np.zeros(1))
    assert bank.backend == "cpu"
    monkeypatch.setenv("GPU_SDFT_BACKEND", "numpy")
    assert (Bank(DESIGN).backend, Bank(DESIGN, backend="cpu").backend) == ("numpy", "cpu")


def test_a_missing_back_end_never_falls_back(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(BackendUnavailable, match=r'cupy.*pip install "\.\[cuda12\]"'):
        Bank(DESIGN, backend="cuda")


def test_importing_loads_no_heavy_library():
    done = python("-c", "import sys, gpu_sdft; print({'cupy', 'numba', 'matplotlib'} & set(sys.modules))")
    assert done.stdout.strip() == "set()"


def test_the_state_and_the_output_must_fit_together(monkeypatch, backend):
    monkeypatch.setenv("GPU_SDFT_MAX_BYTES", "3e6")
    x = np.zeros((3, 8000), "f4")  # 2.0 MB of state, and 0.64 MB a frame
    assert analyze(x[:1], DESIGN, backend=backend).shape == (1, 8000, 10)
    with pytest.raises(LimitExceeded, match="with the stream's state"):
        analyze(x, DESIGN, backend=backend)


def test_the_memory_limit_on_windows(monkeypatch):
    def report(status):
        status[1] = 8 * 2**30 * (status[0] == ctypes.sizeof(status) == 64)
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=report))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    assert 0 < limits._installed_memory.__wrapped__() <= 8 * 2**30
