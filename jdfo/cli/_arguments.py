"""The commands and their flags. Values are only parsed here; the library validates them."""

import argparse
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

from jdfo import __version__
from jdfo.core.errors import InputError, unknown_name

_RUN = "a run's folder, or its journal"
# The flags of `jdfo report` that are only for a sweep. Each is None unless it is given.
_SWEEP_REPORT_FLAGS = ("budget", "indicator", "score", "subset", "against", "attainment")
_CONSTANTS = {"true": True, "false": False, "none": None}


class _ArgumentParser(argparse.ArgumentParser):
    """Raises `InputError` instead of exiting, and suggests the nearest match for an unknown flag."""

    def __init__(self, **settings: Any) -> None:
        self.flags: list[str] = []
        super().__init__(allow_abbrev=False, **settings)

    def add_argument(self, *names: Any, **settings: Any) -> argparse.Action:
        self.flags += [name for name in names if name.startswith("--")]
        return super().add_argument(*names, **settings)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        arguments, unparsed = super().parse_known_args(args, namespace)
        for flag in (word.partition("=")[0] for word in unparsed if word.startswith("--")):
            raise unknown_name("flag", flag, self.flags, f"See `{self.prog} --help`.")
        if unparsed:
            self.error(
                f"Unexpected {' '.join(unparsed)!r}. A flag takes one value; quote one that has spaces"
            )
        return arguments, unparsed

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    words: list[str] = []
    for word in argv:
        # argparse would mistake a starting point such as -1,2 for a flag.
        if words[-1:] == ["--x0"] and re.match(r"-[^-]", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    parser = _parser()
    arguments = parser.parse_args(words)
    if arguments.command is None:
        parser.error("Give a command, such as `jdfo solve ZDT1` or `jdfo list`")
    return arguments


def sweep_report_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that were given, as keywords of `jdfo.sweep.report`."""
    return {name: value for name in _SWEEP_REPORT_FLAGS if (value := getattr(arguments, name)) is not None}


def _parser() -> _ArgumentParser:
    parser = _ArgumentParser(prog="jdfo", description="Multiobjective optimization without derivatives.")
    parser.add_argument("--version", action="version", version=f"jdfo {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    _add_solve(commands)
    _add_ask_and_tell(commands)
    _add_status(commands)
    _add_report(commands)
    _add_pick(commands)
    _add_sweep(commands)
    about = "show the solvers and the catalogue of problems"
    listing = commands.add_parser("list", help=about, description=f"{about.capitalize()}.")
    listing.add_argument("kind", nargs="?", choices=["solvers", "problems"], help="list only one kind")
    return parser


def _add_solve(commands: Any) -> None:
    solve = commands.add_parser(
        "solve",
        help="find a problem's Pareto front",
        description="Find a problem's Pareto front, and write front.csv, history.csv and front.png. A black "
        "box or a program also gets report.html.",
        epilog="Exit status: 0 with a front, 1 with an empty one or if the run could not continue, "
        "2 for bad input, 130 after Ctrl-C.",
    )
    solve.add_argument(
        "target",
        metavar="TARGET",
        help="a problem file (.toml or NOMAD's), file.py:name, or a name from `jdfo list problems`",
    )
    solve.add_argument("--solver", metavar="NAME", help="one of `jdfo list solvers`, which marks the default")
    solve.add_argument("--budget", metavar="N", type=_number, help="evaluations allowed (default: 2000)")
    solve.add_argument("--seed", metavar="N", type=_number, help="the random seed (default: 0)")
    solve.add_argument("--workers", metavar="N", type=_number, help="parallel simulator calls (default: 1)")
    solve.add_argument(
        "--asynchronous", action=argparse.BooleanOptionalAction,
        help="give a worker that finishes a new point at once",
    )  # fmt: skip
    solve.add_argument(
        "--max-time", metavar="SECONDS", type=_number, help="start no evaluation after this time"
    )
    solve.add_argument(
        "--patience", metavar="N", type=_number,
        help="stop after so many evaluations without a noticeable gain in hypervolume",
    )  # fmt: skip
    solve.add_argument(
        "--journal", metavar="FILE",
        help="where to record each evaluation, and resume from (default: for a black box, in the folder)",
    )  # fmt: skip
    solve.add_argument(
        "--known",
        metavar="FILE",
        action="append",
        help="a table or journal of evaluated points; repeatable",
    )
    solve.add_argument(
        "--x0", metavar="1,2,3", action="append", help="a starting point, with choices by label; repeatable"
    )
    solve.add_argument(
        "--option", metavar="NAME=VALUE", type=_option, action="append", default=[],
        help="a solver option, such as paper=true or capacity=256; repeatable",
    )  # fmt: skip
    solve.add_argument(
        "--accept-changes", action="store_true",
        help="resume from the journal although the command or the code has changed",
    )  # fmt: skip
    solve.add_argument("--out", metavar="DIR", help="the folder to write to (default: one under out/)")


def _add_ask_and_tell(commands: Any) -> None:
    ask = commands.add_parser(
        "ask",
        help="write the points to evaluate by hand",
        description="Write the points that wait for results as CSV, with empty columns for the outputs.",
    )
    tell = commands.add_parser(
        "tell",
        help="record the results of points evaluated by hand",
        description="Record a filled-in table from `jdfo ask`, and write front.csv and history.csv. A row "
        "with empty outputs still waits. In the column status, write failed or abandoned where that applies.",
    )
    for command in ask, tell:
        command.add_argument("file", metavar="FILE", help="a problem file, which needs no command")
        command.add_argument("--out", metavar="DIR", help="the run's folder (default: as for `jdfo solve`)")
    ask.add_argument(
        "-n", "--count", metavar="K", type=_number, help="write up to K new points, whatever is still waiting"
    )
    ask.add_argument("--to", metavar="CSV", help="the file to write (default: standard output)")
    tell.add_argument("results", metavar="RESULTS", help="the filled-in table, as CSV or .xlsx")
    tell.add_argument("--add", action="store_true", help="also record points that were not asked for")


def _add_sweep(commands: Any) -> None:
    sweep = commands.add_parser(
        "sweep",
        help="run solvers on many problems and seeds",
        description="Run solvers x problems x seeds into a folder. A rerun adds only the missing runs. "
        'The smallest config has four lines: solvers = ["dms"], problems = ["ZDT1", "dms/*"], seeds = 10, '
        "budget = 2000.",
        epilog="Exit status: 0, or 1 if a run failed, 2 for bad input, 130 after Ctrl-C.",
    )
    sweep.add_argument("config", metavar="CONFIG", help="a TOML file")
    sweep.add_argument("--out", metavar="DIR", help="the folder to write to (default: out/CONFIG)")
    sweep.add_argument(
        "--dask", metavar="ADDRESS", help="a Dask scheduler's address, or `local` to start a cluster here"
    )
    sweep.add_argument(
        "--workers", metavar="N", type=_number,
        help="parallel runs (default: enough for every core and device)",
    )  # fmt: skip
    sweep.add_argument("--memory", metavar="4GB", help="the memory limit; overrides the config's")
    sweep.add_argument("--retry", action="store_true", help="try the failed runs again")
    sweep.add_argument(
        "--accept-changes", action="store_true", help="keep the stored runs although your code has changed"
    )
    sweep.add_argument("--cocopp", action="store_true", help="write the runs on COCO's suites for cocopp")


def _add_report(commands: Any) -> None:
    report = commands.add_parser(
        "report",
        help="write a page on a run, or on a sweep",
        description="Write report.html. A run's is one interactive file, for understanding the run and "
        "choosing a design. A sweep's compares its solvers, with its figures and tables as files beside it.",
    )
    report.add_argument("folder", metavar="DIR", help=f"{_RUN}; or a folder that `jdfo sweep` wrote")
    report.add_argument("--out", metavar="DIR", help="where to write (default: the same folder)")
    report.add_argument("--budget", metavar="N", type=_number, help="of a sweep, use the first N evaluations")
    report.add_argument(
        "--indicator", metavar="NAME",
        help="rank a sweep's solvers by hypervolume_ratio (the default), igd_plus, igd, gd, or another",
    )  # fmt: skip
    report.add_argument(
        "--score", metavar="WHAT",
        help="of a sweep's runs, score the whole archive (the default) or the final population",
    )  # fmt: skip
    report.add_argument("--subset", metavar="K", type=_number, help="of those points, score at most K")
    report.add_argument(
        "--against", metavar="SOLVER", help="on each problem, test the others against it (default: the best)"
    )
    report.add_argument(
        "--attainment", action="store_true", default=None, help="draw a sweep's attainment surfaces"
    )
    report.add_argument(
        "--watch", action="store_true", help="keep a run's page up to date until the run ends"
    )


def _add_status(commands: Any) -> None:
    status = commands.add_parser(
        "status",
        help="show how far a run has come",
        description="Show a run's progress, its failures, its best values and whether its front still "
        "improves. The run may be going on, and is not disturbed.",
    )
    status.add_argument("folder", metavar="DIR", help=_RUN)


def _add_pick(commands: Any) -> None:
    pick = commands.add_parser(
        "pick",
        help="choose designs from a run's front",
        description="Choose designs from a run's front. Without --best or --spread, the choice is the knee.",
        epilog="Exit status: 0, or 1 if no design meets the limits, 2 for bad input.",
    )
    pick.add_argument("folder", metavar="DIR", help=_RUN)
    pick.add_argument("--knee", action="store_true", help="the best compromise between the objectives")
    pick.add_argument("--best", metavar="OBJECTIVE", help="the design that is best in this objective")
    pick.add_argument("--spread", metavar="K", type=_number, help="K designs that lie far apart")
    pick.add_argument(
        "--limit", metavar="LIMIT", action="append", default=[],
        help='choose among the designs that meet it, as in "mass<=10" or material=oak; repeatable',
    )  # fmt: skip
    pick.add_argument("--to", metavar="CSV", help="write the rows of front.csv to this file; - prints them")


def _number(text: str) -> int | float:
    for kind in int, float:
        with suppress(ValueError):
            return kind(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a number. Write it like 2000 or 2e4")


def _option(text: str) -> tuple[str, Any]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE. Write it like paper=true")
    entries = [_option_value(entry.strip()) for entry in value.split(",")]
    return name, entries if len(entries) > 1 else entries[0]


def _option_value(text: str) -> Any:
    try:
        return _number(text)
    except argparse.ArgumentTypeError:
        return _CONSTANTS.get(text.lower(), text)
