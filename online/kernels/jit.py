"""Numba decorators, and a disk cache that cannot go stale or stop the program.

Numba's own cache fails at import without a writable folder, raises on a damaged file, and misses
changes to a helper in another module. This one is keyed on the source of all kernels, checks what
it reads, and otherwise falls back to compiling.

That, and a quicker way to compile, build on Numba's internals. Where those may differ, the kernels
get plain Numba: the same results, a longer first compilation, and a cache that is not checked.
"""

import contextlib
import functools
import hashlib
import importlib
import operator
import os
import pickle
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Internals can keep their names and change their meaning, so a version is listed only once the tests
# have passed with it.
_TUNED_VERSIONS = {"0.68"}
_INTERNALS = {
    "numba.core.caching": (
        "FunctionCache._load_overload",
        "IndexDataCacheFile._dump",
        "IndexDataCacheFile._load_data",
        "IndexDataCacheFile._save_data",
    ),
    "numba.core.codegen": (
        "JITCodeLibrary._get_module_for_linking",
        "JITCodeLibrary._optimize_functions",
        "JITCodeLibrary._optimize_final_module",
        "JITCodeLibrary._finalize_final_module",
    ),
    "numba.core.compiler": ("CompilerBase.compile_extra", "DefaultPassBuilder.define_nopython_pipeline"),
    "numba.core.runtime": ("rtsys.initialize",),
}
# Kernels have no closures and no array expressions for these to work on.
_IDLE_PASSES = {"inline_closure_likes", "nopython_rewrites"}

# Reordering sums lets loops vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


def _knows_internals() -> bool:
    if ".".join(numba.__version__.split(".")[:2]) not in _TUNED_VERSIONS:
        return False
    try:
        for module, names in _INTERNALS.items():
            operator.attrgetter(*names)(importlib.import_module(module))
    except (ImportError, AttributeError):
        return False
    return True


TUNED = _knows_internals()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    return _cached(function, nogil=True, allocates=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no arrays. It counts no references, which costs two atomic steps per slice."""
    return _cached(function, nogil=True, allocates=False)


def brief_kernel(function: Function, allocates: bool = True) -> Function:
    """A kernel of a few microseconds. It keeps the GIL, as winning it back would take longer than it runs."""
    return _cached(function, nogil=False, allocates=allocates)


def brief_lean_kernel(function: Function) -> Function:
    return brief_kernel(function, allocates=False)


def _cached(function: Function, nogil: bool, allocates: bool) -> Function:
    tuning = {"no_cfunc_wrapper": True, "_nrt": allocates, "pipeline_class": _Kernel} if TUNED else {}
    dispatcher = numba.njit(**_OPTIONS, nogil=nogil, **tuning)(function)
    folder = cache_folder()
    if folder is not None and not numba.config.DISABLE_JIT:
        general, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            with contextlib.suppress(RuntimeError, OSError):
                if TUNED:
                    dispatcher._cache = _CheckedCache(function)
                else:
                    dispatcher = numba.njit(**_OPTIONS, nogil=nogil, cache=True)(function)
        finally:
            numba.config.CACHE_DIR = general
    return cast(Function, dispatcher)


def compile_for(function: Any, *arguments: object) -> None:
    """Compile a kernel for arguments like these."""
    function.compile(tuple(map(numba.typeof, arguments)))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, and so counts no references."""
    return _internal(function, allocates=False)


def allocating_inner(function: Function) -> Function:
    return _internal(function, allocates=True)


def _internal(function: Function, allocates: bool) -> Function:
    if not TUNED:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    tuning = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, "_nrt": allocates}
    dispatcher = numba.njit(**_OPTIONS, nogil=True, pipeline_class=_Inner, **tuning)(function)
    # Numba would compile the function again for each constant that is passed to it.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(numba.types.unliteral, args)), kws)
    return cast(Function, dispatcher)


@functools.cache
def cache_folder() -> Path | None:
    """Where the kernels are cached, or None if nowhere is writable."""
    package = Path(__file__).parent
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {TUNED} {package}".encode())
    for source in sorted(package.rglob("*.py")):
        digest.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / digest.hexdigest()[:16]
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so nobody else may have made its folder.
            if hasattr(os, "getuid") and root.lstat().st_uid != os.getuid():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_roots() -> Iterator[Path]:
    for name in ("PEAKWATCH_CACHE", "NUMBA_CACHE_DIR", "CACHE_DIRECTORY", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(name):
            yield Path(os.environ[name]) / "peakwatch"
    with contextlib.suppress(RuntimeError):
        if Path.home().is_dir():
            yield Path.home() / ".cache" / "peakwatch"
    with contextlib.suppress(OSError):
        yield Path(tempfile.gettempdir()) / f"peakwatch-{os.getuid() if hasattr(os, 'getuid') else 'cache'}"


if TUNED:
    from numba.core import caching, codegen, compiler
    from numba.core.runtime import rtsys

    class _CheckedFile(caching.IndexDataCacheFile):  # type: ignore[misc]
        """Machine code with a checksum: a flipped bit in it would crash the process, not raise."""

        def _save_data(self, name: str, data: tuple[Any, ...]) -> None:
            # Each callee's environment would import its part of Numba, and SciPy. Only constants need one.
            *compiled, environments = data
            raw = self._dump((*compiled, tuple(one for one in environments if one.consts)))
            super()._save_data(name, (zlib.crc32(raw), raw))

        def _load_data(self, name: str) -> object:
            checksum, raw = super()._load_data(name)
            if checksum != zlib.crc32(raw):
                raise ValueError("damaged kernel cache")
            return pickle.loads(raw)

    class _CheckedCache(caching.FunctionCache):  # type: ignore[misc]
        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            # No time stamp: the folder's name already stands for the source.
            self._cache_file = _CheckedFile(self._cache_path, self._impl.filename_base, source_stamp=0)

        def load_overload(self, signature: object, context: object) -> object:
            try:
                # Numba would first import its library and SciPy, half a second that only compiling needs.
                rtsys.initialize(context)
                return self._load_overload(signature, context)
            except Exception:  # Unpickling damaged bytes can raise anything.
                with contextlib.suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, signature: object, data: object) -> None:
            with contextlib.suppress(Exception):  # A full disk only costs the next start its speed.
                super().save_overload(signature, data)

    class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
        def _optimize_functions(self, module: Any) -> None:
            """The passes over the whole module do this again."""
            module.data_layout = self._codegen._data_layout

    class _InnerLibrary(_KernelLibrary):
        """Compiled without the inner functions that it calls: only the kernel at the top links them all.

        Numba would optimise and assemble each function on its own, and again for every caller above it.
        """

        @property
        def codegen(self) -> Any:
            """With no machine code there is no environment to set."""
            return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def finalize(self) -> None:
            linked: list[Any] = self._linking_libraries
            self._callees = {library for library in linked if isinstance(library, _InnerLibrary)}
            self._linking_libraries: list[Any] = [
                library for library in linked if library not in self._callees
            ]
            super().finalize()

        def _get_module_for_linking(self) -> Any:
            module = super()._get_module_for_linking().clone()
            for library in reversed(self._below()):
                module.link_in(super(_InnerLibrary, library)._get_module_for_linking(), preserve=True)
            return module

        def _below(self) -> "dict[_InnerLibrary, None]":
            """All that it calls, each before its callers. The linker drops what is not yet wanted."""
            found: dict[_InnerLibrary, None] = {}
            for library in sorted(self._callees, key=lambda library: library.name):
                found |= library._below() | {library: None}
            return found

    class _Kernel(compiler.CompilerBase):  # type: ignore[misc]
        library = _KernelLibrary

        def compile_extra(self, function: Callable[..., Any]) -> Any:
            self.state.library = self.library(self.state.targetctx.codegen(), function.__name__)
            if self.library is _KernelLibrary:
                self.state.library.enable_object_caching()
            return super().compile_extra(function)

        def define_pipelines(self) -> list[Any]:
            pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            pipeline.passes = [one for one in pipeline.passes if one[0].name() not in _IDLE_PASSES]
            pipeline.finalize()
            return [pipeline]

    class _Inner(_Kernel):
        library = _InnerLibrary
