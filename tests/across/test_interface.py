"""The public interface, which every later release must keep.

``interface.txt`` lists it. After adding to it, write the list again with
``python -m tests.across.test_interface``, and check that no line has lost anything.
"""

import inspect
import subprocess
import sys
from pathlib import Path

import bayespsy as bp
from bayespsy.core.results.comparison import Comparison
from bayespsy.core.results.display import Displayed

LISTED = Path(__file__).with_name("interface.txt")
BASES = ("LikelihoodFit", "Result")


def displayed_classes(base=Displayed):
    return {c for cls in base.__subclasses__() for c in (cls, *displayed_classes(cls))}


def public_objects():
    found = {name: getattr(bp, name) for name in bp.__all__ if name != "datasets"}
    found |= {f"datasets.{name}": getattr(bp.datasets, name) for name in bp.datasets.__all__}
    found["Comparison.plot"] = Comparison.plot
    for cls in displayed_classes():
        if cls.__module__.startswith("bayespsy") and cls.__name__ not in BASES:
            members = {*dir(cls), *getattr(cls, "__dataclass_fields__", ())} - {"inner"}
            found |= {f"{cls.__name__}.{m}": getattr(cls, m, None) for m in members if m[0] != "_"}
            if hasattr(cls, "fit") and cls.__name__ in bp.__all__:
                found[f"{cls.__name__}.fit options"] = cls._solve
    return found


def signature(value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return ""
    parameters = inspect.signature(value).parameters.values()
    return str(
        inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"])
    )


def listing():
    return sorted(name + signature(value) for name, value in public_objects().items())


def test_the_interface_is_the_listed_one():
    assert listing() == LISTED.read_text().splitlines()


def test_public_functions_have_a_docstring_with_an_example():
    functions = {n: x for n, x in public_objects().items() if callable(x) and "options" not in n}
    assert [name for name, x in functions.items() if ">>>" not in (inspect.getdoc(x) or "")] == []


def test_importing_and_fitting_load_no_heavy_library():
    script = """
import sys
from bayespsy import *
heavy = {"pymc", "pytensor", "arviz", "numba", "matplotlib"}
assert not (heavy | {"formulaic", "joblib", "rich", "h5py", "scipy.stats"}) & set(sys.modules)
forms = [datasets.load(f"neat_2pl_{group}") for group in "pq"]
repr(equate(*forms, design="ce"))
repr(RaschMixture(forms[0].iloc[:, :8], 1).fit())
repr(GEE("resp ~ age", datasets.load("ohio"), groups="id").fit())
assert not heavy & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


if __name__ == "__main__":
    LISTED.write_text("\n".join(listing()) + "\n")
