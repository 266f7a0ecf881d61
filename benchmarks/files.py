"""`bp.read` beside `pandas.read_csv`, on clean files of a million rows."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayespsy as bp
from benchmarks.harness import Row, at_most, describe, measure

N = 1_000_000


def tables() -> Iterator[tuple[str, pd.DataFrame]]:
    rng, visit = np.random.default_rng(1), np.arange(N) % 4
    yield "20 binary items", pd.DataFrame(rng.integers(0, 2, (N, 20))).add_prefix("q")
    panel = {
        "id": np.char.add("P", (np.arange(N) // 4).astype(str)),
        "day": np.datetime64("2024-01-01") + rng.integers(0, 300, N) + 300 * visit,
        "arm": rng.choice(["placebo", "active"], N),
        "visit": visit,
        "bmi": rng.normal(25, 3, N).round(1),
        "y": np.where(rng.random(N) < 0.05, np.nan, rng.normal(size=N).round(4)),
    }
    yield "a panel with text, dates and blanks", pd.DataFrame(panel)


def reading() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "clean.csv")
        for name, table in tables():
            table.to_csv(path, index=False)
            ours, peer = (measure(partial(f, path), memory=False) for f in (bp.read, pd.read_csv))
            numbers = peer.answer.select_dtypes("number")
            pd.testing.assert_frame_equal(ours.answer[numbers.columns], numbers)
            detail = f"{describe(ours)}; pandas.read_csv: {describe(peer)}"
            workload = f"bp.read, {N:,} rows, {name}: time over pandas'"
            yield at_most(workload, ours.seconds / peer.seconds, 2, "×", detail)


ROWS = [reading]
