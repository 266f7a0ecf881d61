"""Execute the notebooks, or those named. With ``--store``, keep their new outputs."""

import re
import sys
from itertools import groupby
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
#: A bar hides the cursor, redraws itself, and shows the cursor again.
PROGRESS_BAR = re.compile(r"\x1b\[\?25l.*?\x1b\[\?25h", re.DOTALL)
#: A warning starts with the temporary file that holds its cell.
CELL_FILE = re.compile(r"^\S*ipykernel_\d+\S*\.py:\d+: ", re.MULTILINE)
MACHINE_PATH = re.compile(rf"site-packages|ipykernel_\d+|{re.escape(str(FOLDER.parent))}/")


def tidy(outputs: list[nbformat.NotebookNode]) -> list[nbformat.NotebookNode]:
    """Join the pieces of each stream, and drop what means nothing once stored."""
    kept = []
    for stream, run in groupby(outputs, lambda out: out.get("name")):
        if stream is None:
            kept += run
        elif text := CELL_FILE.sub("", PROGRESS_BAR.sub("", "".join(out.text for out in run))):
            kept.append(nbformat.v4.new_output("stream", name=stream, text=text))
    return kept


if __name__ == "__main__":
    names = [name for name in sys.argv[1:] if name != "--store"] or [""]
    paths = sorted(path for name in names for path in FOLDER.glob(f"*{name}*.ipynb"))
    if not paths:
        sys.exit(f"No notebook is named {' or '.join(names)}.")
    for path in paths:
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=1200, record_timing=False).execute(cwd=FOLDER)
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs = tidy(cell.outputs)
        if found := MACHINE_PATH.search(nbformat.writes(notebook)):
            sys.exit(f"{path.name} shows a path of this machine: {found[0]}")
        if "--store" in sys.argv:
            nbformat.write(notebook, path)
        print(f"ran {path.name}", flush=True)
