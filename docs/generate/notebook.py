"""A page as a Jupyter notebook with no outputs. Its Python blocks are the code cells."""

import json
import re


def of(page: str) -> str:
    cells = []
    for number, part in enumerate(re.split(r"^```python\n(.*?)^```", page, flags=re.M | re.S)):
        kind = {"cell_type": "code", "execution_count": None, "outputs": []} if number % 2 else {}
        if lines := part.strip().splitlines(keepends=True):
            cell = {"cell_type": "markdown", "id": f"cell-{number}", "metadata": {}, "source": lines}
            cells.append(cell | kind)
    metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python"},
    }
    notebook = {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(notebook, indent=1, ensure_ascii=False, sort_keys=True) + "\n"
