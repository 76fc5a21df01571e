"""The files in a call's own folder: decks, copies and links. Each has the path that it has in `folder`."""

import glob
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jdfo.core.errors import InputError
from jdfo.files.tables.layout import listed
from jdfo.simulators.programs.input_values import InputColumn, Value
from jdfo.simulators.programs.template import Template, read_template

if TYPE_CHECKING:  # a worker imports this module, and does without JAX
    from jdfo.core.problem import Problem

INPUT, REDIRECTED, LOGS = "input.txt", "input.txt.output", ("stdout.txt", "stderr.txt")
STDOUT = "stdout"  # in place of a result file's name
_TEMPLATE_SUFFIXES = (".template", ".tmpl", ".tpl")


class Placed(NamedTuple):
    """A file or a folder that is copied or linked."""

    source: str
    name: str


@dataclass(frozen=True)
class CallFiles:
    templates: tuple[Template, ...] = ()
    copies: tuple[Placed, ...] = ()
    links: tuple[Placed, ...] = ()
    result: str | None = None  # the file that the program writes

    @property
    def names(self) -> set[str]:
        placed: list[Template | Placed] = [*self.templates, *self.copies, *self.links]
        return {each.name for each in placed} | ({self.result} if self.result else set())

    def has(self, word: str) -> bool:
        """Whether a word of the command is a path to one of these, or into one."""
        path = Path(os.path.normpath(word))
        return any(map(path.is_relative_to, self.names))

    def place(self, folder: Path, values: Sequence[Value]) -> None:
        """Fill a new folder. A result file in a copied folder is from an earlier run, and is left out."""
        own = {folder / name for name in self.names}

        def copy(source: Path, target: Path) -> None:
            if not source.is_dir():
                shutil.copy2(source, target)
                return
            target.mkdir(exist_ok=True)
            for child in (child for child in source.iterdir() if target / child.name not in own):
                copy(child, target / child.name)

        for path in own:
            path.parent.mkdir(parents=True, exist_ok=True)
        for source, name in self.copies:
            copy(Path(source), folder / name)
        for source, name in self.links:
            (folder / name).symlink_to(source, target_is_directory=os.path.isdir(source))
        for template in self.templates:
            (folder / template.name).write_bytes(template.deck(values))
            (folder / template.name).chmod(template.mode)


def call_files(
    problem: "Problem", columns: Sequence[InputColumn], base: Path, argv: Sequence[str], *,
    template: Any, results: Any, copy_files: Any, link_files: Any, kept: str | None,
) -> CallFiles:  # fmt: skip
    """From the arguments of `Program`. `kept` is the folder in which the calls' folders are kept."""
    templates = _templates(template, base, problem, columns, argv)
    result = None if results is None or results == STDOUT else _inside_name("results", results)
    taken = dict.fromkeys(LOGS if templates else (*LOGS, INPUT, REDIRECTED), "a file that jdfo uses")
    for each in templates:
        if each.name in taken:
            raise InputError(f"template: {each.name} is also the name of {taken[each.name]}.")
        taken[each.name] = "a deck"
    if result is not None and taken.setdefault(result, "the result file") == "a deck":
        raise InputError(f"results: {result} is also the name of a deck, so it would never be missing.")
    links = tuple(_placed("link_files", link_files, base, taken, kept))
    files = CallFiles(templates, tuple(_placed("copy_files", copy_files, base, taken, kept)), links, result)
    for link in links:
        for name in (name for name in sorted(files.names) if Path(link.name) in Path(name).parents):
            raise InputError(
                f"link_files: {name} is inside {link.name}, so every call would use the same file. Give "
                f"{link.name} in copy_files instead."
            )
    return files


def _paths(argument: str, given: Any) -> list[str]:
    paths = [] if given is None else given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(path, str | os.PathLike) and str(path) and "\0" not in str(path) for path in paths):
        raise InputError(f"{argument} must be a path or a list of paths, not {given!r}.")
    return [os.path.expanduser(path) for path in paths]


def _inside_name(argument: str, given: Any) -> str:
    is_path = isinstance(given, str | os.PathLike) and "\0" not in str(given)
    name = Path(os.path.normpath(given) if is_path else ".")
    if name.is_absolute() or name.parts[:1] in ((), ("..",)):
        raise InputError(
            f"{argument} must name a file inside the folder in which a call runs, such as 'result.txt', "
            f"not {given!r}."
        )
    return str(name)


def _name_of(source: Path, base: Path) -> str:
    """Its path below `base`, or else its last part."""
    source, base = Path(os.path.normpath(source)), Path(os.path.normpath(base))
    return str(source.relative_to(base)) if source.is_relative_to(base) else source.name


def _templates(
    given: Any, base: Path, problem: "Problem", columns: Sequence[InputColumn], argv: Sequence[str]
) -> tuple[Template, ...]:
    sources = [
        base / path
        for path in _paths("template", list(given.values()) if isinstance(given, Mapping) else given)
    ]
    if isinstance(given, Mapping):
        names = [_inside_name("Each key of template", name) for name in given]
    else:
        decks = (
            path.with_suffix("") if path.suffix.lower() in _TEMPLATE_SUFFIXES else path for path in sources
        )
        names = [_name_of(deck, base) for deck in decks]
    if not sources:
        return ()
    samples = list(map(InputColumn.samples, columns, problem.lower, problem.upper))
    templates = tuple(
        read_template(source, name, columns, samples, argv)
        for source, name in zip(sources, names, strict=True)
    )
    used = {placeholder.column for template in templates for placeholder in template.placeholders}
    if unused := [each.name for i, each in enumerate(columns) if i not in used and not problem._fixed[i]]:
        raise InputError(
            f"No template uses {listed(unused)}, so the program would not depend on "
            f"{'it' if len(unused) == 1 else 'them'}. Write {{{{ {unused[0]} }}}} where its value belongs."
        )
    return templates


def _placed(
    argument: str, given: Any, base: Path, taken: dict[str, str], kept: str | None
) -> Iterator[Placed]:
    """A pattern leaves out what cannot be placed, and a plain path is refused. Adds to `taken`."""
    for path in _paths(argument, given):
        is_plain = (base / path).exists()
        if not (matches := [path] if is_plain else sorted(glob.glob(path, root_dir=base))):
            raise InputError(f"{argument}: there is no {path} in {base}.")
        for source in (base / match for match in matches):
            name, obstacle = _name_of(source, base), ""
            if name in taken:
                obstacle = f"is also the name of {taken[name]}"
            elif base.resolve().is_relative_to(source.resolve()):
                obstacle = "holds the program's whole folder. List the files that a call needs"
            elif kept is not None and Path(kept).resolve().is_relative_to(source.resolve()):
                obstacle = "holds the folders of the calls"
            if obstacle and is_plain:
                raise InputError(f"{argument}: {path} {obstacle}.")
            if not obstacle:
                taken[name] = f"a file in {argument}"
                yield Placed(str(source), name)
