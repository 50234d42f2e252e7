"""The operators of each wavenumber, in memory or else in a temporary file."""

import tempfile
import weakref
from functools import cached_property
from typing import IO

import numpy as np

from subcutis.plugin import Array, SolveError
from subcutis_bem._operators import Operators

IN_MEMORY = 2e9
"""Bytes of operators. The rest wait in the file."""


class Kept:
    def __init__(self) -> None:
        self._entries: dict[int, tuple[Array | int, Array]] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, node: int) -> Operators:
        pair, sums = self._entries[node]
        if not isinstance(pair, int):
            return Operators(pair, sums)
        self._scratch.seek(pair)
        return Operators(np.load(self._scratch), sums)

    def __setitem__(self, node: int, operators: Operators) -> None:
        if operators.pair.nbytes * (len(self) + 1) <= IN_MEMORY:
            self._entries[node] = operators
            return
        try:
            place = self._scratch.seek(0, 2)
            np.save(self._scratch, operators.pair)
        except OSError as error:
            folder = tempfile.gettempdir()
            raise SolveError(f"no room for bem's matrices in {folder}: {error}. Set TMPDIR") from None
        self._entries[node] = place, operators.sums

    @cached_property
    def _scratch(self) -> IO[bytes]:
        file = tempfile.TemporaryFile()  # noqa: SIM115 - lives as long as the operators
        weakref.finalize(self, file.close)
        return file
