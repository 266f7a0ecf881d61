"""Execute the notebooks, or those named. With ``--store``, keep their new outputs."""

import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
#: A warning starts with the temporary file that holds its cell.
CELL_FILE = re.compile(r"^\S*ipykernel_\d+\S*\.py:\d+: ", re.MULTILINE)
MACHINE_PATH = re.compile(rf"site-packages|ipykernel_\d+|{re.escape(str(FOLDER.parent))}/")


def tidy(cell: nbformat.NotebookNode) -> None:
    # Progress bars redraw themselves with escape codes, and mean nothing once stored.
    cell.outputs = [out for out in cell.outputs if "\x1b[" not in out.get("text", "")]
    for out in cell.outputs:
        if out.output_type == "stream":
            out.text = CELL_FILE.sub("", out.text)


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
                tidy(cell)
        if found := MACHINE_PATH.search(nbformat.writes(notebook)):
            sys.exit(f"{path.name} shows a path of this machine: {found[0]}")
        if "--store" in sys.argv:
            nbformat.write(notebook, path)
        print(f"ran {path.name}", flush=True)
