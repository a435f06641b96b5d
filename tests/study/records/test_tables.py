"""Records in CSV files and workbooks, as recorders and spreadsheets leave them."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from psstune.base import limits
from psstune.study.records import read_record
from support import ENCODINGS, SHARED, needs_shared, refusal

TIMES, POWERS = [0, 0.5, 1.25], [10.5, 11.25, 1200.75]


def read(text, encoding="utf-8"):
    Path("record.csv").write_text(text, encoding=encoding, newline="")
    return read_record(Path("record.csv"))


def with_times(heading, *times):
    return f"{heading};P\n" + "".join(f"{time};{power}\n" for time, power in zip(times, POWERS, strict=True))


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("time,P\n0,10.5\n0.5,11.25\n1.25,1200.75", ""),
        (
            "Unit 2\r\nTime,UTC\r\nRate,2\r\n\r\nTIME,p\r\ns,MW\r\n0,10.5\r\n0.5,11.25\r\n1.25,1200.75\r\n",
            "MW",
        ),
        ("Date;01.02.2024\nZeit [ms];P [MW];\n;;\n0;10,5;\n500;11,25;\n;;\n1250;1.200,75;\n", "MW"),
        ('No,Time (s),"P, kW"\n1,0,10.5\n#2,0.2,7\n3,0.5,11.25\n4,1.25,"1,200.75"\n', "kW"),
        ("time,P,Td\n0,10.5,3\n0.5,11.25,2\n1.25,1200.75,4\n", ""),
        ("# t P\n0  10.5\n0.5 11.25\n1.25 1200.75\n", ""),
        ("t\tP\n[s]\t[%]\n101.25\t1200.75\n100.5\t11.25\n100\t10.5\n", "%"),
        ("t,P\n0,10.5%\n0.5,11.25%\n1.25,1200.75%\nMean,407.5\n", "%"),
        ("t,P,Q\n0,10.5,x\n0.1,,1\n0.2,NaN,1\n0.3,#N/A,1\n0.5,11.25\n1.25,1200.75,2\n", ""),
        ("time,P\nn/a,1\n0,10.5\n,7\n0.5,11.25\n1.25,1200.75\n", ""),
        ("Second,ms,P\n7,0,10.5\n7,500,11.25\n8,250,1200.75\n", ""),
        (with_times("Time", 1700000000000, 1700000000500, 1700000001250), ""),
        (with_times("Time", "23:59:59:500 EST", "01:00:00:000 EDT", "01:00:00:750 EDT"), ""),
        (with_times("Clock", "23:59:59.5", "00:00:00", "00:00:00,75"), ""),
        (with_times("Time", "59:59.5", "00:00.0", "00:00.75"), ""),
        (with_times("Time", "11:59:59.5 AM", "12:00:00 PM", "12:00:00.75 PM"), ""),
        (
            with_times(
                "Stamp", "2024-10-27T02:59:59.5+02:00", "2024-10-27T02:00:00+01:00", "2024-10-27T01:00:00.75Z"
            ),
            "",
        ),
        (with_times("Date", "01/02/2024 23:59:59.5", "02/02/2024 00:00:00", "02/02/2024 00:00:00.75"), ""),
        (with_times("Date", "2/1/24 23:59:59.5", "2/2/24 0:00:00", "2/2/24 0:00:00.75"), ""),
        (with_times("Date;Time", "31-Dec-2023;23:59:59.5", "01-Jan-2024;00:00:00", ";00:00:00.75"), ""),
    ],
)
def test_every_spelling_gives_the_same_column(text, unit):
    column = read(text).column(" p ")
    assert (column.time_s.tolist(), column.values.tolist(), column.unit) == (TIMES, POWERS, unit)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_any_encoding(encoding):
    column = read("t,Läufer Winkel (°)\n0,1\n1,2\n", encoding).column("LÄUFERWINKEL")
    assert (column.values.tolist(), column.unit) == ([1, 2], "°")


def test_a_workbook_with_dates_and_a_sheet_of_notes():
    book = openpyxl.Workbook()
    book.active.append(["Tested on", datetime.date(2024, 2, 1)])
    sheet, start = book.create_sheet("Step"), datetime.datetime(2024, 2, 1, 23, 59, 59, 500_000)
    for cells in (["Step test"], [], ["Time", "P"], [None, "MW"]):
        sheet.append(cells)
    for seconds, power in zip(TIMES, POWERS, strict=True):
        sheet.append([start + datetime.timedelta(seconds=seconds), power])
    book.save("record.xlsx")
    column = read_record(Path("record.xlsx")).column("P [MW]")
    assert (column.time_s.tolist(), column.values.tolist(), column.unit) == (TIMES, POWERS, "MW")


def test_rows_under_a_clock_of_whole_seconds_are_spaced_evenly():
    recording = read("time,P\n" + "".join(f"12:00:{row // 10:02},{row}\n" for row in range(7, 43)))
    assert recording.time_s == pytest.approx(np.arange(36) / 10)
    assert "spaced evenly" in recording.warnings[0]


@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M:%S,%f", "%m/%d/%y;%I:%M:%S.%f %p", "%H:%M:%S.%fZ"])
def test_a_long_record_of_clock_times_over_midnight(form):
    start = datetime.datetime(2024, 2, 1, 23, 55)
    stamps = [(start + datetime.timedelta(seconds=row / 4)).strftime(form) for row in range(4000)]
    stamps[2000] = "# a remark\n" + stamps[2000]
    recording = read("Date;" * (";" in form) + "Time;P\n" + "".join(f"{stamp};1\n" for stamp in stamps))
    assert recording.time_s.tolist() == [row / 4 for row in range(4000)]


def test_a_time_that_comes_twice_is_kept():
    recording = read("time,P\n-1,1\n0,2\n0,3\n1,4\n1,5\n2,6\n")
    assert (recording.first_time_s, recording.time_s.tolist()) == (-1, [0, 1, 1, 2, 2, 3])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,Q,U [kV]\n0,1,2\n", "the columns are 'Q', 'U'"),
        ("time,P [MW],P [pu]\n0,1,2\n", "more than one column: 'P [MW]', 'P [pu]'"),
        ("row,P\n0,1\n1,2\n", "no header with a column of time"),
        ("time,P,Q\n0,1,2\n1,1,2\n2,1", "line 4: the file is cut"),
        pytest.param(
            "time,P\n" + "".join(f"{row},1.025\n" for row in range(200)) + "200,1.0",
            "line 202: the file is cut",
            id="cut in its last cell",
        ),
        ("time,P\n0,1\n1,2\n2,1x\n", "line 4: P is '1x'"),
        ("time,P\n#REF!,1\n1,2\n2,3\n", "line 2: time is '#REF!'"),
        ("time,P\n0,1\n1,9.9e37\n", "line 3: P is '9.9e+37'"),
        ("time;P\n0;1,234\n1;1,250\n", "could mean 1.234 or 1234"),
        ("time,P\n0,1\n0,5,1,5\n", "line 3: the row has more cells"),
        ("time,P\n0,1\n1,2\ntime,P\n0,3\n1,4\n", "line 4: time is 'time'"),
        ("time,P\n" + "".join(f"{row % 10},1\n" for row in range(20)), "goes back by 9 s at row 11"),
        ("time [cycles],P\n0,1\n1,2\n", "the unit of 'time [cycles]' is not clear"),
        ("time,P\n45352.5,1\n45352.5000002,2\n", "the unit of 'time' is not clear"),
        (
            "time,P\n" + "".join(f"{row / 1000},{np.sin(0.314 * row)}\n" for row in range(200)),
            "instantaneous",
        ),
    ],
    ids=lambda text: text[:30],
)
def test_what_cannot_be_read_gets_its_cause(text, words):
    assert words in refusal(lambda: read(text).column("P"))


def test_an_rms_value_with_hum_is_no_wave():
    text = "time,P\n" + "".join(f"{row / 1000},{1 + 0.1 * np.sin(0.314 * row)}\n" for row in range(200))
    assert len(read(text).column("P").values) == 200


@pytest.mark.parametrize("limit", ["RECORD_FILE_BYTES", "RECORD_VALUES"])
def test_a_record_past_a_limit_is_refused(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5)
    assert "the limit of" in refusal(read, with_times("time", *TIMES))


@needs_shared
def test_the_hydro_record_has_the_means_of_its_source():
    recording = read_record(SHARED / "records/hydro-step/unfiltered.csv")
    means = [recording.column(name).values[recording.time_s < 1.6].mean() for name in recording.names]
    assert len(recording.time_s) == 3752
    assert means == pytest.approx([0.1684, 0.0741, 1.202, 0.9704], rel=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "Seconds,P\n0,10.5\n0.5,11.25\n1.25,1200.75\n",
        "Year,Month,Day,Hour,Minute,Second,P\n24,2,29,23,59,59.5,10.5\n24,3,1,0,0,0,11.25\n24,3,1,0,0,0.75,1200.75\n",
        "Day,Hour,Minute,Second,P\n99,23,59,59.5,10.5\n100,0,0,0,11.25\n100,0,0,0.75,1200.75\n",
        "hour,min,sec,ms,P\n23,59,59,500,10.5\n0,0,0,0,11.25\n0,0,0,750,1200.75\n",
    ],
)
def test_a_time_in_parts(text):
    column = read(text).column("P")
    assert (column.time_s.tolist(), column.values.tolist()) == (TIMES, POWERS)


def test_a_count_of_frames_names_no_devices_but_names_in_turn_do():
    rows = range(200)
    counted = read("time,Sample ID,P\n" + "".join(f"12:00:{row // 5:02},{row % 5},{row}\n" for row in rows))
    assert counted.column("P").time_s == pytest.approx(np.arange(200) / 5)
    in_turn = read(
        "time,Site,P\n" + "".join(f"{row // 2 + row % 2 / 1000},{'AB'[row % 2]},{row}\n" for row in rows)
    )
    assert in_turn.column("B P").values.tolist() == list(rows[1::2])
