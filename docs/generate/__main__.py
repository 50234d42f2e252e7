"""Writes the parts of the manual that come from the code. With --check, it only says which are stale."""

import re
import sys
from pathlib import Path

import api
import commands
import keys
import notebook
from source import code_of

DOCS = Path(__file__).resolve().parents[1]
NOTICE = "<!-- Generated from the code by `make reference`. Edit the docstrings, and not this page. -->"


def with_code(page: str) -> str:
    """Each `<!-- code: FILE NAME ... -->` is followed by those definitions, up to `<!-- end -->`."""

    def filled(found: re.Match[str]) -> str:
        path, *names = found[1].split()
        code = "\n\n\n".join(code_of(DOCS / path, name) for name in names)
        return f"<!-- code: {found[1]} -->\n```python\n{code}\n```\n<!-- end -->"

    return re.sub(r"<!-- code: (.*?) -->.*?<!-- end -->", filled, page, flags=re.S)


def files() -> dict[str, str]:
    pages = {
        "keys": keys.page(),
        "commands": commands.page(),
        "api": api.page(),
        "plugin-api": api.plugin_page(),
    }
    return {
        f"reference/{name}.md": "\n\n".join([NOTICE, *filter(None, blocks)]) + "\n"
        for name, blocks in pages.items()
    } | {"plugins.md": with_code(read("plugins.md")), "tutorial.ipynb": notebook.of(read("tutorial.md"))}


def read(name: str) -> str:
    return (DOCS / name).read_text(encoding="utf-8") if (DOCS / name).exists() else ""


stale = {name: text for name, text in files().items() if text != read(name)}
if "--check" not in sys.argv:
    for name, text in stale.items():
        (DOCS / name).write_text(text, encoding="utf-8", newline="\n")
        print(f"Wrote docs/{name}")
elif stale:
    sys.exit(f"Stale in docs/: {', '.join(stale)}. Run `make reference`, or `python docs/generate`.")
