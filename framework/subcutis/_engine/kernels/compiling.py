"""Numba's dispatchers for kernels. Importing this module imports Numba."""

import contextlib
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core import caching, codegen, serialize, types
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import TypingError
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from subcutis._engine.kernels import ahead, keys, stored
from subcutis._files import private_folder
from subcutis._progress import one_off

_LABEL = "Compiling, on first use only"


class _PrivateLocator(caching._SourceFileBackedLocatorMixin, caching._CacheLocator):
    """Where neither the install nor the home folder can be written to."""

    def __init__(self, py_func: Any, py_file: str) -> None:
        self._py_file, self._lineno = py_file, py_func.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return str(private_folder() / "numba" / self.get_suitable_cache_subpath(self._py_file))


# Last in line, so it acts only where Numba would raise. That lets bempp's kernels be imported.
caching.CacheImpl._locator_classes.append(_PrivateLocator)


def dispatcher(function: Callable[..., Any], options: dict[str, Any], source: Any = None) -> Any:
    if options.get("intrinsic"):
        return numba.extending.intrinsic(function)
    made: Any = numba.njit(function, **options)
    if made is not function:  # it is, under NUMBA_DISABLE_JIT
        made._cache = _Cache(source or made)
        made._compiler.compile = one_off(_LABEL)(made._compiler.compile)
    return made


def entry(source: keys.Source) -> Any:
    """For calls from Python."""
    made = dispatcher(source.py_func, source.targetoptions | {"no_cfunc_wrapper": True}, source)
    if made is source.py_func:
        return made
    load_or_compile, compile_anew = made.compile, made._compiler.compile

    def claimed(signature: Any) -> Any:
        with global_compiler_lock, one_off(_LABEL), ahead.awaiting(source):
            return load_or_compile(signature)

    def with_help(*given: Any) -> Any:
        ahead.start()
        return compile_anew(*given)

    made.compile, made._compiler.compile = claimed, with_help
    return made


def helper(source: keys.Source) -> Any:
    """For calls from other kernels, whose files hold its code. Wrappers would take a third of its time."""
    if source.targetoptions.get("intrinsic"):
        made: Any = numba.extending.intrinsic(source.py_func)
        cpu_target.typing_context.refresh()
        return SimpleNamespace(_numba_type_=cpu_target.typing_context.resolve_value_type(made))
    options: Any = source.targetoptions | {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    made = numba.njit(source.py_func, pipeline_class=_HelperCompiler, **options)
    made._cache, template = _Record(source), made.get_call_template

    def shared_template(arguments: Any, named: Any) -> Any:
        """Numba would compile it anew for each integer constant, and for a counter's first value."""
        plain = tuple(a.literal_type if isinstance(a, types.IntegerLiteral) else a for a in arguments)
        if plain != tuple(arguments):
            with contextlib.suppress(TypingError):
                return template(plain, named)
        return template(arguments, named)

    made.get_call_template = shared_template
    return made


class _HelperCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _HelperLibrary(codegen.JITCodeLibrary):
    """Only the copy in the calling kernel runs. Numba would optimise and assemble it at every level."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        variables = self._get_module_for_linking().global_variables
        # Numba writes to these variables, so they need their addresses.
        kept = [str(variable) for variable in variables if "NumbaEnv" in variable.name]
        self._final_module = llvm.parse_assembly("\n".join(kept))
        super()._finalize_final_module()


class _Record(caching.NullCache):
    """Stores nothing, but notes which constants went into a helper."""

    def __init__(self, source: Any) -> None:
        self._source = source

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            keys.note_compilation(self._source)


class _Cache(_Record):
    """One file for each signature and version of a kernel. Any failure costs only a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            found = stored.read(self._source.py_func, self._key(sig, target_context))
            rtsys.initialize(target_context)
            # A refresh imports all that the compiler could need, and SciPy. Few kernels need it to run.
            if not all(map(llvm.address_of_symbol, found.needs)):
                target_context.refresh()
            return CompileResult._rebuild(target_context, *serialize.loads(found.for_numba))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with contextlib.suppress(Exception):
            if cres.library.has_dynamic_globals or not all(part.can_cache for part in cres.lifted):
                return  # the code holds addresses of this process
            module = cres.library._final_module
            used = [
                part.name for part in (*module.functions, *module.global_variables) if part.is_declaration
            ]
            environments = [cres.environment, *cres._find_referenced_environments()]
            found = stored.Stored(
                for_numba=serialize.dumps(cres._reduce()),
                machine_code=cres.library._get_compiled_object(),
                wrapper=cres.fndesc.llvm_cpython_wrapper_name,
                needs=[name for name in used if not name.startswith("llvm.")],
                constants=serialize.dumps({part.env_name: part.consts for part in environments}),
            )
            stored.write(self._source.py_func, self._key(sig, cres.target_context), found)

    def _key(self, signature: Any, target_context: Any) -> str:
        keys.note_compilation(self._source)
        settings = {name: repr(getattr(numba.config, name, None)) for name in keys.DEFAULT_SETTINGS}
        names = tuple(map(_name, signature)) if isinstance(signature, tuple) else str(signature)
        return keys.key(self._source, names, settings, target_context.codegen().magic_tuple())


def _name(kind: Any) -> Any:
    """The counterpart of `keys.signature_of`."""
    if isinstance(kind, types.NamedTuple | types.NamedUniTuple):
        named = kind.instance_class
        return named.__module__, named.__name__, kind.fields, *map(_name, kind.types)
    return tuple(map(_name, kind.types)) if isinstance(kind, types.Tuple | types.UniTuple) else str(kind)
