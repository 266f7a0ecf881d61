"""Tables saved in many ways give the clean table, and each model the clean result."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayespsy as bp


def cells_of(frame, decimal=".", dates="%Y-%m-%d", absent="", typed=True):
    def cell(value):
        if pd.isna(value):
            return absent
        if isinstance(value, pd.Timestamp):
            return value.strftime(dates)
        return str(value).replace(".", decimal) if typed and not isinstance(value, str) else value

    return [list(frame), *([cell(x) for x in row] for row in frame.astype(object).to_numpy())]


def totals(rows):
    return [*rows, ["Total", *["12"] * (len(rows[0]) - 1)]]


#: In the order in which they can be combined.
LAYOUTS = {
    "repeated header": lambda rows: [*rows[:9], rows[0], *rows[9:]],
    "units": lambda rows: [rows[0], ["(points)"] * len(rows[0]), *rows[1:]],
    "totals": totals,
    "footnote": lambda rows: [*rows, [], ["Source: the exam office"]],
    "empty rows": lambda rows: [*rows[:5], [""] * len(rows[0]), [], *rows[5:], [], []],
    "title": lambda rows: [["Results, spring 2024"], ["Exported: 3 May"], [], *rows],
    "empty columns": lambda rows: [["", *row, "", ""] if row else row for row in rows],
}


def as_text(rows, sep=",", end="\n", encoding="utf-8", quote=False):
    def field(text):
        return f'"{text}"' if quote or sep in text or (sep == " " and not text) else text

    return end.join(sep.join(map(field, row)) for row in rows).encode(encoding)


def as_workbook(rows):
    file = io.BytesIO()
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def random_frame(rng):
    n = int(rng.integers(12, 60))
    kinds = {
        "item": lambda: rng.integers(0, 2, n),
        "count": lambda: rng.integers(0, 5000, n),
        "size": lambda: rng.normal(0, 30, n).round(2),
        "gappy": lambda: np.where(np.arange(n) % 5 == 3, np.nan, rng.normal(size=n).round(1)),
        "arm": lambda: rng.choice(["placébo", "low dose", "a, b", "None"], n),
        "id": lambda: [f"P{i:03}" for i in range(n)],
        "code": lambda: [f"{i:04}" for i in range(n)],
        "day": lambda: pd.Timestamp("2024-01-13") + pd.to_timedelta(np.arange(n) * 9, "D"),
    }
    names = rng.permutation(["item", *rng.choice(list(kinds), rng.integers(1, 7))])
    return pd.DataFrame({f"{name} {j}": kinds[name]() for j, name in enumerate(names)})


@pytest.mark.parametrize("seed", range(200))
def test_any_table_saved_in_any_way_comes_back(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    frame, is_text = random_frame(rng), seed % 5 > 0
    dates = pick("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y")
    rows = cells_of(frame, pick(".", ","), dates, pick("", "NA", "."), is_text or pick(True, False))
    for change in LAYOUTS.values():
        rows = change(rows) if rng.random() < 0.3 else rows
    if is_text:
        encoding = pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
        raw = as_text(rows, pick(*",;\t| "), pick("\n", "\r\n", "\r"), encoding, pick(True, False))
    else:
        raw = as_workbook(rows)
    assert_frame_equal(bp.read(io.BytesIO(raw)), frame, check_dtype=False)


def fitted(model, **options):
    fit = model.fit(**options)
    return fit.params.to_numpy(), fit


def frequencies(table):
    source = bp.ScoreFrequencies(table, max_score=7, weights="n")
    equating = bp.equate(source, source, design="eg")
    return source.probabilities.to_numpy(), equating


_trees = bp.datasets.load("sitka89")[400:480].reset_index(drop=True)
_trees["day"] = pd.Timestamp("1988-01-01") + pd.to_timedelta(_trees["time"], "D")
_trees["treat"] = np.where(_trees["tree"] % 2, "témoin", "ozone")
_rost = bp.datasets.load("rost2").iloc[::15, [1, 2, 3, 6, 7, 11]].round(2).reset_index(drop=True)
MODELS = {
    "irt": (
        bp.datasets.load("neat_2pl_p").iloc[:100, 15:20],
        lambda data: fitted(bp.IRT(data, "rasch")),
    ),
    "mixture": (
        _rost,
        lambda data: fitted(
            bp.RaschMixture(bp.read(data).iloc[:, :5], 1, concomitant=".", data=data), seed=1
        ),
    ),
    "gee": (
        _trees[["tree", "day", "treat", "size"]],
        lambda data: fitted(bp.GEE("size ~ treat + day", data, groups="tree", time="day")),
    ),
    "frequencies": (
        pd.DataFrame({"score": range(8), "n": [5, 90, 800, 2300, 3100, 1234, 400, 30]}),
        frequencies,
    ),
}
SAVED = {
    "german excel": lambda f: as_text(cells_of(f, ",", "%d.%m.%Y"), ";", "\r\n", "cp1252"),
    "unicode text": lambda f: as_text(cells_of(f, dates="%m/%d/%Y"), "\t", "\r\n", "utf-16"),
    "write.table": lambda f: f.to_csv(sep=" ", index_label=False, quoting=2).encode(),
    "numbers as text.xlsx": lambda f: as_workbook(cells_of(f, ",", "%d %b %Y")),
    **{name: lambda f, x=x: as_text(x(cells_of(f))) for name, x in LAYOUTS.items()},
    **{
        f"{name}.xlsx": lambda f, x=x: as_workbook(x(cells_of(f, typed=False)))
        for name, x in LAYOUTS.items()
    },
}


@pytest.mark.parametrize("name", MODELS)
def test_every_variation_gives_the_clean_result_and_says_what_it_was(name, tmp_path):
    frame, fit = MODELS[name]
    frame.to_csv(path := tmp_path / "data", index=False)
    clean, result = fit(path)
    assert "Reading" not in repr(result)
    for form, save in SAVED.items():
        path.write_bytes(save(frame))
        numbers, result = fit(path)
        assert_allclose(numbers, clean, rtol=1e-9, atol=1e-9, err_msg=form)
        assert "Reading 'data'" in repr(result) or form.startswith("numbers"), form
    result.save(tmp_path / "result.nc")
    assert "Reading 'data'" in repr(bp.load(tmp_path / "result.nc"))
