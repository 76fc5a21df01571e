"""Following an object to all the code and the values that it depends on."""

import copyreg
import functools
import hashlib
import importlib.util
import inspect
import sys
import types
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jdfo.core.identity.bytecode import CodeSummary, digest, is_user_file, summarise
from jdfo.jaxutils.tree import HashedByIdentity

# A digest for each function and variable, under a label for messages. None means that it cannot be compared.
Parts = dict[str, str | None]
CODE = "the code of "

_MAX_OBJECTS = 100_000  # in one part; a larger structure counts as not comparable
_MAX_LISTED_KEYS, _MAX_LISTED_DEPTH = 32, 3  # up to these, a dict's or an object's entries are parts
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(Ellipsis))
_RANDOM_GENERATORS = ("numpy.random", "random")
_DYNAMIC_LOOKUPS = {"eval", "exec", "globals", "__import__", "import_module"}
_FRAMEWORKS = {"jdfo", "jax", "jaxlib", "numpy", *sys.stdlib_module_names}
_GENERATED = "__create_fn__"  # begins the name of a method that `dataclass` wrote
# What Python and jdfo add to a class.
_BOOKKEEPING = ("__annotate_func__", "_abc_impl", "_LEAVES", "_STRUCTURE")


class _NotComparableError(Exception):
    pass


def unwrapped(value: Any) -> Any:
    """The function or class at the bottom of partial applications, decorators, methods and instances."""
    while isinstance(value, functools.partial | HashedByIdentity):
        value = value.func if isinstance(value, functools.partial) else value.fun
    with suppress(Exception):
        value = inspect.unwrap(value)
    return value if inspect.isroutine(value) or isinstance(value, type) else type(value)


def package_of(value: Any) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


def parts_of(roots: Mapping[str, Any], skipped: Collection[str]) -> Parts:
    """The user's own code is followed, and so is the package of a root. A library counts by its names."""
    walk = _Walk({package_of(unwrapped(root)) for root in roots.values() if callable(root)}, skipped)
    for label, value in roots.items():
        walk.add(label, value)
    return walk.parts


class _Walk:
    def __init__(self, packages: set[str], skipped: Collection[str]) -> None:
        self.parts: Parts = {}
        self._packages, self._skipped, self._objects = packages - _FRAMEWORKS, skipped, 0
        self._seen: dict[int, tuple[Any, str | None]] = {}  # holding the object keeps its id from reuse

    def add(self, label: str, value: Any, depth: int = 0) -> None:
        label, outer, self._objects = self._reserve(label), self._objects, 0
        if label not in self._skipped or not isinstance(value, Collection):
            with suppress(Exception):  # any of the user's objects may raise when it is read
                text = self._describe(value, label, depth)
                self.parts[label] = None if label in self._skipped else digest(text)
        self._objects = outer

    def _reserve(self, label: str) -> str:
        unique, count = label, 1
        while unique in self.parts:
            unique = f"{label} ({(count := count + 1)})"
        self.parts[unique] = None
        return unique

    def _is_own(self, module: str, file: str | None) -> bool:
        typed_in = module == "__main__" or str(file).startswith(("<std", "<ipython", "<python", "<console"))
        return typed_in or module.partition(".")[0] in self._packages or is_user_file(file or "")

    def _describe(self, value: Any, label: str = "", depth: int = _MAX_LISTED_DEPTH) -> str:
        if type(value) in _PLAIN:
            return repr(value)
        if id(value) not in self._seen:
            self._objects += 1
            if self._objects > _MAX_OBJECTS:
                raise _NotComparableError
            self._seen[id(value)] = value, f"cycle {label}"
            described = None
            try:
                described = digest(self._contents(value, label, depth))
            finally:
                self._seen[id(value)] = value, described
        if (text := self._seen[id(value)][1]) is None:
            raise _NotComparableError
        return text

    def _contents(self, value: Any, label: str, depth: int) -> str:
        kind = type(value)
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, types.ModuleType):
            return self._module(value, None)
        if isinstance(value, functools.partial):
            for name, argument in [*enumerate(value.args, 1), *sorted(value.keywords.items())]:
                self.add(f"the argument {name}", argument, depth)
            return f"partial({self._describe(value.func)}, {len(value.args)}, {sorted(value.keywords)})"
        if isinstance(value, HashedByIdentity):
            return self._describe(value.fun, label, depth)
        if isinstance(value, types.MethodType | types.BuiltinMethodType):
            owner = self._describe(value.__self__, label, depth)
            return f"{owner}.{self._describe(getattr(value, '__func__', value.__name__))}"
        if isinstance(value, property | functools.cached_property):
            return self._describe(value.fget if isinstance(value, property) else value.func)
        if isinstance(value, Iterator) or kind.__module__.startswith(_RANDOM_GENERATORS):
            raise _NotComparableError  # open files, counters and generators change with every use
        if isinstance(value, np.ufunc | types.MemberDescriptorType | types.GetSetDescriptorType):
            return value.__name__
        may_wrap = (callable(value) or isinstance(value, classmethod)) and not self._is_own_class(kind)
        if may_wrap and (inner := getattr(value, "__wrapped__", None)):
            return self._describe(inner)
        if hasattr(kind, "__array__"):
            return self._array(value)
        if isinstance(value, dict) and len(value) <= _MAX_LISTED_KEYS and set(map(type, value)) <= {str}:
            return f"{self._describe(kind)} {sorted(value)} {self._entries(value, label, depth, '{}[{!r}]')}"
        if isinstance(value, list | tuple | dict | set | frozenset):
            items = [self._describe(item) for item in (value.items() if isinstance(value, dict) else value)]
            return f"{self._describe(kind)} {sorted(items) if isinstance(value, set | frozenset) else items}"
        return self._instance(value, label, depth)

    def _entries(self, entries: Mapping[str, Any], label: str, depth: int, style: str) -> str:
        if depth >= _MAX_LISTED_DEPTH:
            return repr([(name, self._describe(entries[name])) for name in sorted(entries)])
        for name in sorted(entries):
            self.add(style.format(label, name), entries[name], depth + 1)
        return label

    def _instance(self, value: Any, label: str, depth: int) -> str:
        """Any other object counts by what pickle would store of it."""
        kind = type(value)
        reducer = copyreg.dispatch_table.get(kind)
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return reduced
        _, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        text = f"{self._describe(kind)} {self._describe([arguments, list(items or ()), list(pairs or ())])}"
        if not isinstance(state, dict) or not set(map(type, state)) <= {str}:
            return f"{text} {self._describe(state)}"
        if not self._is_own_class(kind):
            state = {name: entry for name, entry in state.items() if "cache" not in name}
        return f"{text} {self._entries(state, label, depth, '{}.{}')}"

    def _array(self, value: Any) -> str:
        if str(getattr(value, "dtype", "")).startswith("key<"):
            value = sys.modules["jax"].random.key_data(value)
        array = np.asarray(value)
        labels = [list(getattr(value, axis, ())) for axis in ("columns", "index") if hasattr(value, "iloc")]
        if array.dtype.hasobject:
            return self._describe([array.tolist(), labels])
        content = hashlib.sha256(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data).hexdigest()
        return f"{array.dtype} {array.shape} {content} {self._describe(labels)}"

    def _function(self, function: types.FunctionType) -> str:
        code, module = function.__code__, str(function.__globals__.get("__name__"))
        owner = code.co_name  # a decorator's wrapper has copied the `__name__` of what it wraps
        own = self._is_own(module, code.co_filename)
        if not own and ("<locals>" not in code.co_qualname or self._is_library_name(function)):
            return f"{package_of(function)} {function.__name__}"
        variables = dict(zip(code.co_varnames[: code.co_argcount][::-1], (function.__defaults__ or ())[::-1]))  # noqa: B905
        variables |= function.__kwdefaults__ or {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                variables[name] = cell.cell_contents
        label, summary = self._reserve(CODE + owner), summarise(code)
        self.parts[label] = summary.digest if own else digest(code.co_qualname)
        if own:
            variables |= {n: function.__globals__[n] for n in summary.globals if n in function.__globals__}
            variables |= {f"{owner}.{n}": v for n, v in vars(function).items() if not n.startswith("__")}
            self._imports(summary, str(function.__globals__.get("__package__") or ""))
            if _DYNAMIC_LOOKUPS & {*summary.globals, *code.co_names}:
                self._reserve(f"what {owner} looks up by a computed name")
        for name, value in variables.items():
            if isinstance(value, types.ModuleType):
                read = None if "getattr" in summary.globals else summary.names
                self.parts[self._reserve(f"{name} in {owner}")] = digest(self._module(value, read))
            else:
                self.add(f"{name} in {owner}", value)
        return label

    def _is_library_name(self, function: types.FunctionType) -> bool:
        """Whether it is a library's decorated function, and not a user's that a library has wrapped."""
        home = getattr(sys.modules.get(function.__module__), "__dict__", {})
        return home.get(function.__name__) is function and not self._is_own(
            function.__module__, home.get("__file__")
        )

    def _is_own_class(self, kind: type) -> bool:
        module = sys.modules.get(kind.__module__)
        unlisted = module is None and kind.__module__.partition(".")[0] not in _FRAMEWORKS
        return unlisted or self._is_own(kind.__module__, getattr(module, "__file__", None))

    def _class(self, kind: type) -> str:
        if not self._is_own_class(kind):
            return f"{package_of(kind)} {kind.__name__}"
        members = []
        for name, member in vars(kind).items():
            code = getattr(inspect.unwrap(member), "__code__", None) if callable(member) else None
            is_method = callable(member) and not (code and code.co_qualname.startswith(_GENERATED))
            if name not in _BOOKKEEPING and (is_method or not name.startswith("__")):
                self.add(f"{kind.__name__}.{name}", member)
                members.append(name)
        return f"{kind.__name__} {sorted(members)} {[self._describe(base) for base in kind.__bases__]}"

    def _module(self, module: types.ModuleType, names: Collection[str] | None) -> str:
        """Of a user's module, the attributes with those `names` count, or all of them."""
        if not self._is_own(module.__name__, vars(module).get("__file__")) and hasattr(module, "__file__"):
            return module.__name__
        for name, value in sorted(vars(module).items()) if module.__name__ not in _FRAMEWORKS else ():
            label = f"{module.__name__}.{name}"
            if not name.startswith("__") and (names is None or name in names) and label not in self.parts:
                if not isinstance(value, types.ModuleType):
                    self.add(label, value)
                elif value.__name__ == label:
                    self._module(value, names)
        return module.__name__

    def _imports(self, summary: CodeSummary, package: str) -> None:
        """A module that is imported inside a function may not be loaded yet, so its file counts."""
        for name in summary.imports:
            with suppress(ImportError, OSError, SyntaxError, ValueError):
                name = importlib.util.resolve_name(name, package)
                if CODE + name not in self.parts and (file := self._own_file(name)):
                    imported = summarise(compile(file.read_bytes(), file, "exec", dont_inherit=True))
                    self.parts[CODE + name] = imported.digest
                    self._imports(imported, name if file.stem == "__init__" else name.rpartition(".")[0])

    def _own_file(self, name: str) -> Path | None:
        """Found without importing anything."""
        top, *rest = name.split(".")
        if (spec := importlib.util.find_spec(top)) is None:
            return None
        bases = [Path(folder, *rest) for folder in spec.submodule_search_locations or ()]
        files = [file for base in bases for file in (base / "__init__.py", base.with_suffix(".py"))]
        files = files if bases or rest else [Path(spec.origin or "")]
        return next(
            (f for f in files if f.suffix == ".py" and f.is_file() and self._is_own(name, str(f))), None
        )
