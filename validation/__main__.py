"""Run the checks and print a Markdown table: ``python -m validation [module[.check] ...]``."""

import os
import sys
from importlib import import_module

MODULES = ("gee", "mixture", "irt", "weights", "equating", "posterior", "studies")

if __name__ == "__main__":
    print("| figure | value | Monte Carlo error | must be | |\n|---|---|---|---|---|")
    failures = 0
    for choice in sys.argv[1:] or MODULES:
        module, _, only = choice.partition(".")
        for check in import_module(f"validation.{module}").CHECKS:
            if only in ("", check.__name__):
                for figure in check(int(os.environ.get("JOBS", "-1"))):
                    print(figure, flush=True)
                    failures += not figure.ok
    sys.exit(f"{failures} figures are out of range." if failures else 0)
