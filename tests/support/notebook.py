"""Runs the tutorial's notebook in the working folder, and checks what its text says of the results.

As a script it needs only subcutis, nbclient and ipykernel, so that a new environment can run it.
"""

import sys
from pathlib import Path

NOTEBOOK = Path(__file__).parents[2] / "docs" / "tutorial.ipynb"
CLAIMS = f"""
import sys
assert sys.prefix == {sys.prefix!r}, "the kernel belongs to another environment"
assert (round(earliest / 60), round(latest / 60)) == (-63, -9)
assert window.limits == [("floor", "threshold")]
assert 2 * 60 < run.delay_s < 10 * 60
[edges] = [each for each in check.checks if each.quantity == "window edges"]
assert 10 < edges.allowed < 120
lighter, heavier = (point["intervals_s"][0] for point in by_weight.points)
assert heavier[0] + 60 < earliest < lighter[0] - 60 and lighter[1] + 60 < latest < heavier[1] - 60
"""


def run_tutorial():
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS))
    NotebookClient(notebook, timeout=1200, startup_timeout=300).execute()
    for cell in notebook.cells:
        shown = {kind for output in cell.get("outputs", ()) for kind in output.get("data", ())}
        assert ("image/png" in shown) == (cell.cell_type == "code" and ".plot(" in cell.source), cell.source
        assert not any("Warning" in output.get("text", "") for output in cell.get("outputs", ())), (
            cell.outputs
        )
    assert Path("results/window/report.html").is_file()
    return notebook


if __name__ == "__main__":
    run_tutorial()
