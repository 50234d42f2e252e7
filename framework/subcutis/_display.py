"""How a result or a scenario shows itself at a prompt and in a notebook. All text stays text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

_MOST_FACTS, _MOST_WARNINGS = 14, 3
_LONGEST_LABEL, _LONGEST_FACT, _LONGEST_SENTENCE = 32, 110, 320
"""In characters. Names come from files, and may be of any length."""

# Jupyter drops style sheets from untrusted notebooks, and may have a dark theme. So styles stand in the
# elements and set no colour of text. The classes keep MathJax from typesetting a name with dollar signs.
_FRAME = '<div class="tex2jax_ignore mathjax_ignore" style="max-width:56em;overflow-wrap:anywhere">{}</div>'
_CELL = "text-align:left;vertical-align:top;padding:.1em 1.2em .1em 0"
_WARNING = "border-left:3px solid #e69f00;padding-left:.6em"


@dataclass(frozen=True)
class Card:
    """A short account of an object. Give it plain text of any length: it cuts and escapes."""

    title: str
    """What it is, as in "Window of fat"."""
    lines: Sequence[str] = ()
    """The answer, in sentences."""
    facts: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()

    def text(self) -> str:
        facts = self._facts()
        width = max((len(label) for label, _ in facts), default=0)
        rows = [f"{label:{width}}  {value}" for label, value in facts]
        body = [*_sentences(self.lines), *rows, *self._warnings(), *_sentences(self.notes)]
        return "\n  ".join([_short(self.title, _LONGEST_FACT), *body])

    def html(self) -> str:
        rows = "".join(
            f'<tr style="background:none"><td style="{_CELL};opacity:.7;white-space:nowrap">{escape(label)}'
            f'</td><td style="{_CELL}">{escape(value)}</td></tr>'
            for label, value in self._facts()
        )
        parts = [
            _blocks([_short(self.title, _LONGEST_FACT)], "font-weight:bold"),
            _blocks(_sentences(self.lines)),
            f'<table style="margin:.4em 0;table-layout:auto;border:0">{rows}</table>' * bool(rows),
            _blocks(self._warnings(), _WARNING),
            _blocks([" ".join(_sentences(self.notes))], "font-size:.9em;opacity:.7"),
        ]
        return _FRAME.format("".join(parts))

    def _facts(self) -> list[tuple[str, str]]:
        shown = [(_short(k, _LONGEST_LABEL), _short(v, _LONGEST_FACT)) for k, v in self.facts[:_MOST_FACTS]]
        hidden = len(self.facts) - len(shown)
        return shown + [("…", f"and {hidden} more")] * (hidden > 0)

    def _warnings(self) -> list[str]:
        shown = _sentences(f"Warning: {text}" for text in self.warnings[:_MOST_WARNINGS])
        hidden = len(self.warnings) - len(shown)
        return shown + [f"… and {hidden} more of them, in .warnings"] * (hidden > 0)


class Displayed:
    """Gives a class its `repr` and its HTML from `_card`. List it before a base that has a `repr`."""

    __slots__ = ()

    def _card(self) -> Card:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._card().text()

    def _repr_html_(self) -> str:
        return self._card().html()


def printable(text: str) -> str:
    """With line ends, a terminal's control codes and the like written out, as Python writes them."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _short(text: str, most: int) -> str:
    return printable(text if len(text) <= most else text[: most - 1] + "…")


def _sentences(texts: Iterable[str]) -> list[str]:
    return [_short(text, _LONGEST_SENTENCE) for text in texts if text]


def _blocks(texts: Iterable[str], style: str = "") -> str:
    return "".join(f'<div style="margin:.3em 0;{style}">{escape(text)}</div>' for text in texts if text)
