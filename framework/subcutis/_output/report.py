"""One HTML file that holds a whole result and needs no network."""

import base64
import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template

from subcutis._output.figures import Picture
from subcutis._output.result import Result
from subcutis._output.scene import scene
from subcutis._output.words import DISCLAIMER

MOST_ROWS = 2000
_HERE = Path(__file__).parent


def report(result: Result, pictures: Sequence[Picture], scenario_file: Path) -> str:
    origin, brief = result._origin(), result._summary()
    about = origin.as_dict()
    headline, *reasons = brief.headline.split("\n")
    provenance = [
        ("Created", about["created"]),
        ("Result format", str(about["format"])),
        *((f"Solver {name}", json.dumps(options)) for name, options in origin.solvers.items()),
        ("Versions", ", ".join(f"{name} {version}" for name, version in about["versions"].items())),
        *(("Method", cite) for cite in origin.cites),
    ]
    view = scene(origin.scenario._points(), result._surfaces(), origin.scenario.walls)
    page = Template((_HERE / "report.html").read_text(encoding="utf-8"))
    return page.substitute(
        title=escape(f"{origin.job}: {origin.scenario.title}"),
        notice=escape(about["notice"]),
        headline=escape(headline),
        reasons=_paragraphs(reasons),
        facts=_facts(brief.facts),
        warnings=_paragraphs((f"Warning: {text}" for text in origin.warnings[:20]), "warning"),
        figures="".join(map(_figure, pictures)),
        tables="".join(_table(caption, rows) for caption, rows in brief.tables.items()),
        notes=_paragraphs((note for note in brief.notes if note not in about["notice"]), "note"),
        provenance=_facts(provenance),
        scenario=escape(scenario_file.read_text(encoding="utf-8")),
        disclaimer=escape(DISCLAIMER),
        # Inside a script element, only "<" can end the text early.
        scene=json.dumps(view).replace("<", "\\u003c"),
        viewer=(_HERE / "viewer.js").read_text(encoding="utf-8"),
    )


def _paragraphs(texts: Iterable[str], kind: str = "plain") -> str:
    return "".join(f'<p class="{kind}">{escape(text)}</p>' for text in texts)


def _facts(facts: Iterable[tuple[str, str]]) -> str:
    return "<dl>" + "".join(f"<dt>{escape(k)}</dt><dd>{escape(v)}</dd>" for k, v in facts) + "</dl>"


def _figure(picture: Picture) -> str:
    data, caption = base64.b64encode(picture.path.read_bytes()).decode(), escape(picture.caption)
    image = f'<img alt="{caption}" src="data:image/png;base64,{data}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _table(caption: str, rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    cut = f" (the first {MOST_ROWS}; the data files have all)" * (len(rows) - 1 > MOST_ROWS)
    body = line(rows[0], "th") + "".join(line(row, "td") for row in rows[1 : MOST_ROWS + 1])
    return f'<h2>{escape(caption)}{cut}</h2><div class="scroll"><table>{body}</table></div>'
