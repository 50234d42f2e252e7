"""Sphinx's settings for `make docs`. The pages are plain Markdown, and the site needs no other host."""

import re

project = html_title = "subcutis"
extensions = ["myst_parser"]
exclude_patterns = ["example-plugin"]
myst_heading_anchors = 3
highlight_language = "text"
smartquotes = False  # they would turn the -- of an option into a dash
html_theme = "furo"
html_show_copyright = False
html_copy_source = False


def _add_contents(app, name, source):
    """The sidebar repeats the lists of index.md, which so needs no markup of Sphinx's."""
    if name == "index":
        for section in source[0].split("\n## ")[1:]:
            title, pages = section.partition("\n")[0], re.findall(r"^- \[(.*?)\]\((.*?)\.md\)", section, re.M)
            entries = "".join(f"{label} <{page}>\n" for label, page in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{entries}```\n"


def setup(app):
    app.connect("source-read", _add_contents)
