"""Times one contender at each of some settings, in one process of whichever Python it needs.

The arguments are a module with a function `solve`, its keywords for each run as JSON, and a file that gets a
line of JSON for each run. `solve` returns the shares taken up, and their standard errors or None.
"""

import importlib
import json
import sys
import time


def main(module, settings, path):
    started = time.perf_counter()
    solve = importlib.import_module(f"benchmarks.peers.{module}").solve
    for keywords in json.loads(settings):
        shares, errors = solve(**keywords)
        found = {"seconds": time.perf_counter() - started, "shares": shares, "errors": errors}
        with open(path, "a") as file:
            print(json.dumps(found, default=list), file=file)
        started = time.perf_counter()


if __name__ == "__main__":
    main(*sys.argv[1:])
