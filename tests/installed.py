"""Check jdfo as others install it, in a new environment outside the clone.

wheel    Build a wheel, install it, and run the README.
git      Install from the clone's git URL, and run the README.
lowest   Install the lowest versions that pyproject.toml allows, and run pytest with any further words.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def lowest_versions():
    """Of what users install. The tools of the tests may be as new as those allow."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    requirements = project["dependencies"] + project["optional-dependencies"]["dask"]
    return [re.sub(r">=([\d.]+).*", r"==\1", requirement) for requirement in requirements]


def copy_of_sources(folder):
    """Building in the clone would leave build/ there, whose stale files can get into a later wheel."""
    shutil.copytree(ROOT / "jdfo", folder / "jdfo", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, folder)
    return folder


def check(kind, words, folder):
    venv.create(folder / "venv", with_pip=True)
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    environment["PIP_DISABLE_PIP_VERSION_CHECK"] = "1"

    def python(*arguments, cwd=folder, **more):
        subprocess.run([folder / "venv/bin/python", *arguments], cwd=cwd, env=environment | more, check=True)

    if kind == "git":
        python("-m", "pip", "install", "--quiet", f"git+{ROOT.as_uri()}")
    else:
        python("-m", "pip", "wheel", "--quiet", "--no-deps", copy_of_sources(folder / "sources"))
        (wheel,) = folder.glob("*.whl")
        wanted = [f"{wheel}[test]", *lowest_versions()] if kind == "lowest" else [wheel]
        python("-m", "pip", "install", "--quiet", *wanted)
    if kind == "lowest":
        python("-m", "pip", "freeze")
        python("-m", "pytest", "-q", "-n", "auto", "-m", "not thorough", *words, cwd=ROOT)
        return
    (home := folder / "home").mkdir()
    for file in ROOT / "README.md", ROOT / "tests" / "pages.py":
        shutil.copy(file, home)
    python("pages.py", "README.md", cwd=home, XDG_CACHE_HOME=str(folder / "cache"))


if __name__ == "__main__":
    if sys.argv[1:2] not in (["wheel"], ["git"], ["lowest"]):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as temporary:
        check(sys.argv[1], sys.argv[2:], Path(temporary).resolve())
