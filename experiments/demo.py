"""Solve the problems of configs/demo.toml, print their summaries and write their tables and pictures."""

import argparse
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path

from jdfo import cli
from jdfo.cli._console import write

CONFIG = Path(__file__).resolve().parents[1] / "configs" / "demo.toml"


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "out",
        nargs="?",
        type=Path,
        default="out/demo",
        help="gets a folder per problem (default: %(default)s)",
    )
    out = parser.parse_args(argv).out
    for number, run in enumerate(tomllib.loads(CONFIG.read_text(encoding="utf-8"))["solve"]):
        if number:
            write("\n", sys.stdout)
        problem = run.pop("problem")
        flags = [f"--{flag}={value}" for flag, value in run.items()]
        if status := cli.main(["solve", problem, *flags, f"--out={out / problem}"]):
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
