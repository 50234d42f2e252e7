"""Records what version 0.1.0 (commit 813f38b) offers and saves. Run it in this folder with that version.

PYTHONPATH=.. python record.py
"""

import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import subcutis
from release.public_surface import key_paths, surface

HERE = Path(__file__).parent
JOBS = {
    "simulate": "simulate one-cell.toml",
    "window": "window one-cell.toml",
    "compare": "compare one-cell.toml --solvers adomian --orders 0,1",
    "sweep": "sweep one-cell.toml --vary gate.molecules=1e7,2e7 --workers 1",
    "snapshot": "snapshot one-cell.toml --at 4s --points 5",
    "reproduce": "reproduce",
}
OTHERS = {
    "mesh": "mesh one-cell.toml -o cell.vtu",
    "inspect": "inspect cell.vtu",
    "plugins": "plugins",
    "examples": "example",
    "example": "example paper",
}


def contents(data):
    """A dataset's attributes and variables, with a digest in place of each long value."""

    def digest(value):
        return hashlib.sha256(repr(value).encode()).hexdigest()[:12]

    return {f"attribute {name}": digest(str(value)) for name, value in data.attrs.items()} | {
        name: f"{' '.join(v.dims)} [{v.attrs.get('units', '')}] {digest(v.values.tolist())}"
        for name, v in data.variables.items()
    }


def write(name, value):
    """One line for each entry of the two outer levels."""

    def lines(table, depth):
        if depth == 2 or not isinstance(table, dict):
            return json.dumps(table)
        entries = (f"{' ' * depth} {json.dumps(key)}: {lines(table[key], depth + 1)}" for key in table)
        return "{\n" + ",\n".join(entries) + f"\n{' ' * depth}}}"

    (HERE / name).write_text(lines(value, 0) + "\n")


def main():
    write("surface.json", surface())
    keys, saved = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(HERE / "one-cell.toml", folder)
        for name, line in (OTHERS | JOBS).items():
            out = ["--out", name] * (name in JOBS)
            command = [sys.executable, "-m", "subcutis", *line.split(), *out, "--json"]
            keys[name] = sorted(key_paths(json.loads(subprocess.check_output(command, cwd=folder))))
            if out:
                # Nothing reads the pictures back, and they are most of the size.
                pictures = shutil.ignore_patterns("*.png", "*.pdf", "*.html")
                shutil.copytree(
                    Path(folder, name), HERE / "saved" / name, ignore=pictures, dirs_exist_ok=True
                )
                saved[name] = contents(subcutis.load_result(HERE / "saved" / name))
            write("json-keys.json", keys)
            write("saved.json", saved)


if __name__ == "__main__":
    main()
