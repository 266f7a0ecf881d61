"""The names in the file format. ``python -m tests.saved.test_fields`` lists them anew.

A field that is added to a released record must have a default, which the list marks with "?".
"""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import bayespsy as bp
from bayespsy.core.record import RECORD_TYPES, Record, saved
from bayespsy.core.storage.files import Saved

LISTED = Path(__file__).with_name("fields.txt")


def listing():
    lines = []
    for tag, cls in sorted(RECORD_TYPES.items()):
        if cls.__module__.startswith("bayespsy"):
            fields = [field for field in dataclasses.fields(cls) if field.metadata["saved"]]
            names = [
                f.metadata["saved"] + "?" * (f.default is not dataclasses.MISSING) for f in fields
            ]
            lines.append(f"{tag}: {' '.join(sorted(names))}")
    return lines


def test_the_format_is_the_listed_one():
    assert listing() == LISTED.read_text().splitlines()


@pytest.fixture
def earlier(tmp_path, monkeypatch):
    monkeypatch.setitem(RECORD_TYPES, "toy", Record)

    class Earlier(Saved, tag="toy"):
        _numbers: np.ndarray = saved("values")

    Earlier(np.arange(3.0)).save(tmp_path / "toy.nc")
    return tmp_path / "toy.nc"


def test_an_attribute_can_be_renamed_and_a_field_added_with_a_default(earlier):
    class Later(Saved, tag="toy"):
        renamed: np.ndarray = saved("values")
        step: int = saved("step", default=1)

    loaded = bp.load(earlier)
    assert isinstance(loaded, Later) and loaded.renamed.tolist() == [0, 1, 2] and loaded.step == 1


def test_a_field_from_a_later_release_is_not_dropped_in_silence(earlier):
    class Older(Saved, tag="toy"):
        pass

    with pytest.raises(bp.DataError, match="'values'.*Upgrade"):
        bp.load(earlier)


if __name__ == "__main__":
    LISTED.write_text("\n".join(listing()) + "\n")
