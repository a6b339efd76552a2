"""Saving, copying, resetting, and positions far into a stream."""

import io
import json
import pickle
from fractions import Fraction

import numpy as np
import pytest

from gpu_sdft import METHODS, Bank, Design, StateFileError

from ..support import ROOT, assert_close, noise, run, spectrum, taps_of

EXTRA = {"bandpass": {"order": 1, "zero": True}, "observer": {"horizon": 3}}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("target", ["numpy", "cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def test_a_saved_stream_continues_anywhere(backend, target, method, tmp_path):
    design = Design(100, method=method, bins=[2, 3, 9], window="hann", phase="origin", **EXTRA.get(method, {}))
    x, options = noise((320, 3, 3), "i2"), {"hop": 7, "offset": "first", "precision": "double"}
    bank = Bank(design, backend=backend, **options)
    bank.process(x[:50])
    bank.process(x[50:178])
    bank.save(tmp_path / "state")
    loaded = Bank.load(tmp_path / "state", backend=target)
    assert (loaded.design, loaded.position, loaded.shape, loaded.backend) == (design, 178, (3, 3), target)
    assert_close(loaded.process(x[178:]), run(x, design, "numpy", **options)[25:], 1e-12)
    assert loaded.times[0] == 181


@pytest.mark.parametrize("duplicate", [Bank.copy, lambda bank: pickle.loads(pickle.dumps(bank))])
def test_a_copy_is_independent(backend, duplicate):
    x, bank = noise((300, 2), "complex128"), Bank(Design(90, freqs=[-0.123], onesided=False), backend=backend)
    assert duplicate(bank).position == 0
    bank.process(x[:160])
    twin = duplicate(bank)
    bank.process(x[::-1])
    assert_close(twin.process(x[160:]), spectrum(x, 90, [-0.123])[160:], 1e-12)


@pytest.mark.parametrize("copied", [False, True])
def test_a_reset_channel_takes_a_new_offset(routed, copied):
    x, bank = noise((200, 2, 3), "u1"), Bank(Design(70, bins=[0, 4]), backend=routed, offset="first")
    bank.process(x[:67])
    bank = bank.copy() if copied else bank
    with pytest.raises(IndexError, match=r"channel shape \(2, 3\)"):
        bank.reset(2)
    bank.reset((1, 2))
    bank.reset(np.array([[True, False, False], [False] * 3]))
    centred = x - x[0].astype(float)
    for place in [(1, 2), (0, 0)]:
        centred[:67, *place], centred[67:, *place] = 0, x[67:, *place] - float(x[67, *place])
    assert_close(bank.copy().process(x[67:]), spectrum(centred, 70, [0, 4 / 70])[67:], 1e-5)
    assert_close(bank.process(x[67:]), spectrum(centred, 70, [0, 4 / 70])[67:], 1e-5)


def test_a_full_reset_starts_again(backend):
    bank = Bank(Design(8), backend=backend, hop=3)
    bank.process(noise((10, 4), "f4"))
    bank.reset()
    assert_close(bank.process(noise(20)), spectrum(noise(20), 8, np.arange(5) / 8, hop=3), 1e-12)


@pytest.mark.parametrize("start", [2**31 - 50, 2**32 - 50, 2**60 + 12345])
@pytest.mark.parametrize("method", METHODS)
def test_phase_is_exact_far_into_a_stream(backend, start, method):
    any_frequency = method in ("refresh", "dft", "bandpass", "stabilized", "stabilized-mixing")
    bins = {"freqs": [50.04, 333.3]} if any_frequency else {"bins": [3, 11]}
    cycles = [Fraction(f) / 1000 for f in bins["freqs"]] if any_frequency else [Fraction(3, 30), Fraction(11, 30)]
    x = noise((120, 2))
    frames = run(x, Design(30, method=method, fs=1000, phase="origin", **bins), backend, [61], hop=7, start=start)
    due = [i for i in range(120) if (start + i + 1) % 7 == 0]
    turns = np.array([[float(cycle * (start + i) % 1) for cycle in cycles] for i in due])
    newest = run(x, Design(30, method=method, fs=1000, **bins), "numpy")[due]
    assert_close(frames, newest * np.exp(-2j * np.pi * turns)[:, None], 1e-12)


def test_a_version_1_file_still_opens(routed):
    """It holds the first 77 samples of this signal, with a hop of 5 and offset="first"."""
    x = (np.arange(200)[:, None] ** 2 * [3, 5] % 251).astype("u1")
    bank = Bank.load(ROOT / "tests/data/stream-v1.sdft", backend=routed)
    expected = spectrum(x - x[0].astype(float), 48, np.arange(1, 5) / 48, taps_of("hann", 48), hop=5)
    assert_close(bank.process(x[77:]), expected[15:], 1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_version_1_files_of_every_method_still_open(method):
    """Each holds the first 27 samples, in double precision."""
    x = np.cos(np.arange(60.0) ** 2)
    bank = Bank.load(ROOT / f"tests/data/{method}-v1.sdft")
    design = Design(16, method=method, bins=[5, 1], window="hann", **{"bandpass": EXTRA["bandpass"]}.get(method, {}))
    expected = np.stack([np.convolve(x, h)[:60] for h in design.impulse_response(60).T], axis=-1)
    assert_close(bank.process(x[27:]), expected[27:], 1e-12)


@pytest.fixture
def saved(tmp_path):
    bank = Bank(Design(16, bins=[1, 2]))
    bank.process(noise((21, 2)))
    bank.save(tmp_path / "state")
    return tmp_path / "state"


def test_damage_is_reported_or_harmless(saved):
    whole, expected = saved.read_bytes(), Bank.load(saved).process(noise((30, 2)))
    for at in range(0, len(whole), 13):
        saved.write_bytes(whole[:at])
        with pytest.raises(StateFileError, match="damaged"):
            Bank.load(saved)
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :])
        try:
            bank = Bank.load(saved)
        except StateFileError:
            continue
        assert np.array_equal(bank.process(noise((30, 2))), expected)


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [({"version": 2}, {}, "version 2, newer.*upgrade"), ({}, {"history": np.zeros((3, 2))}, "history is"),
     ({}, {"history": np.array([None])}, "damaged")],
)  # fmt: skip
def test_newer_and_inconsistent_files_are_refused(saved, header, arrays, message):
    members = dict(np.load(saved))
    members["header"] = np.array(json.dumps(json.loads(members["header"].item()) | header).encode())
    np.savez(changed := io.BytesIO(), **members | arrays)
    saved.write_bytes(changed.getvalue())
    with pytest.raises(StateFileError, match=message):
        Bank.load(saved)


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    def fail(file, **_):
        file.write(b"half")
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="No space"):
        Bank(Design(4)).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
