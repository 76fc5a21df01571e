"""Running the examples of a page as its reader would. It needs only the standard library."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# Setting up is not part of an example.
NOT_RUN = ("pip ", "make ")


def fenced(page):
    """Each block's language and text."""
    return re.findall(
        r"^```(\w+)\n(.*?)^```", Path(page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def blocks(page):
    return [text for language, text in fenced(page) if language == "python"]


def commands(page):
    lines = (line for language, text in fenced(page) if language == "sh" for line in text.splitlines())
    return [line for line in lines if not line.startswith(NOT_RUN)]


def save_files(page):
    """Write the blocks whose first line is a comment with a file's name."""
    for _, text in fenced(page):
        if named := re.match(r"# ([\w.]+\.(?:py|toml|txt|template))\n", text):
            Path(named[1]).write_text(text, encoding="utf-8")


def run_python(page):
    """The names that the page's Python blocks leave. One that is a file is left to whoever runs that."""
    save_files(page)
    names = {"__name__": "example"}
    for block in blocks(page):
        if not re.match(r"# \w+\.py\n", block):
            exec(compile(block, Path(page).name, "exec"), names)
    return names


def run_commands(page, with_clone=True):
    """What each of the page's commands printed, with this environment active."""
    save_files(page)
    for folder in ("configs", "examples") if with_clone else ():
        shutil.copytree(ROOT / folder, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("out"))
    active = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
    return [
        subprocess.run(line, shell=True, env=active, check=True, stdout=subprocess.PIPE, text=True).stdout
        for line in commands(page)
    ]


def check_readme_python(names):
    import numpy as np

    # The lightest beam is the least of oak. The stiffest is of steel, of full height, and as wide as the cost
    # allows.
    front = names["result"].table()
    assert [front[name][0] for name in ("material", "width", "height")] == ["oak", 1, 1]
    assert [front[name][-1] for name in ("material", "width", "height")] == ["steel", 2.5, 10]
    assert Path("front.png").read_bytes().startswith(b"\x89PNG")
    # Each instance's second extreme is at its target.
    fronts = names["fronts"]
    nearest = np.where(fronts.mask, fronts.f[..., 1], np.inf).min(axis=1)
    assert nearest.shape == (1000,)
    assert np.median(nearest) < 0.01


def check_readme_commands(printed):
    assert ["Evaluations  100 " in printed[0], "Evaluations  150 " in printed[1]] == [True, True]
    # The second command paid only the difference.
    assert Path("out/beam/journal.jsonl").read_text().count('"x":') == 150
    assert ["150 of 150 done" in printed[2], "The best in deflection" in printed[4]] == [True, True]
    assert "Choose a design" in Path("out/beam/report.html").read_text(encoding="utf-8")
    assert "nsga2" in Path("out/compare/report.html").read_text(encoding="utf-8")


if __name__ == "__main__":
    import jdfo

    readme = sys.argv[1]
    assert Path(jdfo.__file__).is_relative_to(sys.prefix), f"{jdfo.__file__} is not the installed jdfo"
    assert Path(jdfo.__file__).with_name("py.typed").exists()
    check_readme_python(run_python(readme))
    check_readme_commands(run_commands(readme, with_clone=False))
    print(f"The README works with {jdfo.__file__}.")
