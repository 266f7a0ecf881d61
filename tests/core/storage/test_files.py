import datetime
import decimal
import json
import os
import pathlib

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayespsy as bp
from bayespsy.core.storage import files as storage
from bayespsy.core.storage.encoding import Decoder, Encoder

DAYS = pd.to_datetime(["2024-03-30", "2024-04-02", None])
INDEXES = [
    pd.RangeIndex(2, 8, 2, name="row"),
    pd.Index(["<b>é</b>", "$x$", None]),
    pd.Index([1, "1", (1, 2.5)], tupleize_cols=False),
    pd.Index([1.5, np.nan, np.inf]),
    pd.Index([True, False, True]),
    pd.Index([1, None, 3], dtype="Int64"),
    pd.Index([1, None, 3], dtype="int64[pyarrow]"),
    pd.Index(["a", None, "c"], dtype="string"),
    pd.Index([datetime.date(2024, 1, 2), decimal.Decimal("1.10"), b"\x00"]),
    DAYS,
    DAYS.tz_localize("Europe/Oslo"),
    DAYS.to_period("D"),
    pd.to_timedelta([1, 2, None], unit="h"),
    pd.CategoricalIndex(pd.cut([1, 5, 9], 3)),
    pd.MultiIndex.from_tuples([("b", 1), ("a", None), ("b", 2)], names=["school", None]),
]


@pytest.fixture(scope="module")
def fit():
    return bp.IRT(bp.datasets.load("neat_2pl_p").iloc[:300, 15:21]).fit()


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_any_index_and_column_comes_back(index):
    frame = pd.DataFrame({"same": index.to_flat_index().array, 7: [1, 2, 3]}, index)
    encoder = Encoder()
    text = json.dumps(encoder.encode(frame), allow_nan=False)
    pd.testing.assert_frame_equal(Decoder(encoder.arrays).decode(json.loads(text)), frame)


def test_the_file_is_netcdf_with_a_version(path):
    with xr.open_dataset(path, engine="h5netcdf") as file:
        assert file.attrs["bayespsy_format"] == storage.FORMAT_VERSION


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_file(fit, path, error, monkeypatch):
    def fail(descriptor):
        raise error

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(error)):
        fit.model.fit(tol=1e-2).save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.99])
def test_a_truncated_file_is_refused(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(bp.DataError, match="truncated"):
        bp.load(path)


def test_a_changed_number_is_noticed(fit, path):
    content = path.read_bytes()
    assert fit.params.to_numpy().tobytes() in content
    path.write_bytes(
        content.replace(fit.params.to_numpy().tobytes(), (fit.params.to_numpy() + 1).tobytes())
    )
    with pytest.raises(bp.DataError, match="damaged"):
        bp.load(path)


def test_foreign_files_are_refused(tmp_path):
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    with h5netcdf.File(tmp_path / "other.nc", "w") as file:
        file.attrs["title"] = "weather"
    for file in tmp_path.iterdir():
        with pytest.raises(bp.DataError, match="not a result that bayespsy saved"):
            bp.load(file)


def test_a_newer_format_is_refused(path):
    with h5py.File(path, "r+") as file:
        file.attrs["bayespsy_format"] = storage.FORMAT_VERSION + 1
    with pytest.raises(bp.DataError, match="newer.*Upgrade"):
        bp.load(path)


def test_an_older_format_goes_through_its_migration(path, monkeypatch):
    def migrate(record):
        if record["tag"] == "solution":
            record["fields"]["converged"] = False

    monkeypatch.setitem(storage.MIGRATIONS, storage.FORMAT_VERSION, migrate)
    monkeypatch.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + 1)
    assert not bp.load(path).converged


def test_a_formula_runs_only_to_predict_on_new_data(tmp_path, monkeypatch):
    from bayespsy.core.inputs.formula import parsing

    def refuse(*arguments):
        raise RuntimeError("a formula was evaluated")

    data = bp.datasets.load("ohio")
    fit = bp.GEE("resp ~ center(age) + smoke", data, groups="id", family="binomial").fit()
    fit.save(tmp_path / "gee.nc")
    with monkeypatch.context() as patch:
        patch.setattr(parsing, "_parse", refuse)
        loaded = bp.load(tmp_path / "gee.nc")
        assert loaded.summary("mancl-derouen").equals(fit.summary("mancl-derouen"))
        assert loaded.predict().equals(fit.predict()) and loaded.qic == fit.qic
        assert bp.anova(loaded).equals(bp.anova(fit))
        with pytest.raises(RuntimeError, match="evaluated"):
            loaded.predict(data[:2])
    assert loaded.predict(data[:2]).equals(fit.predict(data[:2]))


def test_a_missing_folder_is_named(fit, tmp_path):
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        fit.save(pathlib.Path(tmp_path, "nowhere", "fit.nc"))
