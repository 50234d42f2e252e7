"""A result in words and tables, for the terminal and the report alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._output import words

ROWS = 40
"""Longer tables are cut on the terminal."""
_SAMPLES = 12
_FEW = 3


@dataclass(frozen=True)
class Summary:
    headline: str
    facts: list[tuple[str, str]]
    tables: dict[str, list[list[str]]] = field(default_factory=dict)
    """By caption. The first row is the header."""
    notes: list[str] = field(default_factory=list)
    highlights: list[tuple[str, str]] = field(default_factory=list)
    """What a `repr`, which has no tables, shows in their place."""

    def text(self) -> str:
        blocks = [self.headline, words.table(self.facts)]
        for caption, rows in self.tables.items():
            hidden = len(rows) - 1 - ROWS
            more = f"\n... and {hidden} more rows, in --json and --out" if hidden > 0 else ""
            blocks.append(f"{caption}\n{words.table(rows[: ROWS + 1])}{more}")
        return "\n\n".join(block for block in [*blocks, "\n".join(self.notes)] if block)


def first_few(rows: Sequence[tuple[str, str]], what: str) -> list[tuple[str, str]]:
    """For `Summary.highlights`."""
    if len(rows) <= _FEW + 1:
        return list(rows)
    return [*rows[:_FEW], ("…", f"and {len(rows) - _FEW} more {what}")]


def shown_rows(count: int, were_asked_for: bool) -> Array:
    """Which of a curve's times a table shows: all that the file lists, or a few of a whole grid."""
    if were_asked_for:
        return np.arange(count)
    return np.unique(np.linspace(0, count - 1, _SAMPLES + 1).round().astype(int)[1:])
