"""Write each package's kernels.txt, from which a second core compiles during the first solve.

python tests/benchmarks/list_kernels.py [SOLVER ...]

Run it after changing the name or the arguments of a kernel.
"""

import contextlib
import sys
from importlib import resources

from numba.core.errors import NumbaError

import subcutis
from subcutis._engine.kernels import worker
from subcutis._engine.kernels.deferred import Kernel


def called(package):
    """Size, module, name and types of each of the package's kernels that Python has called."""
    for name, module in list(sys.modules.items()):
        for kernel in vars(module).values() if name.partition(".")[0] == package else ():
            if isinstance(kernel, Kernel) and kernel.__module__ == name and "entry" in kernel._dispatchers:
                for types, compiled in kernel.overloads.items():
                    size = len(compiled.library._get_module_for_linking().as_bitcode())
                    with contextlib.suppress(NumbaError):  # a type that the list cannot describe
                        yield size, name, kernel.__name__, worker.to_plain(types)


if __name__ == "__main__":
    solvers = sys.argv[1:] or ["adomian", "bem", "fem", "particles"]
    for solver in solvers:
        scenario = subcutis.load("paper-scaled", {} if solver == "adomian" else {"tolerance": 0.1})
        subcutis.simulate(scenario, solver=solver, cache=False)
    for package in ["subcutis", *(f"subcutis_{solver}" for solver in solvers)]:
        lines = [f"{tuple(line)}\n" for _, *line in sorted(called(package), key=lambda line: -line[0])]
        (resources.files(package) / worker.LIST).write_text("".join(lines))
