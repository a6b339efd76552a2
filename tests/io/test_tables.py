"""Tables as instruments and spreadsheets save them."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_sdft.io import ReadError, open_recording

from ..support import assert_close, noise

VALUES = np.round(noise((40, 2)) * [2000, 1], 4)
NAMES = ("F\xf6hn", "accel x")


def rows(time=lambda i: f"{i / 50:.2f}"):
    return [[time(i), f"{a:.4f}", f"{b:.4f}"] for i, (a, b) in enumerate(VALUES)]


def text_of(table, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in table)


def clean(heading="Time (s)", **options):
    return text_of([[heading, *NAMES], *rows(**options)])


@pytest.fixture
def read(tmp_path):
    def read(text, written_as="utf-8", **options):
        (tmp_path / "table").write_bytes(text.encode(written_as))
        return open_recording(tmp_path / "table", **options)

    return read


@settings(max_examples=300)
@given(
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", "."), (", ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sets(st.sampled_from(["title", "settings", "units", "trailing", "blank", "cut", "index", "quoted", "text"])),
)
@pytest.mark.exhaustive
def test_any_spelling_reads_as_the_clean_file(tmp_path, marks, encoding, end, quirks):
    (delimiter, decimal), header = marks, [["Time", *NAMES]]
    body = [[cell.replace(".", decimal) for cell in row] for row in rows()]
    header += [["s", "mV", "m/s^2"]] * ("units" in quirks)
    if "index" in quirks:
        header, body = [["", *row] for row in header], [[str(i), *row] for i, row in enumerate(body)]
    if "text" in quirks:
        header, body = [[*row, "state"] for row in header], [[*row, "ok"] for row in body]
    if "blank" in quirks:
        body = [[], *body[:9], [""] * 3, *body[9:], []]
    table = (
        [["Logger export, run 7"]] * ("title" in quirks) + [["Gain", "10"], []] * ("settings" in quirks) + header + body
    )
    table = [
        [f'"{cell}"' if "quoted" in quirks else cell for cell in row] + [""] * ("trailing" in quirks) for row in table
    ]
    cut = delimiter.join(["40"] * ("index" in quirks) + [f"0{decimal}80", "12"]) * ("cut" in quirks)
    (tmp_path / "table").write_bytes((text_of(table, delimiter, end) + cut).encode(encoding))

    recording = open_recording(tmp_path / "table")
    assert (recording.fs, recording.names, recording.samples) == (50, NAMES, 40)
    assert np.array_equal(recording.read(), VALUES)
    assert any("cut off" in note for note in recording.notes) == ("cut" in quirks)


@settings(max_examples=300)
@given(st.text(alphabet='0123456789.,;:-e"\t\n\n\n ab#/', min_size=1, max_size=80))
def test_any_text_is_read_or_clearly_refused(tmp_path, text):
    (tmp_path / "table").write_text(text)
    try:
        recording = open_recording(tmp_path / "table")
    except ReadError:
        return
    values = recording.read()
    assert values.shape == (recording.samples, *recording.shape)
    assert np.isfinite(values).all()


def moment(form, step=0.02, start=datetime.datetime(2024, 3, 14, 23, 59, 59, 700000)):
    return lambda i: (start + datetime.timedelta(seconds=i * step)).strftime(form)


@pytest.mark.parametrize(
    ("heading", "time", "fs"),
    [
        ("t_ms", lambda i: str(20 * i), 50),
        ("Elapsed [\xb5s]", lambda i: str(4 * i + 7), 250000),
        ("timestamp", lambda i: str(1700000000000 + 20 * i), 50),
        ("unix time", lambda i: f"{1700000000 + i / 50:.2f}", 50),
        ("when", moment("%Y-%m-%dT%H:%M:%S.%f+02:00"), 50),
        ("when", moment("%H:%M:%S.%f"), 50),
        ("when", moment("%M:%S.%f"), 50),
        ("when", moment("%d/%m/%Y %H:%M:%S", 2), 0.5),
        ("when", moment("%m/%d/%y %I:%M:%S %p", 2), 0.5),
        ("when", moment("%d %b %Y %H:%M", 600), 1 / 600),
        ("Date,Time", moment("%d.%m.%Y,%H:%M:%S", 4), 0.25),
        ("day", moment("%Y-%m-%d", 86400), 1 / 86400),
        ("sample", str, None),
    ],
)
def test_a_time_column_gives_the_rate_and_is_no_channel(read, heading, time, fs):
    recording = read(clean(heading, time=time))
    assert recording.fs == (fs and pytest.approx(fs, rel=1e-9))
    assert recording.names == NAMES
    assert np.array_equal(recording.read(), VALUES)


@pytest.mark.parametrize(
    ("text", "names", "values"),
    [
        ("3\n1\n2\n", ("ch0",), [[3], [1], [2]]),
        ("level\n1,5\n-2,25\n3\n", ("level",), [[1.5], [-2.25], [3]]),
        ("a,b\n1,5\n-2,25\n", ("a", "b"), [[1, 5], [-2, 25]]),
        ("# a b\n 1.5   2e3\n-1.0   4\n", ("a", "b"), [[1.5, 2000], [-1, 4]]),
        ("sep=;\na;b\n1.234,5;2\n-7,25;\u22121\n", ("a", "b"), [[1234.5, 2], [-7.25, -1]]),
        ('a,a\n"1,234.5",7\n2.5,\uff13\n', ("a", "a #2"), [[1234.5, 7], [2.5, 3]]),
        (",0,1\n0,0.5,2.5\n1,0.25,1.5\n2,7.0,1.0\n", ("0", "1"), [[0.5, 2.5], [0.25, 1.5], [7, 1]]),
        ("a,b\n5,2\n3,4\n# paused\na,b\n1,9\nEnd of log\n", ("a", "b"), [[5, 2], [3, 4], [1, 9]]),
    ],
)
def test_small_cases(read, text, names, values):
    recording = read(text)
    assert (recording.names, recording.read().tolist(), recording.fs) == (names, values, None)


@pytest.mark.parametrize("setting", ["Sample Rate,2000", "# sampling rate: 2 kHz", "Sample Interval (ms),0.5"])
def test_a_rate_in_the_preamble(read, setting):
    assert read(f"{setting}\na,b,c\n3,1,4\n1,5,9\n2,6,5\n").fs == 2000


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        ("a;b\n1,234;5\n2,345;6\n", "line 2: 1,234 .*`decimal`", {"decimal": ","}),
        (clean("when", time=moment("%m/%d/%Y %H:%M:%S", 2, datetime.datetime(2024, 3, 4, 23, 59, 50))),
         "line 7.*`date_order`", {"date_order": "mdy"}),
        ("a,b\n7,2\n3,ERR\n5,6\n2,1\n", "line 3: 'ERR' in column 'b'.*`channels`", {"channels": ["a"]}),
        ("a,b\nERR,2\n3,7\n5,1\n2,1\n", "line 2: 'ERR'", {"skip_rows": 2}),
        ("time,b\n3,1\n2,5\n1,2\n", "does not advance.*`time_column`", {"time_column": "none"}),
    ],
)  # fmt: skip
def test_a_refusal_names_the_option_that_settles_it(read, text, message, remedy):
    with pytest.raises(ReadError, match=message):
        read(text)
    assert read(text, **remedy).samples >= 2


def test_a_short_row_in_the_middle_is_refused(read):
    with pytest.raises(ReadError, match="line 3: 1 cell where others have 2"):
        read("a,b\n7,2\n3\n5,6\n2,1\n")


def test_empty_cells_are_reported(read):
    text = "a,b\n7,\n3,4\n#DIV/0!,n/a\n2,1\n"
    assert read(text).read().tolist() == [[7, 4], [3, 4], [3, 4], [2, 1]]
    assert [block.tolist() for block in read(text).blocks(1)][2] == [[3, 4]]
    assert "3 empty or non-finite cells, first on line 2 in column 'b'" in read(text).notes[0]
    assert read(text, missing="zero").read().tolist() == [[7, 0], [3, 4], [0, 0], [2, 1]]
    with pytest.raises(ReadError, match="`missing`"):
        read(text, missing="error")


def test_gaps_and_uneven_steps_are_reported_and_can_be_resampled(read):
    times = np.delete(np.arange(100), [40, 41, 70]) / 100
    text = "time,ramp\n" + "".join(f"{t:.2f},{3 * t:.2f}\n" for t in times)
    assert (read(text).fs, read(text).notes[0][:6]) == (100, "2 gaps")
    even = read(text, resample=True)
    assert_close(np.concatenate(list(even.blocks(7)))[:, 0], 0.03 * np.arange(100), 1e-12)
    jittery = np.arange(100) + 0.4 * np.sin(np.arange(100))
    assert "uneven" in read("time,a\n" + "".join(f"{t:.3f},1\n" for t in jittery)).notes[0]


def test_rounded_timestamps_give_the_true_rate_and_no_note(read):
    recording = read("time,a\n" + "".join(f"{i / 256:.3f},{i % 7}\n" for i in range(3000)))
    assert (recording.fs, recording.notes) == (256, [])


def test_channels_by_name(read):
    recording = read(clean().replace("accel x", "Accel (g)"), channels=["accel", "F\xf6hn"])
    assert np.array_equal(recording.read(), VALUES[:, ::-1])
    with pytest.raises(ReadError, match="no column or channel 'z'.*'accel x'"):
        read(clean(), channels=["z"])


@pytest.mark.exhaustive
def test_a_long_table_is_checked_to_its_end(read):
    body = "".join(f"{i / 10},{i % 13}\n" for i in range(100_000))
    assert np.array_equal(read(f"t,a\n{body}").read()[:, 0], np.arange(100_000) % 13)
    with pytest.raises(ReadError, match="line 100002: 'x'"):
        read(f"t,a\n{body}10000,x\n10000.1,1\n")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first", ["inf", "nan"])
def test_a_first_time_that_is_not_finite_is_filled_in(read, first):
    recording = read(f"time,a\n{first},1\n" + "".join(f"{n / 10},{n % 3}\n" for n in range(1, 30)))
    assert (recording.fs, recording.samples) == (10, 30)
    assert recording.notes == ["1 row with no time, first on line 2; it is interpolated"]
