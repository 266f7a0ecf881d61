"""Run the benchmarks and print a Markdown table: ``python -m benchmarks [module[.row] ...]``."""

import sys
from dataclasses import astuple
from importlib import import_module

from benchmarks.harness import Row

MODULES = ("files", "irt", "banks", "equating", "scoring", "mixture", "gee", "sampling", "study")
VERDICTS = {True: "met", False: "MISSED", None: "peer absent"}

if __name__ == "__main__":
    print("| workload | bayespsy | peer | result | target | |\n|---|---|---|---|---|---|")
    for choice in sys.argv[1:] or MODULES:
        module, _, only = choice.partition(".")
        for benchmark in import_module(f"benchmarks.{module}").ROWS:
            rows = benchmark() if only in ("", benchmark.__name__) else []
            for row in [rows] if isinstance(rows, Row) else rows:
                print("|", " | ".join([*astuple(row)[:-1], VERDICTS[row.met]]), "|", flush=True)
