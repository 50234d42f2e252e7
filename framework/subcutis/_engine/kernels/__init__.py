"""What stands behind `kernel`. Numba compiles each once, and later runs load the machine code from disk.

deferred    a built-in kernel, which chooses among the following at its first call
standalone  running stored machine code without Numba, whose import takes longer than a small solve
compiling   Numba's dispatchers, with the same files for their cache
keys        what a stored kernel is found by
stored      its file
ahead       compiling on a second core, in a `worker`
"""

from subcutis import _source

expected: list[str] = []
"""The built-in packages whose kernels will be called. `ahead` compiles those."""


def expect_kernels(module: str) -> None:
    if (package := module.partition(".")[0]) in _source.packages() and package not in expected:
        expected.append(package)
