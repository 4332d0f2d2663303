"""Executes every notebook, and fails on an error or a stray warning. With --save, keeps outputs."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def main() -> None:
    for path in sorted(Path("notebooks").glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=120, record_timing=False, coalesce_streams=True).execute()
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        if stray := [output.text for output in outputs if output.get("name") == "stderr"]:
            sys.exit(f"{path} wrote to standard error:\n{''.join(stray)}")
        if "--save" in sys.argv:
            nbformat.write(notebook, path)
        print(f"{path} ran")


if __name__ == "__main__":
    main()
