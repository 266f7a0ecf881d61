"""Run the studies and the checks: ``python -m validation [module[.name] ...]``."""

import os
import sys
from importlib import import_module

from validation import page
from validation.intervals import coverage

CHECKED = ("irt", "mixture", "equating")


def chosen(name):
    return not sys.argv[1:] or any(f"{name}.".startswith(f"{start}.") for start in sys.argv[1:])


def studies(n_jobs):
    """Whether each row of the chosen designs is as the page says."""
    most = int(os.environ.get("DATA_SETS", sys.maxsize))
    for name in filter(chosen, coverage.DESIGNS):
        replications = min(most, coverage.DESIGNS[name].replications)
        rows = coverage.measure(name, coverage.run(name, replications, n_jobs))
        page.update(rows)
        for row in rows.itertuples():
            print(page.line(row), flush=True)
            yield page.accounted_for(row)


def checks(n_jobs):
    for module in CHECKED:
        for check in import_module(f"validation.checks.{module}").CHECKS:
            for figure in check(n_jobs) if chosen(f"checks.{module}.{check.__name__}") else ():
                print(figure, flush=True)
                yield figure.ok


if __name__ == "__main__":
    n_jobs = int(os.environ.get("JOBS", "-1"))
    verdicts = [*studies(n_jobs), *checks(n_jobs)]
    if not verdicts:
        sys.exit("No study or check has that name. See validation/README.md.")
    sys.exit(0 if all(verdicts) else f"{verdicts.count(False)} figures are out of range.")
