"""Measures the manual's tables of errors and results, and prints them as Markdown.

    python tests/validation/tables.py [NAME ...] [--write | --rows N]

A name selects every table that starts with it. `make tables` runs all with --write, which puts each table
into its page, between `<!-- table: NAME -->` and `<!-- end -->`. Solves are kept in the usual cache.
"""

import argparse
import itertools
import re
import sys
import warnings
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import clinic
import error_tables
import order_two
import paper_tables

import subcutis

DOCS = Path(__file__).parents[2] / "docs"
TABLES = {
    "receiver": error_tables.receiver,
    "optimizers": paper_tables.optimizers,
    "reference": error_tables.reference,
    "solvers": error_tables.solver_against_solver,
    "clinic-comparison": clinic.comparison_table,
    "clinic-tissue": clinic.tissue_table,
    "paper-findings": paper_tables.findings,
    "paper-table3": paper_tables.table3,
    "order-2": order_two.table,
    "estimates-spheres": error_tables.estimates_on_spheres,
    "estimates-tissue": error_tables.estimates_in_tissue,
}
"""Each yields its header and then its rows, the cheapest first."""


def lines(rows):
    for number, row in enumerate(rows):
        yield re.sub(r"(?<= )-(?=\d)", "−", f"| {' | '.join(row)} |").replace("|  |", "| |")
        if number == 0:
            yield "|---" * len(row) + "|"


def write(name, table):
    start = f"<!-- table: {name} -->\n"
    [page] = [page for page in DOCS.rglob("*.md") if start in page.read_text(encoding="utf-8")]
    before, _, rest = page.read_text(encoding="utf-8").partition(start)
    page.write_text(before + start + table + rest[rest.index("<!-- end -->") :], encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(TABLES))
    how = parser.add_mutually_exclusive_group()
    how.add_argument("--write", action="store_true", help="put the tables into their pages")
    how.add_argument("--rows", type=int, help="measure only this many rows of each")
    asked = parser.parse_args()
    if unknown := [start for start in asked.names if not any(name.startswith(start) for name in TABLES)]:
        parser.error(f"there is no table {', '.join(unknown)}. Choose from: {', '.join(TABLES)}")
    warnings.simplefilter("ignore", subcutis.SubcutisWarning)
    for name in (name for name in TABLES if name.startswith(tuple(asked.names) or "")):
        print(f"\n{name}\n")
        table = ""
        for line in lines(itertools.islice(TABLES[name](), asked.rows and asked.rows + 1)):
            print(line, flush=True)
            table += line + "\n"
        if asked.write:
            write(name, table)


if __name__ == "__main__":
    main()
