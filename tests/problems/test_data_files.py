"""Data as people save it: workbooks, dates, footers, totals and stacked files."""

import datetime
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from support import converse, exported, interopt, last_run, replay, write

from interopt.errors import UserError
from interopt.problems.data.reader import read_table
from interopt.problems.data.source import DataSource

ROWS = [(0.5 * k, round(3 + 2 * k + (-1) ** k / 8, 3)) for k in range(8)]
BODY = "".join(f"{x},{y}\n" for x, y in ROWS)
TOTALS = ",".join(str(sum(column)) for column in zip(*ROWS, strict=True))


def table_of(text):
    return read_table(Path(write("d.csv", text)))


def pairs(table):
    return list(zip(table.numbers("x").tolist(), table.numbers("y").tolist(), strict=True))


def workbook(name="book.xlsx", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)
    return Path(name)


def test_a_workbook_fits_as_its_csv_does_and_the_script_names_the_sheet():
    write("d.csv", "x,y\n" + BODY)
    offset = [[None, "Run 7, 20 °C"], [], *([None, *row] for row in [("x", "y"), *ROWS])]
    workbook(Notes=[["Made on day", 3]], Blank=[], **{"Run 7": offset, "Other": [("x", "y"), *ROWS[:4]]})
    fit = "FIT y = a + b*x; SOLVE"
    assert last_run(f"DATA book.xlsx; {fit}") == last_run(f"DATA d.csv; {fit}")
    assert "sheet Run 7: 8 rows" in replay("DATA book.xlsx").out
    converse(f"DATA book.xlsx sheet other; {fit}; SAVE saved.opt")
    assert interopt("replay", "saved.opt", "--json").runs[0]["dof"] == 2
    assert "Did you mean Other?" in replay("DATA book.xlsx SHEET Otter").err


def test_a_workbooks_dates_errors_and_bad_cells_are_known_by_their_rows():
    day = datetime.datetime(1970, 1, 11, 6)
    rows = [
        ["when", "time", "x", "y"],
        *([day, datetime.time(18), k, 1.234] for k in range(4)),
        [day, None, "#DIV/0!", "?!"],
    ]
    table = read_table(workbook(Data=rows))
    assert table.numbers("when")[0] == 10.25 and table.numbers("time")[0] == 0.75 and np.isnan(table.numbers("x")[4])
    with pytest.raises(UserError, match=r"line 6, column 4 \(y\): '\?!' is not a number"):
        table.numbers("y")


def test_an_open_document_sheet_is_read():
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = "".join(f"<table:table-row>{cell.format(x)}{cell.format(y)}</table:table-row>" for x, y in ROWS)
    with zipfile.ZipFile("book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml", f'<office:spreadsheet><table:table table:name="A">{rows}</table:table></office:spreadsheet>'
        )
    assert read_table(Path("book.ods")).numbers("c2").tolist() == [y for _, y in ROWS]


def test_a_workbook_that_is_too_large_or_damaged_is_refused(monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save("far.xlsx")
    assert "stray cells" in replay("DATA far.xlsx").err
    path = workbook(Data=[[1.5, 2.5]] * 3000)
    Path("cut.xlsx").write_bytes(path.read_bytes()[:2000])
    assert "damaged" in replay("DATA cut.xlsx").err
    monkeypatch.setattr("interopt.problems.limits.DATA_BYTES", 2 * path.stat().st_size)
    assert "unpacks to over" in replay("DATA book.xlsx").err


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d-%b-%Y %H:%M",
        "%B %d, %Y %H:%M",
    ],
)
def test_dates_count_days_since_1970(form, seed):
    minutes = np.random.default_rng(seed).integers(0, 30_000_000, 20)
    moments = [datetime.datetime(1970, 1, 1) + datetime.timedelta(minutes=each) for each in minutes.tolist()]
    table = table_of("when;y\n" + "".join(f"{each.strftime(form)};1\n" for each in moments))
    assert table.numbers("when") == pytest.approx(minutes / 1440, abs=1e-9) and "1970-01-01" in table.remarks[-1]


def test_a_time_zone_counts_and_a_time_alone_is_a_share_of_a_day():
    table = table_of("a,b,y\n1970-01-02T06:00+06:00,36:00:00,1\n1970-01-02T00:00-12:00,0:00:43.2,2\n,,3\n")
    assert table.numbers("a")[:2].tolist() == [1, 1.5] and table.numbers("b")[:2] == pytest.approx([1.5, 0.0005])


@pytest.mark.parametrize(
    ("dates", "said"),
    [
        ("01/01/2024 01/02/2024 01/03/2024", "line 3.*day or the month first"),
        ("13/01/2024 14/01/2024 01/15/2024", "line 4.*no date like the others"),
        ("2024-02-28 2024-02-29 2024-02-30", "line 4.*no date"),
    ],
)
def test_an_ambiguous_or_impossible_date_is_refused_by_line(dates, said):
    table = table_of("when,y\n" + "".join(f"{each},1\n" for each in dates.split()))
    with pytest.raises(UserError, match=said):
        table.numbers("when")


@pytest.mark.parametrize(
    "footer",
    [
        "\nSpeed (nm/min)   600.0\nLamp changed: 3/9/2021 10:02, Was:1, Now:0\n",
        "Gain,5\nSlit,0.5\n",
        "\nGain,5\n",
        "[Settings]\n" + "".join(f"Option {k}; {k}; {k}.5; on\n" for k in range(40)),
        ",\nOperator,none\n2021-03-09 10:02\n",
    ],
)
def test_settings_below_the_rows_are_skipped_and_named(footer):
    table = table_of("x,y\n" + BODY + footer)
    assert pairs(table) == ROWS and "below the rows, from line 1" in table.remarks[-1]


@pytest.mark.parametrize(
    "ending", ["4.0\n", "4.0,abc\n", "abc,19\n", "Gain,5\nSlit,1\n4.0,19\n", "\nsecond table\n4.0,19\n"]
)
def test_a_broken_row_is_never_taken_for_a_footer(ending):
    with pytest.raises(UserError, match=r"line 1[01]"):
        pairs(table_of("x,y\n" + BODY + ending))


@pytest.mark.parametrize(
    "text",
    [
        f"x,y\n{BODY}{TOTALS}\n",
        f"x,y\n{BODY},{TOTALS.split(',')[1]}\n",
        f"x,y\n{BODY}Total,1\n",
        "n,x,y\n" + "".join(f"s{x},{x},{y}\n" for x, y in ROWS) + f"Summe:,{TOTALS}\nMean,1.75,10\n",
        f"n,x,y\nTOTAL,{TOTALS}\n" + "".join(f"s{x},{x},{y}\n" for x, y in ROWS),
    ],
)
def test_a_row_of_totals_is_left_out_and_named(text):
    table = table_of(text)
    assert pairs(table) == ROWS and "a total or summary" in table.remarks[-1]


@pytest.mark.parametrize(
    "text",
    ["x,y\n0,0\n1,2\n2,4\n3,6\n", "n,x,y\na,1,5\nmin,2,3\nb,3,3\nc,4,1\nd,6,1\nmin,5,7\n", "x,y\n" + "0,0\n" * 9],
)
def test_rows_that_only_look_like_totals_stay(text):
    assert len(table_of(text).lines) == text.count("\n") - 1


def test_error_cells_are_missing_values_even_at_the_start_of_a_line():
    table = table_of("x,y\n" + BODY + "#DIV/0!,1\n#NAME?,#WERT!\n2,Err:502\n")
    assert np.isnan(table.numbers("x")).sum() == np.isnan(table.numbers("y")).sum() == 2 and len(table.lines) == 11


def test_stacked_files_are_matched_by_column_and_kept_in_a_job():
    write("run10.csv", "y;x;kind\n" + "".join(f"{y};{x};b\n" for x, y in ROWS[5:]))
    write("run2.csv", "x,y,kind\n" + "".join(f"{x},{y},a\n" for x, y in ROWS[:5]))
    table = DataSource(Path("run*.csv")).read()
    assert pairs(table) == ROWS and table.by_name["file"].texts() == ["run2"] * 5 + ["run10"] * 3
    assert table.by_name["kind"].labels == ("a", "b") and table.place(6) == "run10.csv, line 3"
    before = exported("DATA run*.csv; FIT y = a + b*x; SOLVE; SAVE saved.opt", "--job", "a.job")
    assert exported("DATA", "resume", "a.job") == before == interopt("replay", "saved.opt", "--json").runs
    assert "holds your data" in replay("DATA run*.csv; FIT y = a*x; EXPORT run2.csv").err
    write("run3.csv", "x,z\n1,2\n")
    assert "same columns" in replay("DATA run*.csv").err and "No file matches" in replay("DATA z*.csv").err
