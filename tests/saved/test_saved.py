"""Files that releases have saved, under both generations of ArviZ, open whole."""

import json
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayespsy as bp
from bayespsy.core.storage.files import FORMAT_VERSION
from tests.saved.examples import STUDY, answers

FOLDERS = sorted(Path(__file__).parent.glob("format*"))
FILES = [path for folder in FOLDERS for path in sorted(folder.glob("*.nc"))]


def test_every_format_has_files():
    formats = {folder.name.split("-")[0] for folder in FOLDERS}
    assert formats == {f"format{version + 1}" for version in range(FORMAT_VERSION)}


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_file_gives_the_answers_that_it_gave(path):
    result = bp.load(path)
    expected = json.loads(path.with_name("answers.json").read_text())[path.stem]
    found = answers(result)
    assert expected
    for question, columns in expected.items():
        for name, values in columns.items():
            # ArviZ computes these anew, and its generations differ.
            if name not in ("ess_bulk", "ess_tail", "r_hat"):
                assert_allclose(found[question][name], values, rtol=1e-5, atol=1e-8, err_msg=name)
    assert result._repr_html_()
    if hasattr(result, "plot"):
        assert result.plot() is not None
    if hasattr(result, "idata"):
        assert result.idata["posterior"].sizes["draw"] == 40


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_journal_resumes(folder, tmp_path):
    path = shutil.copy(folder / "study.jsonl", tmp_path)
    resumed = bp.run_study(replications=5, path=path, **STUDY)
    assert_frame_equal(resumed.replications, bp.run_study(replications=5, **STUDY).replications)
