"""Writing the report on a run: one HTML file with its data, its script and the plotting library."""

import datetime
import functools
import json
import os
import secrets
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jdfo import __version__
from jdfo.core.errors import InputError
from jdfo.core.formatting import counted, duration
from jdfo.drivers.results.result import Result
from jdfo.files.writing import write_text

if TYPE_CHECKING:
    import jinja2

REPORT = "report.html"
_GENERATOR = "jdfo run report"
_TEMPLATES = Path(__file__).parent / "templates"
_SCRIPTS = ("common.js", "scatter.js", "parallel.js", "panels.js", "main.js")


def write_report(result: Result, path: str | os.PathLike[str], following: bool | None = None) -> Path:
    """An open page that is `following` the run reads each new version from `updates_of(path)`.

    False writes the last version, which ends that. None leaves such a page alone.
    """
    if not isinstance(path, str | os.PathLike) or not Path(path).name or os.path.isdir(path):
        raise InputError(f"path must be a file's path, such as {REPORT!r}, not {path!r}.")
    from plotly.offline import get_plotlyjs

    from jdfo.drivers.report.sections import sections

    file, (shown, data) = Path(path).expanduser(), sections(result)
    written = datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M:%S %Z")
    body = _template("body.html").render(**shown, following=following, written=written, version=__version__)
    data |= {"updates": updates_of(file).name if following else None, "stamp": secrets.token_hex(8)}
    content = _as_json(data)
    page = _template("report.html").render(
        title=result._facts.title, generator=_GENERATOR, body=body, data=content, plotly=get_plotlyjs(),
        style=(_TEMPLATES / "report.css").read_text("utf-8"),
        script="\n".join((_TEMPLATES / name).read_text("utf-8") for name in _SCRIPTS),
    )  # fmt: skip
    if following is not None:
        write_text(updates_of(file), f"jdfoUpdate({_as_json(body)}, {content});\n")
    write_text(file, page)
    return file


def updates_of(page: Path) -> Path:
    """A page that is opened from a disk can load a script beside it, but no other file."""
    return page.with_name(f".{page.name}.js")


def is_report(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return f'content="{_GENERATOR}"'.encode() in file.read(512)
    except OSError:
        return False


def replaceable_report(folder: Path, name: str = REPORT) -> Path:
    """The folder's report, unless a file of that name is something else."""
    if os.path.lexists(path := folder / name) and not is_report(path):
        raise InputError(
            f"{path} is not a run's report, so it is kept. Move it, or give another folder with --out."
        )
    return path


def _as_json(value: Any) -> str:
    """Without `<`, so that no text can end the script that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


@functools.cache
def _template(name: str) -> "jinja2.Template":
    import jinja2

    from jdfo.drivers.report.convergence import percent

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES), autoescape=True, undefined=jinja2.StrictUndefined,
        trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    environment.filters |= {
        "counted": counted,
        "duration": duration,
        "percent": percent,
        "whole": "{:,}".format,
    }
    return environment.get_template(name)
