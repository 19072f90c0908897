"""Execute the notebooks in place. With --small, run them at a small size and save nothing."""

import argparse
import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def main() -> None:
    folder = Path(__file__).parent
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(folder.glob("*.ipynb")))
    parser.add_argument("--small", action="store_true")
    options = parser.parse_args()
    if options.small:
        os.environ["DPROB_SMALL"] = "1"
    for path in options.notebooks:
        notebook = nbformat.read(path, as_version=4)
        resources = {"metadata": {"path": str(folder)}}
        NotebookClient(notebook, timeout=3600, resources=resources, record_timing=False).execute()
        if not options.small:
            for cell in notebook.cells:
                if cell.cell_type == "code":  # standard error has progress lines and local paths
                    cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
            nbformat.write(notebook, path)
        print(f"{path.name} ran")


if __name__ == "__main__":
    main()
