import importlib
import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import bayespsy as bp
from bayespsy.study.code.format1 import fingerprint
from tests.study.means import analyse, generate

ROOT = Path(__file__).parents[2]
HEAD = """
import dataclasses, enum, functools, re, threading, types
import numpy as np, pandas as pd
from scipy import stats
def generate(rng, **condition):
    return rng.normal(size=10), {"m": 0}
"""
# In each, 1.96 becomes 1.97, which alters no stored result. Then comes the name to be given.
EDITS = {
    "literal": ("def analyse(x): return float(x[0] > 1.96)", r"analyse\(\)"),
    "constant": ("Z = 1.96\ndef analyse(x): return float(x[0] > Z)", "'Z'"),
    "comprehension": ("Z = 1.96\ndef analyse(x): return sum(v > 9 * Z for v in x)", "'Z'"),
    "closure": ("analyse = (lambda z: lambda x: float(x[0] > z))(1.96)", "> z"),
    "default": ("def analyse(x, z=1.96): return float(x[0] > z)", "> z"),
    "keyword": ("def analyse(x, *, z=1.96): return float(x[0] > z)", "> z"),
    "partial": ("analyse = functools.partial(lambda x, z: float(x[0] > z), z=1.96)", "> z"),
    "cached": ("@functools.cache\ndef z(): return 1.96\nanalyse = lambda x: 0 * z()", "'z"),
    "array": ("A = np.zeros(5000); A[2500] = 1.96\nanalyse = lambda x: A[0]", "'A'"),
    "table": ("T = pd.DataFrame({'z': [1.96]})\nanalyse = lambda x: len(T)", r"T\['z'\]"),
    "labels": ("T = pd.Series([1], [1.96])\nanalyse = lambda x: len(T)", "T.index"),
    "set": ("S = {'a', 'b', 1.96}\nanalyse = lambda x: len(S)", "'S"),
    "long": ("L = [[k] for k in range(999)] + [[1.96]]\nanalyse = lambda x: len(L)", "'L'"),
    "library": ("D = stats.norm(1.96)\nanalyse = lambda x: D.std()", "D.args"),
    "pattern": ("P = re.compile('1.96')\nanalyse = lambda x: P.groups", "'P"),
    "method": ("class C:\n def f(self, x): return float(x[0] > 1.96)\nanalyse = C().f", "analyse"),
    "inherited": ("class B: z = 1.96\nclass C(B): pass\nanalyse = lambda x: 0 * C.z", r"\.z"),
    "enum": ("class E(enum.Enum): Z = 1.96\nanalyse = lambda x: 0 * E.Z.value", "E.Z"),
    "slots": (
        "@dataclasses.dataclass(slots=True)\nclass C: z: float\nc = C(1.96)\n"
        "analyse = lambda x: 0 * c.z",
        "'z'",
    ),
    "beside a counter": (
        "S = {'calls': 0, 'z': 1.96}\ndef analyse(x):\n S['calls'] += 1\n return 0 * S['z']",
        r"S\['z'\]",
    ),
    "beside a lock": (
        "S = types.SimpleNamespace(lock=threading.Lock(), z=1.96)\nanalyse = lambda x: 0 * S.z",
        "S.z",
    ),
}
STATES = {
    "global": "n = 0\ndef analyse(x):\n global n\n n += 1\n return x[0]",
    "list": "log = []\ndef analyse(x):\n log.append(x)\n return x[0]",
    "set": "seen = set()\ndef analyse(x):\n seen.add(x[0])\n return x[0]",
    "entry": "S = {'n': 0}\ndef analyse(x):\n S['n'] += 1\n return x[0]",
    "cache": "C = {}\ndef analyse(x):\n C[x[0]] = x\n return x[0]",
    "default": "def analyse(x, seen={}):\n seen[x[0]] = 1\n return x[0]",
    "attribute": "def analyse(x):\n analyse.n = getattr(analyse, 'n', 0) + 1\n return x[0]",
    "object": "class A:\n def __call__(self, x):\n  self.last = x\n  return x[0]\nanalyse = A()",
    "lru": "f = functools.cache(lambda v: v)\ndef analyse(x): return f(x[0])",
}


def cell(source, notebook=None):
    notebook = cell(HEAD, {"__name__": "__main__"}) if notebook is None else notebook
    exec(source, notebook)
    return notebook


def run(notebook, path, replications=3, **options):
    functions = notebook["generate"], notebook["analyse"]
    return bp.run_study(*functions, replications=replications, seed=1, path=path, **options)


def with_analyse(function):
    return cell("") | {"analyse": function}


@pytest.mark.parametrize(("source", "name"), EDITS.values(), ids=EDITS)
def test_an_edit_is_named_and_a_second_definition_is_none(source, name, tmp_path):
    notebook = cell(source)
    assert run(notebook, tmp_path).replications["error"].isna().all()
    run(cell("\n\n# again\n" + source, notebook), tmp_path, 4)
    run(cell(source), tmp_path, 5)
    stored = (tmp_path / "study.jsonl").read_bytes()
    with pytest.raises(bp.ModelError, match=f"have changed: .*{name}.*accept_changes=True"):
        run(cell(source.replace("1.96", "1.97"), notebook), tmp_path, 6)
    assert (tmp_path / "study.jsonl").read_bytes() == stored


def test_layout_docstrings_and_the_cell_of_an_import_are_no_change(tmp_path):
    run(cell("import math\ndef analyse(x):\n a = 1; return math.hypot(a, x[0])"), tmp_path)
    again = "def analyse(x):\n 'Text.'\n a = 1\n return math.hypot(\n  a,\n  x[0],\n )"
    run(cell(again, cell("import math")), tmp_path, 4)


def test_a_new_process_finds_no_change(tmp_path):
    sources = "\n".join(f"{source}\nall_.append(analyse)" for source, _ in EDITS.values())
    script = f"""{HEAD}
import bayespsy as bp
all_ = []
{sources}
fit = bp.IRT(bp.datasets.load("neat_2pl_p").iloc[:300, 15:21]).fit()
def whole(x):
    return len(all_) + len(fit.summary()) + ("a" in {{"a", "b", "c"}})
bp.run_study(generate, whole, replications=2, seed=1, path={str(tmp_path)!r})
"""
    for hash_seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=environment, check=True)


@pytest.mark.parametrize("source", STATES.values(), ids=STATES)
def test_state_that_the_run_alters_is_no_change(source, tmp_path):
    notebook = cell(source)
    for replications in (3, 3, 5):
        run(notebook, tmp_path, replications)
    resumed = run(cell(source), tmp_path, 7)
    assert_frame_equal(resumed.replications, run(cell(source), None, 7).replications)


@pytest.mark.parametrize("kind", ["global", "list", "set", "cache"])
def test_state_that_only_workers_altered_is_no_change(kind, tmp_path):
    notebook = cell(STATES[kind])
    run(notebook, tmp_path, n_jobs=2)
    notebook["analyse"]([1.0])
    run(notebook, tmp_path, 4)


def test_state_is_known_after_an_interrupt(tmp_path):
    late = {"calls": 0, "stopped": False}

    def stopping(x):
        late["calls"] += 1
        if late["calls"] == 3:
            late["stopped"] = True
            raise KeyboardInterrupt
        return x[0]

    with pytest.raises(KeyboardInterrupt):
        run(with_analyse(stopping), tmp_path, 5)
    assert len(run(with_analyse(stopping), tmp_path, 5).replications) == 5
    assert late["calls"] == 6


@pytest.mark.parametrize(
    ("source", "whole"),
    [
        ("import own_tools\nanalyse = lambda x: own_tools.estimate(x)", False),
        ("from own_tools import estimate\nanalyse = lambda x: estimate(x)", False),
        ("def analyse(x):\n from own_tools import estimate\n return estimate(x)", False),
        ("def analyse(x):\n import own_tools\n return own_tools.estimate(x)", True),
        ("import own_tools\nanalyse = lambda x: getattr(own_tools, 'estimate')(x)", True),
    ],
)
def test_an_edited_helper_module_is_named(source, whole, tmp_path, monkeypatch):
    def session(shift, more=""):
        text = f"SHIFT = {shift}\ndef estimate(x):\n    return x[0] + SHIFT\n{more}"
        (tmp_path / "own_tools.py").write_text(text)
        sys.modules.pop("own_tools", None)
        importlib.invalidate_caches()
        return cell(source)

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    run(session(0), tmp_path)
    run(session(0, "# A comment." if whole else "def unused(): pass"), tmp_path, 4)
    with pytest.raises(bp.ModelError, match=r"own_tools\.SHIFT"):
        run(session(100), tmp_path, 5)
    del sys.modules["own_tools"]


def test_a_function_that_is_a_level_is_watched(tmp_path):
    notebook = cell("analyse = np.mean\ndef skew(): return 1\ndef flat(): return 0")
    run(notebook, tmp_path, conditions={"shape": [notebook["skew"]]})
    run(notebook, tmp_path, conditions={"shape": [notebook["flat"], notebook["skew"]]})
    cell("def skew(): return 2", notebook)
    with pytest.raises(bp.ModelError, match="shape=skew"):
        run(notebook, tmp_path, conditions={"shape": [notebook["flat"], notebook["skew"]]})


def test_accepted_changes_keep_the_stored_results_and_become_the_code(tmp_path):
    old, new = cell("analyse = lambda x: 1"), cell("analyse = lambda x: 2")
    run(old, tmp_path, 2)
    run(new, tmp_path, 3, accept_changes=True)
    assert run(new, tmp_path, 4).replications["estimate"].tolist() == [1, 1, 2, 2]
    with pytest.raises(bp.ModelError, match="have changed"):
        run(old, tmp_path, 4)
    with pytest.raises(bp.ModelError, match="another level"):
        run(new, tmp_path, 4, level=0.9, accept_changes=True)


def rewrite_header(path, change):
    header, *lines = path.read_text().splitlines()
    header = json.loads(header)
    path.write_text("\n".join([json.dumps(header | change(header)), *lines, ""]))


def test_a_journal_of_version_1_is_checked_by_its_results(tmp_path):
    path = shutil.copy(ROOT / "tests/saved/format1-arviz1/study.jsonl", tmp_path)
    settings = {"conditions": {"n": [10]}, "replications": 4, "seed": 1, "path": path}
    with pytest.raises(bp.ModelError, match="gave other results"):
        bp.run_study(generate, lambda y: analyse(y + 1), **settings)
    resumed = bp.run_study(generate, lambda y: analyse(y), **settings)
    fresh = bp.run_study(generate, analyse, **settings | {"path": None})
    assert_frame_equal(resumed.replications, fresh.replications)


def test_a_journal_of_version_1_with_the_same_code_is_not_run_again(tmp_path):
    notebook, path = cell("import time\nanalyse = lambda x: time.time_ns() % 9973"), tmp_path / "s"
    run(notebook, path)
    code = fingerprint(notebook["generate"], notebook["analyse"])
    rewrite_header(path, lambda header: {"bayespsy_journal": 1, "code": code})
    assert len(run(notebook, path, 4).replications) == 4


def test_code_from_another_python_is_checked_by_its_values_and_results(tmp_path):
    source, path = "Z = 1.96\nanalyse = lambda x: x[0] + 0 * Z", tmp_path / "study"
    run(cell(source), path)
    rewrite_header(path, lambda header: {"code": header["code"] | {"python": "cpython 3.0"}})
    with pytest.raises(bp.ModelError, match="'Z'"):
        run(cell(source.replace("1.96", "1.97")), path)
    with pytest.raises(bp.ModelError, match="gave other results"):
        run(cell(source.replace("x[0]", "x[1]")), path)
    run(cell(source.replace("+", "-")), path)


def test_only_the_failed_are_tried_again_and_without_a_warning(tmp_path):
    calls = []

    def needs_room(x):
        calls.append(1)
        if x[0] > 0 and not (tmp_path / "room").exists():
            raise OSError("No space left on device")
        return x[0]

    notebook = with_analyse(needs_room)
    failed = run(notebook, tmp_path, 20).replications["error"].notna().sum()
    assert 5 <= failed < 20
    run(notebook, tmp_path, 20)
    (tmp_path / "room").touch()
    resumed = run(notebook, tmp_path, 20).replications
    run(notebook, tmp_path, 20)
    assert len(calls) == 20 + 2 * failed
    assert_frame_equal(resumed, run(notebook, None, 20).replications)


def test_code_that_gave_no_result_may_be_mended(tmp_path):
    with pytest.warns(bp.DataWarning, match="Every replication failed, the first with Name"):
        run(cell("analyse = lambda x: y[0]"), tmp_path)
    assert run(cell("analyse = lambda x: x[0]"), tmp_path).replications["error"].isna().all()


@pytest.mark.parametrize(("failures", "expected"), [(4, []), (5, [5]), (12, [5])])
def test_a_study_warns_as_soon_as_the_first_five_have_failed(failures, expected):
    calls, warned = [], []

    def failing(x):
        calls.append(1)
        return x[0] if len(calls) > failures else 1 / 0

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, *where: warned.append((len(calls), str(message)))
        run(with_analyse(failing), None, 12)
    assert [when for when, _ in warned] == expected and len(calls) == 12
    assert all("first five" in text and "ZeroDivisionError" in text for _, text in warned)
