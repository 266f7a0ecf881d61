"""Frames as people bring them, for every model."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.across.jobs import JOBS, OURS, every_job

CLEAN = {}


def assert_same(job, frame, rtol=1e-5):
    if job.name not in CLEAN:
        CLEAN[job.name] = job.numbers()
    assert_allclose(job.numbers(frame), CLEAN[job.name], rtol=rtol, atol=1e-6)


def whole(frame, dtype):
    return frame.astype(dict.fromkeys(frame.select_dtypes("integer"), dtype))


def as_text(frame, form):
    return frame.map(lambda x: x if isinstance(x, str) else form.format(x))


def with_empty_rows(frame):
    return frame.reindex([-1, *frame.index[:9], -2, *frame.index[9:], -3])


def with_unused_levels(frame):
    first = frame.columns[1]
    levels = [*sorted(set(frame[first])), "unused" if first == "treat" else 7777]
    return frame.assign(**{first: pd.Categorical(frame[first], levels)})


def with_cell(frame, value):
    frame = frame.astype({frame.columns[0]: object if isinstance(value, str) else float})
    frame.iloc[5, 0] = value
    return frame


SAME = {
    "shuffled": lambda f: f.sample(frac=1, random_state=0),
    "text index": lambda f: f.set_axis([f"p{i}" for i in range(len(f))]),
    "duplicate index": lambda f: f.set_axis(np.arange(len(f)) // 3),
    "two-level index": lambda f: f.set_axis(pd.MultiIndex.from_arrays([f.index % 2, f.index])),
    "nullable": lambda f: f.convert_dtypes(),
    "arrow": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda f: f.astype(dict.fromkeys(f.columns[:2], "category")),
    "boolean": lambda f: f.astype({c: bool for c in f if set(f[c]) == {0, 1}}),
    "float32": lambda f: whole(f, "float32"),
    "unsigned": lambda f: whole(f, "uint16"),
    "polars": pl.from_pandas,
    "text": lambda f: as_text(f, "{}"),
    "padded text": lambda f: as_text(f, " {}"),
    "decimal text": lambda f: as_text(f, "{:.2f}"),
    "decimal commas": lambda f: as_text(f, "{:.2f}").replace(r"(?<=\d)\.", ",", regex=True),
    "full-width digits": lambda f: as_text(f, "{}").replace("1", "１", regex=True),
    "unused levels": with_unused_levels,
    "odd names": lambda f: f.rename(columns=lambda name: f"é {name}.1 [cm]"),
    "byte-order mark": lambda f: f.rename(columns={f.columns[0]: f"\ufeff{f.columns[0]}"}),
    "integer names": lambda f: f.set_axis(range(10, 10 + f.shape[1]), axis=1),
}


@every_job
@pytest.mark.parametrize("form", SAME)
def test_forms_that_change_nothing(job, form):
    frame = SAME[form](job.frame)
    before = frame.clone() if form == "polars" else frame.copy(deep=True)
    assert_same(job, frame)
    assert frame.equals(before) and list(frame.columns) == list(before.columns)


@every_job
@pytest.mark.filterwarnings("ignore::bayespsy.DataWarning")
def test_empty_rows_change_nothing(job):
    assert_same(job, with_empty_rows(job.frame))


@every_job
@pytest.mark.parametrize("mark", ["n/a", ".", "-", "#DIV/0!"])
@pytest.mark.filterwarnings("ignore::bayespsy.DataWarning")
def test_marks_among_numbers_are_missing(job, mark):
    marked, blank = (job.fit(with_cell(job.frame, cell)) for cell in (mark, np.nan))
    assert_allclose(marked.params, blank.params)


@pytest.mark.parametrize("job", JOBS[:3], ids=lambda job: job.name)
def test_results_by_person_keep_the_index(job):
    shuffled = job.frame.sample(frac=1, random_state=0)
    index = pd.Index([f"p{i // 2}" for i in shuffled.index], name="who")
    result = job.by_person(job.fit(shuffled.set_axis(index)))
    assert result.index.equals(index)
    assert_allclose(result, job.by_person(job.fit())[shuffled.index], atol=1e-5)


@every_job
def test_a_model_keeps_its_own_copy_of_the_data(job):
    frame = job.frame.astype(dict.fromkeys(job.frame.select_dtypes("number"), float))
    fit = job.fit(frame)
    frame.iloc[:50, 0] = 0.0
    assert_allclose(fit.se("jackknife-one-step"), job.fit().se("jackknife-one-step"), rtol=1e-6)
    params = fit.params
    params.iloc[0] = 99
    assert fit.params.iloc[0] != 99
    with pytest.raises(AttributeError):
        fit.converged = False


REFUSED = {
    "doubtful comma": (lambda f: with_cell(f, "1,500"), "1,500.*row 5"),
    "stray word": (lambda f: with_cell(f, "absent"), "absent.*row 5"),
    "infinite": (lambda f: with_cell(f, np.inf), "inf.*row 5"),
    "no rows": (lambda f: f[:0], "no rows"),
    "duplicate names": (lambda f: f.rename(columns={f.columns[1]: f.columns[0]}), "Duplicate"),
}


@every_job
@pytest.mark.parametrize("form", REFUSED)
def test_forms_that_are_refused(job, form):
    change, message = REFUSED[form]
    with pytest.raises(bp.DataError, match=message):
        job.fit(change(job.frame))


@every_job
def test_bad_weights_and_options_are_refused(job):
    with pytest.raises(bp.DataError, match="-1.*row 0.*negative"):
        job.fit(weights=np.r_[-1, np.ones(len(job.frame) - 1)])
    with pytest.raises(bp.DataError, match="no column 'wieght'"):
        job.fit(weights="wieght")
    fit = job.fit()
    assert fit.se("Sandwich").equals(fit.se("sandwich"))
    with pytest.raises(bp.ModelError, match="Did you mean 'sandwich'"):
        fit.se("sandwhich")
    with pytest.raises(bp.ModelError, match="Did you mean 'max_iter'"):
        fit.model.fit(maxiter=3)


@every_job
def test_a_fit_that_did_not_converge_says_so(job):
    with pytest.warns(bp.ConvergenceWarning, match="converge") as caught:
        fit = job.fit().model.fit(max_iter=1)
    assert not fit.converged and caught[0].filename == __file__


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def titled(frame, padding):
    return "Results 2024" + padding * (frame.shape[1] - 1) + "\n" + csv(frame)


#: The file as saved, and what a refusal must name; None if the result must be the clean one.
FILES = {
    "windows": (lambda f: csv(f, lineterminator="\r\n").encode("utf-8-sig"), None),
    "quoted": (lambda f: csv(f, quoting=1).encode(), None),
    "spaces": (lambda f: csv(f).replace(",", ", ").encode(), None),
    "empty rows": (lambda f: csv(with_empty_rows(f)).encode(), None),
    "empty columns": (lambda f: csv(f).replace("\n", ",,\n").encode(), None),
    "semicolons": (lambda f: csv(f, sep=";", decimal=",").encode(), "semicolons"),
    "tabs": (lambda f: csv(f, sep="\t").encode(), "tabs"),
    "separator line": (lambda f: ("sep=,\n" + csv(f)).encode(), "skiprows"),
    "title": (lambda f: titled(f, "").encode(), "title"),
    "padded title": (lambda f: titled(f, ",").encode(), "title"),
    "repeated header": (lambda f: (csv(f[:8]) + csv(f[8:])).encode(), "header"),
}


@every_job
@pytest.mark.parametrize("form", FILES)
@pytest.mark.filterwarnings("ignore::bayespsy.DataWarning")
def test_files_as_spreadsheets_save_them(job, form):
    write, cause = FILES[form]
    frame = pd.read_csv(io.BytesIO(write(job.frame)))
    names = list(job.frame.columns)
    if cause is not None:
        with pytest.raises(OURS, match=cause):
            bp.RaschMixture(frame, 2) if job.name == "mixture" else job.build(frame, names)
    elif job.name in ("irt", "loglinear"):
        assert_same(job, frame)
    else:
        assert_same(job, frame.iloc[:, : len(names)])
