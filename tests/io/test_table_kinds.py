"""Rates, extra columns and serial logs: what loggers, scopes and microcontrollers write."""

import datetime
import gzip
import lzma

import numpy as np
import openpyxl
import pytest
import xlwt

from gpu_sdft import LimitExceeded
from gpu_sdft.io import ReadError, open_recording
from gpu_sdft.io._readers.table import compiled, scan, text

from ..support import noise

ROWS = 300
VALUES = np.round(noise((ROWS, 2)), 3)


def body(row, rows=ROWS):
    """`row` takes the row's number and its two values."""
    return "".join(row(i, *VALUES[i]) + "\n" for i in range(rows))


@pytest.fixture(params=["numpy", "pandas"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "PANDAS_BYTES", 0 if request.param == "pandas" else np.inf)

    def read(text, **options):
        (tmp_path / "table").write_text(text, "utf-8")
        return open_recording(tmp_path / "table", **options)

    return read


def assert_reads(recording, fs, names=None, values=VALUES):
    assert recording.fs == (fs and pytest.approx(fs, rel=1e-9))
    assert np.array_equal(recording.read(), values)
    assert names is None or recording.names == names


@pytest.mark.parametrize(
    ("comment", "fs"),
    [("%Sample Rate = 250.0 Hz", 250), ('# {"a": {"time": "9:00:00.0", "sampling rate": 500, "bits": [16]}}', 500),
     ("# Sampling Rate (Hz):= 1000.00", 1000), ("// sampled at 2.5 kHz, gain 4", 2500), ("# fs=500 gain=2", 500),
     ("# run 3 at 44,100 samples per second", 44100), ("# dt = 1/400", 400), ("# SampleInterval_ms: 4", 250),
     ("Rate,20,kS/s", 20000), ("# Sample period: 50 \xb5s", 20000), ("# ODR: 104Hz", 104),
     ("# Baud rate: 9600", None), ("# heart rate = 72", None), ("# Sample interval: 12 ticks", None),
     ("# data rate: 250 kbps", None), ("# EMG fs: 2000 Hz, IMU fs: 100 Hz", None)],
)  # fmt: skip
def test_a_rate_in_words(read, comment, fs):
    assert_reads(read(f"{comment}\n# end\n" + body(lambda i, a, b: f"{i % 16},{a},{b}")), fs)


@pytest.mark.parametrize(
    ("header", "time", "fs"),
    [
        ("", lambda i: 20 * i, None),
        ("", lambda i: 5 + i, None),
        ("x,a,b\n", lambda i: 4 * i, None),
        ("", lambda i: i / 4, 4),
        ("Time (ticks),a,b\n", lambda i: 0.5 * i, None),
        ("time_frames,a,b\n", str, None),
        ("Time,a,b\n(fortnights),(V),(V)\n", lambda i: i / 2, None),
        ("t [ps],a,b\n", lambda i: 5 * i, 2e11),
        ("t/ms,a,b\n", lambda i: 5 * i, 200),
        ("time,a,b\nhours since 2020-01-01,m,m\n", lambda i: i / 2, 1 / 1800),
        ("# fs: 200\ntime,a,b\n", lambda i: 5 * i, 200),
        ("", lambda i: 1_700_000_000_000 + 8 * i, 125),
        ("timestamp,a,b\n", lambda i: f"{45000 + i / 48:.8f}", 1 / 1800),
        ("Date,a,b\n", lambda i: 45000 + i, 1 / 86400),
        ("time,a,b\n", lambda i: f"{45000.25 + i / 86400:.10f}", 1),
        ("time,a,b\n", lambda i: f"{738000 + i / 24:.7f}", 1 / 3600),
        ("time,a,b\n", lambda i: f"{45000 + i / 100:.2f}", 100),
        ("time,a,b\n", lambda i: 45000 + i / 256, 256),
        ("time,a,b\n", lambda i: 45000 + i / 4, None),
    ],
)
def test_a_time_columns_unit(read, header, time, fs):
    recording = read(header + body(lambda i, a, b: f"{time(i)},{a},{b}"))
    assert_reads(recording, fs)
    assert fs or not header or any("`time_unit`" in note for note in recording.notes)


@pytest.mark.parametrize("within", [0, 1e-4])
@pytest.mark.parametrize("stated", [True, False])
def test_bunched_timestamps(read, within, stated):
    text = "# sample rate: 250 Hz\n" * stated + "time,a,b\n"
    recording = read(text + body(lambda i, a, b: f"{i // 10 * 0.04 + i % 10 * within:.4f},{a},{b}"))
    assert recording.fs == (250 if stated else pytest.approx(250, rel=0.04))
    assert any("uneven" in note for note in recording.notes) != stated


@pytest.mark.parametrize("header", ["", "time,a,b\n"])
def test_a_clock_that_is_reset_keeps_its_rate(read, header):
    recording = read(header + body(lambda i, a, b: f"{i % 170 / 50},{a},{b}"))
    assert_reads(recording, 50)
    assert any("1 gap in time, the longest -3.38 s" in note for note in recording.notes)


def test_timestamps_that_contradict_a_stated_rate_win_with_a_note(read):
    recording = read("# sample rate: 250 Hz\ntime (s),a,b\n" + body(lambda i, a, b: f"{i / 100},{a},{b}"))
    assert (recording.fs, "states 250 Hz" in recording.notes[0]) == (100, True)


@pytest.mark.parametrize(
    ("header", "row"),
    [("", lambda i, a, b: f"{i % 256}, {a}, {b}, 09:00:{i / 50:06.3f}, {1893488400000 + 20 * i}"),
     ("time,a,b,host\n", lambda i, a, b: f"{i / 50},{a},{b},{1.7e9 + i // 5 / 10:.1f}"),
     ("time,a,b,board\n", lambda i, a, b: f"{i / 50},{a},{b},{500 + 20 * i}"),
     ("X1,a,X2,b\n", lambda i, a, b: f"{i / 50},{a},{i / 50 + 0.001:.3f},{b}"),
     ("Time1,a,Time2,b\n", lambda i, a, b: f"{i / 50},{a},{i / 50},{b}"),
     ("", lambda i, a, b: f"{i / 50}\t{a}\t{i / 50}\t{b}\t{i % 64}")],
)  # fmt: skip
def test_further_columns_of_time_are_no_channels(read, header, row):
    assert_reads(read(header + body(row)), 50)


@pytest.mark.parametrize("header", ["t1 (s),a,t2 (s),b\n", "X1,a,X2,b\n"])
def test_channels_with_clocks_of_different_rates_are_not_mixed(read, header):
    text = header + body(lambda i, a, b: f"{i / 50},{a}," + (f"{i / 20},{b}" if i < 120 else ","))
    assert_reads(read(text), 50, ("a",), VALUES[:, :1])
    assert any("another rate: 'b'" in note for note in read(text).notes)
    assert_reads(read(text, channels=["b"]), 20, ("b",), VALUES[:120, 1:])
    with pytest.raises(ReadError, match="'a' and 'b' have different rates"):
        read(text, channels=["a", "b"])


SETTINGS = ["Record Length,300,Points", "Sample Interval,1e-3,s", "Trigger,150,", ",,", "Source,CH1,", "Scale,0.2,"]


@pytest.mark.parametrize(
    ("header", "row"),
    [("", "{side},{time},{a},{b}"), ("", "{side},{time},{a},,{side},{time},{b},"), ("", "{side},{a},{b}"),
     ("time,a,b,,Setting,Value,Unit\n", "{time},{a},{b},,{side}"), ("time,a,b\n", "{time},{a},{b}{ragged}")],
)  # fmt: skip
def test_settings_beside_the_data(read, header, row):
    def line(i, a, b):
        side = SETTINGS[i] if i < len(SETTINGS) else ",,"
        return row.format(side=side, ragged=f",,{side}".rstrip(","), time=f"{i / 1000 - 0.15:.3f}", a=a, b=b)

    assert_reads(read(header + body(line)), 1000)


@pytest.mark.parametrize(
    "above",
    ['"TOA5","mast","CR0","1"\n"TIMESTAMP","gas","air"\n"TS","mg/m^3","C"\n"","Smp","Smp"\n',
     "time,gas,air\ns,umol/mol,furlongs\n", "time,gas,air\n,widgets,widgets\n", "Run 7,Lab,Monday\ntime,gas,air\n"],
)  # fmt: skip
def test_a_row_of_units_is_not_the_names(read, above):
    assert_reads(read(above + body(lambda i, a, b: f"{i / 20},{a},{b}")), 20, ("gas", "air"))


def clock(i):
    return f"09:00:{i / 50:06.3f}"


@pytest.mark.parametrize(
    "message", ["", "WARN: low battery", "Battery 3.7 V", "retrying, attempt 2 of 3, wait", "-----"]
)
@pytest.mark.parametrize(
    ("header", "row", "fs", "names"),
    [
        ("Sensor ready\nt,x,y\n", lambda i, a, b: f"{i / 50},{a},{b}", 50, ("x", "y")),
        ("", lambda i, a, b: f"{clock(i)} -> {a},{b}", 50, None),
        ("x y\n", lambda i, a, b: f"{clock(i)} > {a} {b}", 50, ("x", "y")),
        ("", lambda i, a, b: f"[2030-01-01 {clock(i)}] {a}\t{b}", 50, None),
        ("", lambda i, a, b: f"x:{a},y:{b}", None, ("x", "y")),
        ("booting\n", lambda i, a, b: f"{clock(i)} -> Accel X: {a} g  Accel Y: {b} g", 50, ("Accel X", "Accel Y")),
        ("", lambda i, a, b: f"t_ms={20 * i} x={a} y={b}", 50, ("x", "y")),
        ("", lambda i, a, b: f">x:{a}\n>y:{b}", None, ("x", "y")),
    ],
)
def test_serial_logs(read, message, header, row, fs, names):
    stamp = "09:00:01.000 -> " * ("->" in row(0, 0, 0))
    status = f"\n{stamp}{message}" * bool(message)
    recording = read(header + body(lambda i, a, b: row(i, a, b) + status * (i in (0, 100, 290))))
    assert_reads(recording, fs, names)
    assert any("passed over 3" in note for note in recording.notes) == bool(message)


def test_a_log_of_one_value_that_starts_in_mid_line(read):
    assert_reads(
        read("Ready\n" + body(lambda i, a, b: f"{a}" + "\nCalibrating" * (i == 9))), None, values=VALUES[:, :1]
    )
    assert_reads(read("7,0.5\n" + body(lambda i, a, b: f"{i / 50},{a},{b}")), 50, ("ch0", "ch1"))


def test_a_label_at_another_rate_is_left_out(read):
    recording = read(body(lambda i, a, b: f"x:{a},y:{b}" + "\nbattery:3.7" * (i % 20 == 0)))
    assert_reads(recording, None, ("x", "y"))
    assert "'battery'" in recording.notes[0]


def test_the_header_of_another_table_is_not_a_message(read):
    with pytest.raises(ReadError, match="line 302"):
        read("t,a,b\n" + body(lambda i, a, b: f"{i},{a},{b}") + "t,c,d\n" + body(lambda i, a, b: f"{i},{a},{b}"))


@pytest.mark.parametrize("time", [lambda i: i / 50, clock, lambda i: f"2030-01-01T{clock(i)}"])
def test_blank_times_are_interpolated_but_a_row_of_totals_is_dropped(read, time):
    recording = read("time,a,b\n" + body(lambda i, a, b: f"{'' if i in (5, 99, 100) else time(i)},{a},{b}") + ",9,9\n")
    assert_reads(recording, 50)
    assert [
        "1 last row with no time" in recording.notes[0],
        "3 rows with no time, first on line 7" in recording.notes[1],
    ] == [True] * 2


@pytest.mark.parametrize(
    "row",
    [lambda i, a, b: f"{i / 50},{a},{b}", lambda i, a, b: f"{i / 50};{a};{b}".replace(".", ","),
     lambda i, a, b: f" {i / 50}  {a} \t{b}\r", lambda i, a, b: f'"{i / 50}","{a}","{b}"'.replace(".", ","),
     lambda i, a, b: f'2030-01-01T{clock(i)}+02:00,{a},{b},"ok, fine"', lambda i, a, b: f"{clock(i)},{a},,{b},\n",
     lambda i, a, b: f"13.01.2030;{clock(i)};" + f"{a};{b}".replace(".", ",")],
)  # fmt: skip
def test_a_regular_body_never_reaches_the_careful_parser(read, monkeypatch, row):
    monkeypatch.delattr(scan.Scanner, "_carefully")
    assert_reads(read(body(row)), 50)


@pytest.mark.parametrize(
    ("fault", "message"), [("1,2,3,4", "4 cells"), ("1,2", "2 cells"), ("1,1_0,2", "'1_0'"), ("1,True,2", "'True'")]
)
def test_the_compiled_parser_lets_no_fault_through(read, monkeypatch, fault, message):
    monkeypatch.setattr(text, "BATCH_CHARACTERS", 500)
    with pytest.raises(ReadError, match=f"line 203: .*{message}"):
        read("t,a,b\n\n" + body(lambda i, a, b: fault if i == 200 else f"{i},{a},{b}"))


@pytest.mark.parametrize(
    "row",
    [lambda i, a, b: f"{i / 50}," + ",".join(f"({-x})" if x < 0 else f"{x}" for x in (a, b)),
     lambda i, a, b: f"{i / 50}," + ",".join(f"{-x}-" if x < 0 else f"{x}" for x in (a, b)),
     lambda i, a, b: f"{20 * i} ms,{a} V,{b}%", lambda i, a, b: f"{a},{b},{i / 50}",
     lambda i, a, b: f'"{clock(i)} -> {a}","{b}"'],
)  # fmt: skip
def test_other_spellings_of_a_row(read, row):
    assert_reads(read(body(row)), 50)


def test_a_column_of_time_is_never_the_signal_for_want_of_another(read):
    with pytest.raises(ReadError, match="a time column and nothing else"):
        read("time,state\n" + body(lambda i, a, b: f"{i / 50},ok"))


def test_long_numbers_keep_their_digits(read):
    tiny = VALUES * 1e-16
    recording = read("a,b\n" + "".join(f"{a:.30f},{b:.18e}\n" for a, b in tiny))
    assert np.abs(recording.read() - tiny).max() < 1e-29


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress])
def test_a_compressed_table(tmp_path, pack):
    packed = pack(("t,a,b\n" + body(lambda i, a, b: f"{i / 50},{a},{b}")).encode())
    (path := tmp_path / "a.gz").write_bytes(packed)
    assert_reads(recording := open_recording(path), 50, ("a", "b"))
    assert recording.source == str(path)
    path.write_bytes(packed[:-200])
    assert "cut off" in open_recording(path).notes[0]
    path.write_bytes(pack(b"no numbers\n"))
    with pytest.raises(ReadError, match=r"a\.gz has no rows of numbers"):
        open_recording(path)


@pytest.mark.exhaustive
def test_a_small_file_that_unpacks_to_a_vast_one_is_refused(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"0\n" * 2**22) * 1000)
    with pytest.raises(LimitExceeded, match="300 times what is stored"):
        open_recording(tmp_path / "a.gz")


def write_workbook(path, sheets):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook(write_only=True)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
    else:
        book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm:ss")
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for i, j, cell in ((i, j, cell) for i, row in enumerate(rows) for j, cell in enumerate(row)):
                sheet.write(i, j, cell, *[dated] * isinstance(cell, datetime.datetime))
    book.save(path)
    return path


@pytest.mark.parametrize("name", ["a.xlsx", "a.xls"])
def test_excel(tmp_path, name):
    moments = [datetime.datetime(2030, 1, 1, 23) + datetime.timedelta(minutes=i) for i in range(ROWS)]
    rows = [
        ["Run 7"],
        [],
        ["when", "a", "b"],
        *([when, *pair] for when, pair in zip(moments, VALUES.tolist(), strict=True)),
    ]
    assert_reads(
        open_recording(write_workbook(tmp_path / name, {"About": [["Gain", 2]], "Log": rows})), 1 / 60, ("a", "b")
    )
    rows[50][2] = None
    path = write_workbook(tmp_path / name, {"One": rows, "Two": rows[:103]})
    with pytest.raises(ReadError, match="`dataset` with one of 'One', 'Two'"):
        open_recording(path)
    second = open_recording(path, dataset="Two")
    assert (second.samples, "first on line 51 in column 'b'" in second.notes[0]) == (100, True)
