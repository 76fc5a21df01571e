"""The commands and their flags. Values are only read here; the library judges them."""

import argparse
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

from jdfo import __version__
from jdfo.core.errors import InputError, unknown_name

_WORDS = {"true": True, "false": False, "none": None}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        self.flags: list[str] = []
        super().__init__(allow_abbrev=False, **settings)

    def add_argument(self, *names: Any, **settings: Any) -> argparse.Action:
        self.flags += [name for name in names if name.startswith("--")]
        return super().add_argument(*names, **settings)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        arguments, left = super().parse_known_args(args, namespace)
        for flag in (word.partition("=")[0] for word in left if word.startswith("--")):
            raise unknown_name("flag", flag, self.flags, f"See `{self.prog} --help`.")
        if left:
            self.error(f"Unexpected {' '.join(left)!r}. A flag takes one value; quote one that has spaces")
        return arguments, left

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    words: list[str] = []
    for word in argv:
        # argparse would take the start -1,2 for a flag.
        if words[-1:] == ["--x0"] and re.match(r"-[^-]", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    parser = _parser()
    arguments = parser.parse_args(words)
    if arguments.command is None:
        parser.error("Give a command, such as `jdfo solve ZDT1` or `jdfo list`")
    return arguments


def _parser() -> _Parser:
    parser = _Parser(prog="jdfo", description="Multiobjective optimization without derivatives.")
    parser.add_argument("--version", action="version", version=f"jdfo {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    solve = commands.add_parser(
        "solve",
        help="find a problem's Pareto front",
        description="Find a problem's Pareto front, and write front.csv, history.csv and front.png.",
        epilog="Exit status: 0 with a front, 1 with an empty one, 2 for bad input, 130 after Ctrl-C.",
    )
    solve.add_argument(
        "target", metavar="TARGET", help="a name from `jdfo list problems`, or file.py:name for your own"
    )
    solve.add_argument("--solver", metavar="NAME", help="one of `jdfo list solvers`, which marks the default")
    solve.add_argument(
        "--budget",
        metavar="N",
        type=_number,
        default=2000,
        help="the most evaluations (default: %(default)s)",
    )
    solve.add_argument(
        "--seed", metavar="N", type=_number, default=0, help="the same seed gives the same run (default: 0)"
    )
    solve.add_argument(
        "--x0", metavar="1,2,3", type=_point, action="append", help="a starting point; repeat for several"
    )
    solve.add_argument(
        "--option", metavar="NAME=VALUE", type=_option, action="append", default=[],
        help="a solver option, such as paper=true or capacity=256; repeat for several",
    )  # fmt: skip
    solve.add_argument("--out", metavar="DIR", help="the folder to write to (default: a new one under out/)")

    about = "show the solvers and the catalogue of problems"
    listing = commands.add_parser("list", help=about, description=f"{about.capitalize()}.")
    listing.add_argument("kind", nargs="?", choices=["solvers", "problems"], help="only these")
    return parser


def _number(text: str) -> int | float:
    for kind in int, float:
        with suppress(ValueError):
            return kind(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a number. Write it like 2000 or 2e4")


def _point(text: str) -> list[float]:
    try:
        return [float(entry) for entry in text.strip("[]() ").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a point. Give one number for each variable, with commas and no spaces: -1,2.5"
        ) from None


def _option(text: str) -> tuple[str, Any]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE. Write it like paper=true")
    try:
        return name, _number(value)
    except argparse.ArgumentTypeError:
        return name, _WORDS.get(value.lower(), value)
