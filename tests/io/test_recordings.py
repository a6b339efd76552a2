"""Public recordings, which are not part of the project. Expected values are from their sources or a plain FFT."""

import warnings

import av
import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import find_peaks

from gpu_sdft import Design, analyze, average
from gpu_sdft.io import open_recording
from gpu_sdft.summary import summarize

from ..support import command_json, h5py

pytestmark = pytest.mark.exhaustive


def test_eeg(recordings):
    options = "--size 256 --window hann --band 15:70 --backend cpu".split()
    result = command_json("analyze", recordings / "sensors/muse_ssvep_run1.csv", *options)
    peaks = {each["name"]: each["peak_hz"] for each in result["channels"]}
    assert (result["fs"], result["samples"]) == (256, 30732)
    assert [peaks[name] for name in ("TP9", "AF8", "TP10", "Right AUX")] == [60, 60, 60, 20]


def test_relay(recordings, backend):
    layout = [("n", "<u4"), ("t", "<u4"), ("a", "<i2", 24), ("d", "<u2", 4)]
    voltages = np.fromfile(recordings / "sensors/real_1999_bin.dat", layout)["a"][:, 5:8]
    tones = average(voltages, Design(1600, fs=1601.33, band=(30, 70), window="hann"), backend=backend).tones()
    assert tones.frequency == pytest.approx([50.028] * 3, abs=0.002)


def test_plate(recordings, backend):
    with h5py.File(recordings / "sensors/plate_view_0.hdf5") as file:
        force_and_acceleration = file["InputTask/data"][:, :2]
    design = Design(8192, fs=25600, band=(100, 400), window="hann")
    found = average(force_and_acceleration, design, hop=1024, detrend=None, reference=0, backend=backend)
    gain, at = np.abs(found.response[1]), design.freqs.tolist().index(350)
    assert {128.125, 212.5, 265.625, 350} <= set(design.freqs[find_peaks(gain)[0]])
    measured = gain[at], np.angle(found.response[1, at], deg=True), found.coherence[1, at]
    assert measured == (
        pytest.approx(18.876, abs=5e-4),
        pytest.approx(-110.3, abs=0.05),
        pytest.approx(0.932, abs=5e-4),
    )


def test_fibre(recordings, backend):
    with h5py.File(recordings / "sensors/das_dispersion_event.h5") as file:
        names = []
        file.visit(names.append)
        strain = file[next(name for name in names if name.endswith("data"))][:]
    design = Design(1000, fs=2000, band=(16, 40), window="hann")
    cross = average(strain, design, axis=1, hop=250, reference=50, backend=backend).cross
    radians_a_metre = np.polyfit(np.arange(101), np.unwrap(np.angle(cross), axis=0), 1)[0]
    assert 261 <= np.median(2 * np.pi * design.freqs / np.abs(radians_a_metre)) <= 266


@pytest.mark.parametrize(
    ("name", "options", "frequency", "within"),
    [
        ("video/cilia_normal_small.npy", "--fs 200 --size 256 --hop 64 --band 2:20", 12.3, 0.2),
        ("video/tacoma_bridge.mp4", "", 0.25, 0.025),
        ("video/ephyra.gif", "", 0.79, 0.04),
        ("cases/few_cycles.csv", "", 1000, 100),
        ("cases/drift_hides_tone.csv", "", 10, 0.2),
        ("cases/first_sample_spike.npy", "--fs 1000 --size 100 --band 20:200", 70, 1.4),
        ("cases/in_phase_between_bins.npy", "--fs 30 --size 256 --band 0.7:3", 1.23046875, 0.024),
    ],
)
def test_the_commands_tone(recordings, name, options, frequency, within):
    assert command_json("analyze", recordings / name, *options.split())["frequency_hz"] == pytest.approx(
        frequency, abs=within
    )


def test_iq(recordings, backend):
    iq = open_recording(recordings / "iq/gps_l1_4Msps.cs8").read()[:200_000, 0]
    design = Design(4096, fs=4e6, band=(-620e3, -480e3), onesided=False, window="hann")
    power = analyze(iq, design, backend=backend, hop=2048, output="power")[1:].mean(axis=0)
    assert design.freqs[power.argmax()] == pytest.approx(-580.1e3, abs=100)


def test_jellyfish(recordings):
    summary = summarize(open_recording(recordings / "video/ephyra.gif"))
    assert summary.peak_hz == pytest.approx(0.79, abs=summary.design.fs / summary.design.size)
    assert summary.moving[100:180, 50:130].mean() > 0.8 and summary.moving[:, 200:].mean() < 0.01


@pytest.mark.parametrize(
    ("name", "fs", "samples", "channels", "peak"),
    [
        ("DS1052E.csv", 500e6, 8192, 2, 2.01e6),
        ("DS1054Z-A.csv", 2e9, 1200, 4, 18.3e6),
        ("DS1102E-D.csv", 500e3, 600, 2, 4.2e3),
        ("xio_imu.csv", 100, 13514, 9, None),
        ("labview_decimal_comma.lvm", 25600, 10, 2, None),
    ],
)
def test_tables(recordings, name, fs, samples, channels, peak):
    recording = open_recording(recordings / "formats/csv" / name)
    assert (recording.fs, recording.samples, recording.shape) == (
        pytest.approx(fs, rel=1e-3),
        samples,
        (channels,),
    )
    assert any("uneven" in note for note in recording.notes) == name.startswith("xio")
    if peak:
        summary = summarize(recording)
        assert summary.peak_hz == pytest.approx(peak, abs=fs / summary.design.size / 2)


def test_wav_variants(recordings):
    paths = sorted((recordings / "formats/wav").iterdir())
    assert len(paths) == 18
    for path in paths:
        recording = open_recording(path)
        assert recording.fs == int(path.name.split("-")[1][:-2])
        if "4bytes" in path.name or "1byteu" in path.name:
            assert summarize(recording).peak_hz == pytest.approx(1000, abs=recording.fs / 2048)
        if "ulaw" in path.name:
            with pytest.raises(ValueError, match="too short: it has 9 samples"):
                summarize(recording, Design(256))
            continue
        with warnings.catch_warnings(action="ignore"):
            data = wavfile.read(path)[1]
        scale = 1 if data.dtype.kind == "f" else 2.0 ** (8 * data.itemsize - 1)
        assert np.array_equal(recording.read(), (data / scale - (data.dtype.kind == "u")).reshape(len(data), -1))


@pytest.mark.parametrize(
    ("name", "fs", "shape"),
    [
        ("h264_10bits", 30, (30, 200, 200)),
        ("nasa_13013_rotated", 30000 / 1001, (17, 480, 270)),
        ("nasa_13013_vfr", 49 / (30 * 2002 + 19 * 3003) * 30000, (50, 270, 480)),
        ("test_non_zero_start", 30, (12, 112, 200)),
        ("testsrc2_odd_height_and_width_444", 25, (25, 241, 321)),
    ],
)
def test_video_variants(recordings, name, fs, shape):
    path = recordings / f"formats/video/{name}.mp4"
    recording = open_recording(path)
    frames = recording.read()
    assert (recording.fs, frames.shape, frames.max() > 255) == (
        pytest.approx(fs, rel=1e-3),
        shape,
        "10bit" in name,
    )
    assert any("uneven" in note for note in recording.notes) == ("vfr" in name)
    with av.open(path) as container:  # the display matrix turns this one a quarter anticlockwise
        grey = np.rot90(next(container.decode(video=0)).to_ndarray(format="gray"), "rotated" in name)
    assert np.corrcoef(grey.ravel(), frames[0].ravel())[0, 1] > 0.99


@pytest.mark.parametrize(
    ("name", "fs", "shape", "names"),
    [
        ("plate_view_0.hdf5", 25600, (51200, 3), ("force", "acc", "trigger")),
        ("das_dispersion_event.h5", 2000, (2500, 101), None),
    ],
)
def test_hdf5_opens_with_no_options(recordings, name, fs, shape, names):
    recording = open_recording(recordings / "sensors" / name)
    assert (recording.fs, recording.read().shape, recording.names) == (fs, shape, names)
