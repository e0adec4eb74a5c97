"""Run the manual's notebooks in an empty folder, and store their figures and printed results.

python scripts/run_notebooks.py [NOTEBOOK ...]
"""

import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[1] / "docs" / "notebooks"


def is_message(output: nbformat.NotebookNode) -> bool:
    """Say whether an output is a warning or a line of progress, which Rich gives as HTML."""
    return output.get("name") == "stderr" or "text/html" in output.get("data", {})


def run(path: Path) -> None:
    """Replace a notebook's outputs. Progress messages are left out, since they name folders."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, record_timing=False).execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not is_message(output)]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in [Path(name) for name in sys.argv[1:]] or NOTEBOOKS.glob("*.ipynb"):
        run(path)
