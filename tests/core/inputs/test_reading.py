"""Each kind of file that `bp.read` takes, and each that it refuses."""

import gzip
import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import bayespsy as bp
from bayespsy.core.inputs.files import reader, request


def read(text, **options):
    return bp.read(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options)


def lists(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def notes(frame):
    return " ".join(frame.attrs["file_notes"])


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


XY = {"x": [1, 2, 3], "y": [2.5, 3.5, 1.0]}
ROWS = [["x", "y"], [1, 2.5], [2, 3.5], [3, 1.0]]
BODY = "1,2.5\n2,3.5\n3,1\n"
UNDERSTOOD = [
    ("sep=;\nx;y\n1;2,5\n2;3,5\n3;1\n", XY, "decimal"),
    ("x y\n1 2,5\n2  3,5\n 3 1\n", XY, "spaces"),
    ("x|y\n1|2.5\n2|3.5\n3|1", XY, "bars"),
    ('"x" "y"\n"1" 1 2.5\n"2" 2 3.5\n"3" 3 1\n', XY, "row names"),
    ('"x";"y"\n"a";1;2,5\n"b";2;3,5\n"c";3;1\n', XY, "row names"),
    (",x,y\n0,1,2.5\n1,2,3.5\n2,3,1\n", XY, "row names"),
    ("x,y\n1,2.5,\n2,3.5,\n3,1,\n", XY, "1 column"),
    ("Trial 12\nx,y\n" + BODY, XY, "Trial 12"),
    ("Trial 12, 2024\nx;y\n1;2,5\n2;3,5\n3;1\n", XY, "Trial 12"),
    ("Study,ABC\nDate,2024-01-05\n\nx,y\n" + BODY, XY, "2 rows"),
    ("x,y\n(cm),kg\n" + BODY, XY, "line 2 is left out as a row of units"),
    ("Size,Size\nx,y\n" + BODY, XY, "Size"),
    (
        "x,y\n" + BODY + "Total,7\n\nSource: the registry\n",
        XY,
        "line 5 is left out as a row of tot",
    ),
    ("x,y\n1,2.5\n,\n\n2,3.5\nx,y\n3,1\n", XY, "repeating the header"),
    (gzip.compress(b"x,y\n" + BODY.encode(), mtime=0), XY, ""),
    (workbook(data=[[], [None, "Title"], *([None, *row] for row in ROWS)]), XY, "Title"),
    (workbook(about=[["Read me"]], data=[*ROWS, ["Total", "=SUM(B2:B4)"]]), XY, "'data'"),
    ("n\n1\n2\n1\n2\n1\n2\n9\n", {"n": [1, 2, 1, 2, 1, 2]}, "totals"),
    ("y\n2,5\n3,5\n2,25\n", {"y": [2.5, 3.5, 2.25]}, "decimal"),
    ("total score\n2\n3\n", {"total score": [2, 3]}, ""),
    ("a,b\n1,x;y\n2,z;w\n", {"a": [1, 2], "b": ["x;y", "z;w"]}, ""),
    ('a,b\n1,"x\ny"\n2,z\n', {"a": [1, 2], "b": ["x\ny", "z"]}, ""),
    ("a;b\n1.234,5;1 000\n2,5;12\n", {"a": [1234.5, 2.5], "b": [1000, 12]}, "thousands"),
    ('a,b\n"1,500",1\n900,2\n"2,345",3\n', {"a": [1500, 900, 2345], "b": [1, 2, 3]}, "thousands"),
    ("a,b\n１２,−1\n.,#DIV/0!\n3,n/a\n", {"a": [12, None, 3], "b": [-1, None, None]}, "missing"),
    ("a,b\n1,0\nNA,NA\n0,1\n", {"a": [1, None, 0], "b": [0, None, 1]}, ""),
    ("a,b\nNone,1\n-,2\nNA,3\n", {"a": ["None", "-", None], "b": [1, 2, 3]}, "'NA'"),
    ("1,2,3\n0,1,1\n1,0,0\n", {"1": [0, 1], "2": [1, 0], "3": [1, 0]}, ""),
    (
        "id,11,25,13\n1,0,1,1\n2,1,1,0\n",
        {"id": [1, 2], "11": [0, 1], "25": [1, 1], "13": [1, 0]},
        "names",
    ),
    ("a,b\nm,g\n" + "f,h\n" * 4, {"a": list("mffff"), "b": list("ghhhh")}, ""),
    ("a,b\n-,-\n1,0\n1,1\n0,-\n", {"a": [None, 1, 1, 0], "b": [None, 0, 1, None]}, ""),
    ("1,1\n1,0\n0,1\n", {"column1": [1, 1, 0], "column2": [1, 0, 1]}, "no names"),
    ("answers\n01101\n11011\n", {"answers": ["01101", "11011"]}, ""),
    ("answers\n11101\n11011\n", {"answers": ["11101", "11011"]}, ""),
    ("answers\n 1101\n01.1 \n01101\n", {"answers": [" 1101", "01.1 ", "01101"]}, ""),
    ("01101\n11011\n00010\n", {"column1": ["01101", "11011", "00010"]}, "no names"),
    ("ABDC\nAADC\nBBDA\nABCC\nDBDC\n", {"column1": ["ABDC", "AADC", "BBDA", "ABCC", "DBDC"]}, ""),
    ("id,y\n9007199254740993,1\n7,2\n", {"id": ["9007199254740993", "7"], "y": [1, 2]}, ""),
]


@pytest.mark.parametrize(("text", "meant", "noted"), UNDERSTOOD, ids=lambda x: str(x)[:30])
def test_what_is_understood(text, meant, noted):
    frame = read(text)
    assert lists(frame) == meant and noted in notes(frame)


REFUSED = [
    ("", "empty"),
    ("x,y\n", "no rows"),
    ("x,y\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 fields"),
    ("x,y\n\n1,2,9\n3,4\n6,7\n", "Line 3 has 3 fields"),
    ("x,y\n1\n1,2,9\n3,4\n6,7\n", "Line 3 has 3 fields"),
    ('x,y,z\n1,"a,b",3\n3,c\n6,d,8\n', "too few fields on line 3"),
    ("x,y\n1,2,5\n1,4,5\n6,7,5\n", "Line 2 has 3 fields"),
    ("x,y,z\n1,2,3\n3,4\n6,7,8\n", "too few fields on line 3"),
    ("x,y,z\n1,2,3\n6,7,8\n3,4", "too few fields on line 4"),
    ("x,y\n" + "1,2\n" * 400 + "1,2,3\n", "Line 402 has 3 fields"),
    ('x,y\n1,a\n2,"b\n3,c\n', "Line 3 opens a quot"),
    ('x,y,z\n1,a,1\n2,"b,1\n3,c,1\n4,d",1\n5,e,1\n', "Line 3 opens a quot"),
    ("x,y\nFirst question,Second question\n" + BODY, r"line 1 or line 2.*skiprows=\[1\]"),
    ("id,arm,score,\n,,pre,post\n1,a,2,3\n2,b,3,4\n3,b,3,4\n", "line 1 or line 2"),
    ("id,1,2\na,0,1\nb,1,1\nc,1,0\n", "names or data.*header="),
    ("x,x\n" + BODY, "'x' more than once"),
    ("x;y\n1;1,234\n2;5,678\n", "'1,234' on line 2.*decimal="),
    ("x;y\n1;1.234\n2;567\n", "'1.234' on line 2.*decimal="),
    ("x;y\n1;1.234\n2;5,5\n", "'1.234' on line 2.*decimal="),
    ("day,y\n01/02/2024,1\n03/04/2024,2\n", "'day'.*'01/02/2024'.*dayfirst="),
    ("x,y\né,1\n".encode() + "é,2\n".encode("cp1252"), "Line 3"),
    ("<html><table></table></html>", "web page"),
    (bytes(range(256)) * 4, "Cannot read"),
    (workbook(data=ROWS)[:900], "damaged"),
    (workbook(data=[*ROWS[:2], [2, "=1+1"], ROWS[3]]), "'y' has a formula.*row 3"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=lambda x: str(x)[:30])
def test_what_is_refused(text, message):
    with pytest.raises(bp.DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "meant"),
    [
        ("x,y\nFirst,Second\n" + BODY, {"skiprows": [1]}, XY),
        ("First,Second\nx,y\n" + BODY, {"skiprows": 1}, XY),
        ("First,Second\nx,y\n" + BODY, {"header": 1}, XY),
        (BODY, {"names": ["x", "y"]}, XY),
        ("a,a\n" + BODY, {"header": 0, "names": ["x", "y"]}, XY),
        ("x:y\n1:2.5\n2:3.5\n3:1\n", {"sep": ":"}, XY),
        ("x;y\n1;1,234\n", {"decimal": ","}, {"x": [1], "y": [1.234]}),
        ("x,y\n1,1.234\n", {"decimal": ","}, {"x": [1], "y": [1234]}),
        ("x;y\n1;1,234\n", {"thousands": ","}, {"x": [1], "y": [1234]}),
        ("x,y\n1,ł\n".encode("cp1250"), {"encoding": "cp1250"}, {"x": [1], "y": ["ł"]}),
        ("x,y\n1.10,NA\n1.1,EU\n", {"dtype": str}, {"x": ["1.10", "1.1"], "y": ["NA", "EU"]}),
        (
            "x,y\n9,9\n1,abs\n2,3\n",
            {"missing": {"y": [9, "abs"]}, "usecols": "y"},
            {"y": [None, None, 3]},
        ),
        ("x,y\n" + BODY, {"index_col": 0, "nrows": 1}, {"y": [2.5]}),
        (workbook(a=ROWS[:2], b=ROWS), {"sheet": "b"}, XY),
        (workbook(a=ROWS[:2], b=ROWS), {"sheet": 1}, XY),
    ],
    ids=lambda x: str(x)[:30],
)
def test_what_the_user_says_is_followed(text, options, meant):
    assert lists(read(text, **options)) == meant


def test_wrong_arguments_and_paths(tmp_path):
    with pytest.raises(bp.ModelError, match="Did you mean 'decimal'"):
        read("x\n1\n", decimals=",")
    with pytest.raises(bp.DataError, match="no column 'z' for missing="):
        read("x\n1\n", missing={"z": 9})
    with pytest.raises(bp.DataError, match="no sheet 'c'"):
        read(workbook(a=ROWS), sheet="c")
    with pytest.warns(bp.DataWarning, match="'a', 'b' all hold tables"):
        read(workbook(a=ROWS, b=ROWS))
    (tmp_path / "scores.csv").touch()
    with pytest.raises(bp.DataError, match="no file.*Did you mean 'scores.csv'"):
        bp.IRT(tmp_path / "score.csv")


@pytest.mark.parametrize(
    "form",
    ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "%d%b%Y", "%d-%b-%y"]
    + ["%m/%d/%Y %I:%M %p", "%Y-%m-%d %H:%M:%S"],
)
def test_dates(form):
    days = pd.Series(pd.to_datetime(["2024-01-03 15:30", "2024-02-28 00:10", None]))
    frame = read(pd.DataFrame({"day": days, "y": 1}).to_csv(index=False, date_format=form))
    assert lists(frame)["day"] == [*(days if "%M" in form else days.dt.normalize())[:2], None]


def test_dayfirst_settles_dates():
    text = "day,y\n01/02/2024,1\n03/04/2024,2\n"
    assert [read(text, dayfirst=first).day[0].month for first in (True, False)] == [2, 1]


@pytest.mark.parametrize(
    ("encoding", "words"),
    [(name, ["placébo", "Größe €"]) for name in ("cp1252", "utf-8-sig", "utf-16", "utf-16-be")]
    + [
        ("cp1251", ["контрольная группа", "лечение"]),
        ("cp932", ["プラセボ群", "治療を受けた患者"]),
    ],
)
def test_encodings(encoding, words):
    frame = pd.DataFrame({"arm": words * 10, "y": range(20)})
    assert_frame_equal(read(frame.to_csv(index=False).encode(encoding)), frame)


def test_a_merged_cell_holds_for_each_of_its_rows():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [["arm", "Outcome"], [None, "y"], ["a", 1], [None, 2], ["b", 3], [None, 4]]:
        book.active.append(row)
    for cells in ("A1:A2", "A3:A4"):
        book.active.merge_cells(cells)
    book.save(file)
    got = read(file.getvalue(), header=1)
    assert lists(got) == {"arm": ["a", "a", "b", None], "y": [1, 2, 3, 4]}


@pytest.mark.parametrize("row", [2**18 - 1, 2**18, 2**18 + 1, 300_000])
def test_a_fault_far_down_a_file_is_found_wherever_pandas_cuts_it(row):
    start = "x,y\n" + "1,2\n" * row
    assert read(start + "3,n/a\n4,5\n").y.iloc[-3:].fillna(0).tolist() == [2, 0, 5]
    with pytest.raises(bp.DataError, match=f"Line {row + 2:,} has 3 fields"):
        read(start + "3,4,5\n4,5\n")


def test_leading_zeros_far_down_a_sorted_file():
    strings = ["1101"] * 500 + ["0011"]
    frame = pd.DataFrame({"id": range(501), "answers": strings})
    assert read(frame.to_csv(index=False)).answers.tolist() == strings


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_labels_and_missing_codes(tmp_path, suffix):
    refused = 9 if suffix == "sav" else "a"
    frame = pd.DataFrame({"q": [3, 1, refused, 1], "age": [20, 30, 99, 40], "who": list("abcd")})
    labels = {"q": {1: "never", 2: "often", 3: "always", refused: "refused"}, "age": {99: "99+"}}
    path = tmp_path / f"survey.{suffix}"
    if suffix == "sav":
        pyreadstat.write_sav(frame, path, variable_value_labels=labels, missing_ranges={"q": [9]})
    else:
        missing = {"q": ["a"]}
        pyreadstat.write_dta(frame, path, variable_value_labels=labels, missing_user_values=missing)
    got = bp.read(path)
    assert lists(got) == lists(frame) | {"q": ["always", "never", None, "never"]}
    assert got.q.cat.ordered and list(got.q.cat.categories) == ["never", "often", "always"]
    assert list(bp.read(path, missing=3).q.cat.categories) == ["never", "often"]
    assert "no label in 'age'" in notes(got)


def test_a_reader_that_is_an_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "xlrd", None)
    with pytest.raises(ImportError, match="pip install xlrd"):
        read(b"\xd0\xcf\x11\xe0" + bytes(600))


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(request.MAX_BYTES + 1)
    with pytest.raises(bp.DataError, match="500,000,000 bytes"):
        bp.read(tmp_path / "huge.csv")
    with pytest.raises(bp.DataError, match="20,000 columns"):
        read("a," * 20_000 + "a\n" + "1," * 20_000 + "1\n")
    header = ",".join(f"c{j}" for j in range(200))
    with pytest.raises(bp.DataError, match="cells"):
        read(f"{header}\n{'1,' * 199}1" + "\n" * 600_000 + "1")
    packed = io.BytesIO(workbook(data=ROWS))
    with zipfile.ZipFile(packed, "a") as archive:
        archive.writestr("xl/more.xml", "")
        archive.filelist[-1].file_size = request.MAX_UNPACKED
    with pytest.raises(bp.DataError, match="200,000,000 bytes unpacked"):
        read(packed.getvalue())
    monkeypatch.setattr(reader, "MAX_BYTES", 4)
    assert read("x\n1\n").shape == (1, 1)


@pytest.mark.parametrize(
    "name", ["dietox", "ohio", "respiratory_gaps", "rost2", "verbal_aggression"]
)
def test_a_clean_file_is_read_as_pandas_reads_it_and_has_no_notes(name):
    text = bp.datasets.load(name).to_csv(index=False)
    assert_frame_equal(frame := read(text), pd.read_csv(io.StringIO(text)))
    assert not notes(frame)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "sav", "dta"])
@pytest.mark.filterwarnings("ignore::bayespsy.DataWarning")
def test_bad_bytes_end_in_a_frame_or_a_data_error(kind, tmp_path):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"id": list("abcdefgh"), "y": rng.normal(size=8), "day": "13/02/2024"})
    write = {
        "csv": lambda path: frame.to_csv(path, index=False),
        "xlsx": lambda path: frame.to_excel(path, index=False),
        "sav": lambda path: pyreadstat.write_sav(frame, path),
        "dta": lambda path: frame.to_stata(path, write_index=False),
    }
    write[kind](path := tmp_path / f"data.{kind}")
    pieces, refused = [b'"', b",", b";", b"\n", b"\r", b"\0", b"\t", b" ", b"\xff", b"", b"-"], 0
    for _ in range({"csv": 400, "xlsx": 100}.get(kind, 5)):
        raw = bytearray(path.read_bytes())
        for at in rng.integers(len(raw), size=rng.integers(1, 6)):
            piece = pieces[rng.integers(len(pieces))] if kind == "csv" else rng.bytes(1)
            raw[at : at + (rng.integers(3) if kind == "csv" else 1)] = piece
        try:
            assert len(read(bytes(raw[: rng.choice([len(raw), rng.integers(len(raw))])])))
        except bp.DataError as error:
            refused += 1
            # A text table is refused for a cause that we know, not for a crash that was caught.
            assert kind != "csv" or error.__cause__ is None, bytes(raw)
    assert refused


def test_a_file_that_crashes_its_reader_is_refused():
    with pytest.raises(bp.DataError, match="damaged"):
        bp.read(Path(__file__).with_name("damaged.sav"))


def test_dotted_dates_have_the_day_first_only_beside_decimal_commas():
    assert read("day;y\n01.02.2024;1,5\n01.03.2024;2\n").day.dt.month.tolist() == [2, 3]
    with pytest.raises(bp.DataError, match="'start'.*day or the month first"):
        read("start,end\n03.04.2024,03.24.2024\n05.04.2024,05.14.2024\n")


def test_years_of_two_digits():
    born = read("born,y\n13/04/55,1\n15/04/72,2\n02/11/03,3\n")
    assert born.born.dt.year.tolist() == [1955, 1972, 2003]
    assert "1940 to 2039" in born.attrs["file_notes"][0]
    text = "day,y\n24-01-15,1\n24-02-16,2\n24-03-01,3\n"
    with pytest.raises(bp.DataError, match="year first.*15 January 2024"):
        read(text)
    assert read(text, dayfirst=True).day.dt.year.tolist() == [2015, 2016, 2001]
    assert read(text, dtype={"day": str}).day[0] == "24-01-15"
