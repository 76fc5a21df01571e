"""What a piece of Python code does and which names it reads, apart from comments, layout and line numbers."""

import bisect
import dis
import functools
import hashlib
import sysconfig
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

_PACKAGE = Path(__file__).parents[2]
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
_LAYOUT_ONLY = ("NOP", "EXTENDED_ARG")
_GLOBAL_READS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")


class CodeSummary(NamedTuple):
    """Nested functions are included."""

    digest: str
    globals: tuple[str, ...]
    names: frozenset[str]  # every name and string in it, any of which may name an attribute of a module
    imports: tuple[str, ...]  # a relative one begins with dots


def digest(text: str) -> str:
    """Stored files depend on its value."""
    return hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest()[:16]


@functools.lru_cache(maxsize=4096)
def is_user_file(file: str) -> bool:
    """Whether the file is outside jdfo, the standard library and installed packages."""
    path = Path(file)
    installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    library = installed or path.is_relative_to(_PACKAGE) or path.is_relative_to(_STANDARD_LIBRARY)
    # Generated and compiled code has names such as <string> and numpy/random/mtrand.pyx.
    return path.is_absolute() and not library


@functools.lru_cache(maxsize=4096)
def summarise(code: CodeType) -> CodeSummary:
    bytecode = dis.Bytecode(code)
    instructions = [each for each in bytecode if each.opname not in _LAYOUT_ONLY]
    position = functools.partial(bisect.bisect_left, [each.offset for each in instructions])
    nested = [summarise(constant) for constant in code.co_consts if isinstance(constant, CodeType)]

    def operand(each: dis.Instruction) -> Any:
        if each.opcode in dis.hasjrel:
            return position(each.argval)
        return _constant(code.co_consts[each.arg or 0] if each.opcode in dis.hasconst else each.argval)

    handlers = [tuple(map(position, entry[:3])) for entry in getattr(bytecode, "exception_entries", ())]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    read = [each.argval for each in instructions if each.opname in _GLOBAL_READS]
    imports = []
    for level, members, each in zip(instructions, instructions[1:], instructions[2:], strict=False):
        if each.opname == "IMPORT_NAME":
            module = "." * level.argval + each.argval
            imports += [module, *(module + "." * bool(each.argval) + name for name in members.argval or ())]
    strings = [constant for constant in code.co_consts if isinstance(constant, str)]
    return CodeSummary(
        digest=digest(repr((arguments, [(each.opname, operand(each)) for each in instructions], handlers))),
        globals=tuple(dict.fromkeys([*read, *(name for inner in nested for name in inner.globals)])),
        names=frozenset([*code.co_names, *strings]).union(*(inner.names for inner in nested)),
        imports=tuple(dict.fromkeys([*imports, *(name for inner in nested for name in inner.imports)])),
    )


def _constant(value: Any) -> Any:
    if isinstance(value, CodeType):
        return summarise(value).digest
    return sorted(map(repr, value)) if isinstance(value, frozenset) else value
