"""The benchmarks of docs/benchmarks.md, as Markdown. Run them alone on the machine, with `make bench`.

sections, answers     the rows; what each says about its answer
rows, process         measuring one row; measuring one process
checkouts, tables     the commits that are compared; the Markdown
further_injections    a job that no command offers
peers/                error against time, beside bempp and Smoldyn
"""

import argparse
import re
import sys
import time
from dataclasses import replace
from pathlib import Path

from benchmarks import tables
from benchmarks.checkouts import ROOT, checkout_of, working_tree
from benchmarks.peers import comparison
from benchmarks.rows import measure
from benchmarks.sections import SECTIONS

NAMES = [*SECTIONS, "peers"]


def options(arguments):
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(NAMES)}; by default all")
    parser.add_argument("--against", metavar="COMMIT", help="run this commit too, in turn with the tree")
    parser.add_argument("--only", default="", metavar="REGEX", help="run only the rows whose label matches")
    parser.add_argument("--quick", action="store_true", help="try the harness: no repeats, and rough peers")
    parser.add_argument("--folder", type=Path, default=ROOT / "results" / "bench", help="where all is kept")
    chosen = parser.parse_args(arguments)
    if unknown := set(chosen.sections) - set(NAMES):
        parser.error(f"there is no section {', '.join(sorted(unknown))}. Choose from {', '.join(NAMES)}")
    return chosen


def main(arguments=None):
    chosen = options(arguments)
    folder = chosen.folder.absolute()
    checkouts = [*([checkout_of(chosen.against, folder)] if chosen.against else []), working_tree(folder)]
    (logs := folder / time.strftime("%Y-%m-%d-%H%M%S")).mkdir(parents=True)
    report, failed = logs / "report.md", []

    def write(text):
        print(text, flush=True)
        with report.open("a", encoding="utf-8") as file:
            print(text, file=file)

    write(tables.preamble(checkouts))
    for name in chosen.sections or NAMES:
        started = time.perf_counter()
        if name == "peers" and re.search(chosen.only, name):
            write("\n## Peers\n")
            failed += comparison.run(write, logs, checkouts[-1], chosen.quick)
        elif rows := [row for row in SECTIONS.get(name, ()) if re.search(chosen.only, row.label)]:
            table = tables.Table(checkouts, has_targets=any(row.target for row in rows))
            write(f"\n## {name.capitalize()}\n\n{table.head()}")
            for row in rows:
                outcomes = measure(replace(row, repeats=1) if chosen.quick else row, checkouts, logs)
                write(table.line(row, outcomes))
                failed += [row.label] * any(outcome.failure for outcome in outcomes)
        else:
            continue
        write(f"\nThe section `{name}` took {tables.duration(time.perf_counter() - started)}.")
    if failed:
        write(f"\nThese failed: {'; '.join(failed)}.")
    print(f"\nThe report is {report}, and each run's output lies beside it.", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
