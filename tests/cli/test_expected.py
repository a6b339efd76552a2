"""Small files with the structure of real ones, and their right answers. They are not part of the project."""

import json

import numpy as np
import pytest

from gpu_sdft import Design
from gpu_sdft._measure.spectrum import mean_spectrum

pytestmark = pytest.mark.exhaustive


def check_recording(name, found, case):
    channels = found.get("channels", [])
    found = found | {"fs": found["fs"] if found["fs_known"] else None, "channels": len(channels)}
    found["names"] = [channel["name"] for channel in channels]
    for key in case.keys() & {"fs", "channels", "names", "samples", "shape", "median_frequency_hz"}:
        assert found[key] == (pytest.approx(case[key], rel=1e-9) if key == "fs" and case[key] else case[key]), name


def check_peaks(name, found, case):
    truth, frequency = case.get("frequency_hz"), found["frequency_hz"]
    if "frequency_hz" in case and not (case.get("may_decline") and frequency is None):
        assert frequency == (truth and pytest.approx(truth, rel=case["within"])), name
    for wanted in case.get("peaks", []):
        assert pytest.approx(wanted, rel=case["within"]) in [each["frequency_hz"] for each in found["peaks"]], name
    if "tone_amplitude" in case:
        assert found["channels"][0]["tone_amplitude"] == pytest.approx(case["tone_amplitude"], rel=0.02), name
    assert not case.get("honest") or abs(frequency - truth) < 3 * found["uncertainty_hz"], name
    assert not case.get("noted") or found["notes"], name
    assert all(found["channels"][index]["frequency_hz"] is None for index in case.get("toneless", [])), name
    if "coherence_under" in case:
        coherence = found["channels"][1]["coherence"]
        assert coherence is None or coherence < case["coherence_under"], name


@pytest.mark.parametrize("folder", ["cases", "peaks", "containers"])
def test_every_case(call, recordings, folder):
    for key, case in json.loads((recordings / folder / "expected.json").read_text()).items():
        name, *options = key.split()
        status, output, errors = call(
            "analyze", recordings / folder / name, *options, *case.get("options", []), "--json"
        )
        if status and case.get("may_refuse_with", "\0") in errors:
            continue
        assert status == 0, errors
        check_recording(key, json.loads(output), case)
        check_peaks(key, json.loads(output), case)


@pytest.mark.parametrize(
    ("name", "signal", "codec"),
    [("guitar", [4.05, 5.42, 7.17], [8, 14]), ("face", [0.88], [7.5]), ("wrist", [], [6, 12])],
)
def test_the_mean_spectra_of_real_clips(recordings, name, signal, codec):
    path = recordings / f"peaks/spectrum_of_{name}.csv"
    size, (freqs, *columns) = int(path.read_text().split("\n")[0].split()[-1]), np.loadtxt(path, delimiter=",").T
    design = Design(size, fs=freqs[1] * size, window="hann")
    found = mean_spectrum(design, np.array(columns), frames=50, hop=size).peaks(5).frequency.ravel()
    near = np.abs(found[:, None] - [*signal, *codec]) < freqs[1]
    assert near[:, : len(signal)].any(axis=0).all()
    assert signal or near.any(axis=1)[np.isfinite(found)].all()
