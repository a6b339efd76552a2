"""miniSEED: channels that start apart, have gaps, or lie in several files."""

import numpy as np
import pymseed
import pytest

from gpu_sdft.io import ReadError, open_recording
from gpu_sdft.summary import summarize

from ..support import noise
from .support import assert_reads

COUNTS, START = 1000 * noise((3000, 3), "i4"), 1_700_000_000
NAMES = ("XX.ONE..HHE", "XX.ONE..HHN", "XX.ONE..HHZ")


def write(path, *runs, rate=100, **options):
    """A run is a channel's number, and its first sample and its end."""
    for channel, first, end in runs:
        traces = pymseed.MS3TraceList()
        source = pymseed.nslc2sourceid(*NAMES[channel].split("."))
        traces.add_data(source, COUNTS[first:end, channel].copy(), "i", rate, starttime_seconds=START + first / rate)
        traces.to_file(path, max_record_length=512, **options)
    return path


@pytest.mark.parametrize("version", [2, 3])
def test_channels_are_read_over_the_time_that_they_share(tmp_path, version):
    recording = open_recording(write(tmp_path / "a", (2, 0, 3000), (0, 50, 3000), (1, 0, 2900), format_version=version))
    assert_reads(recording, 100, COUNTS[50:2900], NAMES)
    assert (str(recording.start), "1.5 s that not all have" in recording.notes[0]) == (
        "2023-11-14T22:13:20.500000",
        True,
    )


def test_a_gap_in_one_channel_is_left_out_of_all_and_an_overlap_counts_once(tmp_path):
    recording = open_recording(write(tmp_path / "a", (0, 1200, 3000), (0, 0, 1000), (1, 0, 2000), (1, 1500, 3000)))
    assert_reads(recording, 100, np.r_[COUNTS[:1000, :2], COUNTS[1200:, :2]], NAMES[:2])
    assert "overlap" in recording.notes[0] and "1 gap in one channel or more, the longest 2 s" in recording.notes[1]
    assert summarize(recording).samples == 2800


def test_files_may_hold_other_channels_and_other_times(tmp_path):
    for name, run in {"e1": (0, 0, 1500), "e2": (0, 1500, 3000), "n": (1, 0, 3000), "z": (2, 0, 3000)}.items():
        write(tmp_path / f"{name}.mseed", run)
    assert_reads(recording := open_recording(tmp_path), 100, COUNTS, NAMES)
    assert recording.notes == []


def test_a_short_channel_or_one_of_another_rate_is_left_out_but_can_be_asked_for(tmp_path):
    path = write(write(tmp_path / "a", (0, 0, 3000), (1, 0, 400)), (2, 0, 300), rate=1)
    assert_reads(recording := open_recording(path), 100, COUNTS[:, :1], NAMES[:1])
    assert "another rate: 'XX.ONE..HHZ' (1 Hz)" in recording.notes[0] and "under half" in recording.notes[1]
    assert_reads(open_recording(path, channels=[1, 0]), 100, COUNTS[:400, 1::-1], NAMES[1::-1])
    with pytest.raises(ReadError, match="differ in rate"):
        open_recording(path, channels=[0, 2])


def test_a_file_that_is_cut_off_is_read_so_far(tmp_path):
    path = write(tmp_path / "a", (0, 0, 3000))
    path.write_bytes(path.read_bytes()[:-100])
    recording = open_recording(path)
    assert "cut off" in recording.notes[0] and 2000 < recording.samples < 3000
    assert np.array_equal(recording.read(), COUNTS[: recording.samples, :1])
