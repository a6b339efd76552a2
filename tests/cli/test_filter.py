"""`gpu-sdft filter`, from a file to a file."""

import json

import numpy as np
import pytest
import soundfile
from scipy import signal

from gpu_sdft.io import open_recording

from ..support import assert_close, command, noise
from .support import T, tone

INNER = slice(1500, -1500)


@pytest.fixture
def cleaned(call, tmp_path):
    def cleaned(x, *options, fs=1000):
        np.save(tmp_path / "in.npy", x)
        status, output, errors = call(
            "filter", tmp_path / "in.npy", tmp_path / "out.npy", "--fs", fs, "--json", *options
        )
        assert status == 0, errors
        return np.load(tmp_path / "out.npy"), json.loads(output)

    return cleaned


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        (("--keep", "40:60"), [40, 51, 60]),
        (("--remove", "40:60"), [0, 8, 33, 70, 450]),
        (("--keep", "0:33"), [0, 8, 33]),
        (("--keep", "70:9999"), [70, 450]),
        (("--keep", "8:12,400:460", "--keep", "68:72"), [8, 70, 450]),
        (("--keep", "30:80", "--remove", "49:53"), [33, 40, 60, 70]),
    ],
)
def test_a_band_is_whole_and_the_rest_is_gone(cleaned, options, kept):
    frequencies = [0, 8, 33, 40, 51, 60, 70, 450]
    x = np.transpose([tone(each) for each in frequencies])
    if options[1] in ("0:33", "70:9999"):  # a wide band's edge takes in the tones next to it
        x[:, [3, 5] if options[1] == "0:33" else [5]] = 0
    assert np.abs(cleaned(x, *options)[0] - x * np.isin(frequencies, kept))[INNER].max() < 0.01


def test_every_back_end_gives_the_same_as_the_ffts(cleaned, backend):
    x = noise((3000, 3), "i2") + 500
    assert_close(cleaned(x, "--remove", "100:120", "--backend", backend)[0], cleaned(x, "--remove", "100:120")[0], 1e-5)


def test_complex_samples_have_signed_bands(cleaned):
    x = np.exp(2j * np.pi * np.outer(T, [-50, 50]))
    assert np.abs(cleaned(x, "--keep", "-60:-40")[0] - x * [1, 0])[INNER].max() < 0.01


@pytest.mark.parametrize("mains", [50, 49.83, 60.07])
def test_hum_goes_with_its_harmonics_to_the_very_ends(cleaned, mains):
    wanted = 1000 + tone(13) + 0.01 * noise(len(T))
    hum = sum(level * tone(number * mains, number) for number, level in {1: 20, 2: 1, 3: 5, 7: 1}.items())
    y, report = cleaned(wanted + hum, "--hum")
    assert report["hum_hz"] == pytest.approx(mains, abs=0.005)
    assert np.abs(y - wanted)[INNER].max() < 0.02
    assert np.abs(y - wanted).max() < 0.2


def test_a_high_harmonic_goes_only_if_it_stands_out(cleaned):
    t = np.arange(24_000) / 8000
    x = np.cos(2 * np.pi * np.outer(t, [60, 1380, 440])).sum(axis=1) + 0.1 * noise(len(t))
    assert cleaned(x, "--hum", fs=8000)[1]["harmonics"] == [*range(1, 9), 23]


def test_hum_is_not_found_in_noise_but_can_be_named(call, cleaned, tmp_path):
    for seed in range(5):
        np.save(tmp_path / "in.npy", noise((3000, 4), seed=seed).cumsum(axis=0) + tone(77)[:3000, None])
        status, _, errors = call("filter", tmp_path / "in.npy", tmp_path / "out.npy", "--fs", 1000, "--hum")
        assert status == 1 and "--mains" in errors
    assert cleaned(noise(3000), "--mains", 60)[1]["hum_hz"] == 60


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".csv", ".npy", ".zarr"])
def test_the_copy_has_the_same_length_rate_and_names(call, tmp_path, suffix):
    x, copy = np.transpose([0.3 * tone(20) + 0.3 * tone(300), 0.5 * tone(30)]), tmp_path / f"out{suffix}"
    np.savetxt(tmp_path / "in.csv", np.c_[T, x], delimiter=",", header="time,left,right (V)", comments="")
    for _again in range(2):
        status, output, errors = call("filter", tmp_path / "in.csv", copy, "--keep", "10:40")
        assert status == 0 and "kept 10 to 40 Hz" in output, errors
    found = open_recording(copy)
    assert found.fs == (None if suffix == ".npy" else 1000)
    assert found.names == (("left", "right (V)") if suffix in (".csv", ".zarr") else None)
    assert np.abs(found.read() - np.transpose([0.3 * tone(20), x[:, 1]]))[INNER].max() < 0.002


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
def test_audio_keeps_its_depth(call, tmp_path, subtype):
    soundfile.write(tmp_path / "in.wav", 0.9 * tone(20), 1000, subtype)
    assert call("filter", tmp_path / "in.wav", tmp_path / "out.wav", "--remove", "300:400")[0] == 0
    assert soundfile.info(tmp_path / "out.wav").subtype == subtype
    assert np.abs(soundfile.read(tmp_path / "out.wav")[0] - 0.9 * tone(20))[INNER].max() < 1e-4


def test_it_never_clips_in_silence(call, tmp_path, monkeypatch):
    """A square wave's fundamental is larger than the wave."""
    monkeypatch.setattr("gpu_sdft._filter.zero_phase._PIECE_VALUES", 500)
    square = np.sign(tone(25, 0.1)) * np.where(T < 2, 0.1, 0.99)
    soundfile.write(tmp_path / "in.wav", square, 1000, "PCM_16")
    status, _, errors = call("filter", tmp_path / "in.wav", tmp_path / "out.wav", "--keep", "10:40")
    assert status == 0 and "times full scale" in errors
    y = np.abs(soundfile.read(tmp_path / "out.wav")[0])
    assert [y[500:1000].max(), y[4000:5000].max()] == pytest.approx([0.4 / np.pi, 3.96 / np.pi], rel=0.01)

    status, _, errors = call("filter", tmp_path / "in.wav", tmp_path / "out.flac", "--keep", "10:40")
    assert status == 1 and "FLAC would clip" in errors
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.wav", "out.wav"]


def test_a_nan_is_mended_and_noted(call, tmp_path):
    np.save(tmp_path / "in.npy", np.where(np.arange(len(T)) == 99, np.nan, tone(5)))
    status, _, errors = call("filter", tmp_path / "in.npy", tmp_path / "out.npy", "--fs", 1000, "--keep", "0:50")
    assert status == 0 and "1 NaN" in errors
    assert np.abs(np.load(tmp_path / "out.npy") - tone(5)).max() < 0.05


@pytest.mark.exhaustive
def test_a_pipe_is_in_step_states_its_delay_and_tells_of_clipping():
    square = (32000 * np.sign(tone(25, 0.1))).astype("<i2")
    done = command(
        "filter", "-", "-", "--raw", "s16", "--fs", 1000, "--keep", "20:30", input=square.tobytes(), text=False
    )
    assert b"raw int16" in done.stderr and b"delay of 799 samples" in done.stderr and b"is clipped" in done.stderr
    fundamental = np.fft.irfft(np.fft.rfft(square) * (np.arange(3001) == 150))
    assert np.abs(np.frombuffer(done.stdout, "<i2") - fundamental.clip(-32768, 32767))[INNER].max() < 2


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("in.npy", ("--fs", 1000, "--hum"), "would destroy the input"),
        ("out.npy", ("--hum",), "give --fs"),
        ("out.npy", ("--fs", 1000), "nothing to do"),
        ("out.npy", ("--fs", 1000, "--keep", "30:20"), "30:20 is no band"),
        ("out.npy", ("--fs", 1000, "--keep", "600:700"), "half the sample rate"),
        ("out.npy", ("--fs", 1000, "--remove", "0:500"), "leaves nothing"),
        ("out.npy", ("--fs", 90, "--hum"), "past Nyquist"),
        ("out.wav", ("--fs", 999.5, "--hum"), "rate of 999.5"),
        ("out.mp3", ("--fs", 1000, "--hum"), "'.flac'"),
    ],
)
def test_what_cannot_be_done_is_refused_and_nothing_is_written(call, tmp_path, target, options, message):
    np.save(tmp_path / "in.npy", tone(50))
    status, _, errors = call("filter", tmp_path / "in.npy", tmp_path / target, *options)
    assert status == 1 and message in errors
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]


@pytest.mark.exhaustive
def test_the_hum_of_a_real_eeg(call, recordings, tmp_path):
    source = recordings / "sensors/openbci_hum.txt"
    assert call("filter", source, tmp_path / "out.csv", "--fs", 250, "--hum")[0] == 0
    spectra = [
        signal.welch(open_recording(path).read(), 250, nperseg=1000, axis=0) for path in (source, tmp_path / "out.csv")
    ]
    (freqs, before), (_, after) = spectra
    hum, brain = (freqs >= 59) & (freqs <= 61), (freqs >= 5) & (freqs <= 40)
    assert (10 * np.log10(before[hum].sum(axis=0) / after[hum].sum(axis=0)) > 30).all()
    assert (np.abs(10 * np.log10(before[brain] / after[brain])) < 0.1).all()


def test_hum_spares_a_machines_lines(cleaned):
    machine = 0.25 * (tone(201.4) + tone(451.3))
    y, _ = cleaned(tone(50.03) + machine + 1e-3 * noise(len(T)), "--hum")
    assert np.abs(y - machine)[INNER].max() < 0.03


def test_one_stray_line_is_no_hum(call, tmp_path):
    np.save(tmp_path / "in.npy", tone(100.6) + 0.01 * noise(len(T)))
    status, _, errors = call("filter", tmp_path / "in.npy", tmp_path / "out.npy", "--fs", 1000, "--hum")
    assert status and "no hum" in errors
