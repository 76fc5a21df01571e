"""`jdfo status` and the report on a run: their speed, how well the verdict predicts, and a picture.

The parts `speed` and `picture` need Playwright, and Chromium on the PATH.
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import jdfo
from jdfo.drivers.report.convergence import convergence
from peer_problems import PROBLEMS, random_start, score
from reporting import ROOT, in_processes, print_table, run_parts, verdict
from timing import seconds

VARIABLES = 30
# By the number of evaluations: the most seconds for the status and for the report, and the most megabytes.
TARGETS = {500: (0.5, 3, np.inf), 100_000: (np.inf, 20, 15)}
SOLVERS, BUDGETS = ("auto", "nsga2"), (100, 500, 2000)
NOTICEABLE_GAIN = 0.01  # in the hypervolume ratio
SLOW_CALL_SECONDS, SLOW_CALLS = 0.05, 400


def dtlz2(x: np.ndarray, m: int) -> np.ndarray:
    """For rows of points. It fails in a tenth of the box."""
    angles, ones = x[:, : m - 1] * np.pi / 2, np.ones((len(x), 1))
    sphere = np.hstack([ones, np.cos(angles).cumprod(axis=1)]) * np.hstack([np.sin(angles), ones])
    return np.where(
        x[:, -1:] > 0.9, np.nan, sphere * (1 + np.sum((x[:, m - 1 :] - 0.5) ** 2, axis=1))[:, None]
    )


def problem(m: int) -> jdfo.BlackBox:
    return jdfo.BlackBox(partial(dtlz2, m=m), [0] * VARIABLES, [1] * VARIABLES, objectives=m, vectorized=True)


def command(*words: Any) -> None:
    subprocess.run([sys.executable, "-m", "jdfo", *map(str, words)], capture_output=True, check=True)


@contextmanager
def browser_page(**settings: Any) -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        yield browser.new_context(offline=True, **settings).new_page()


def page_seconds(path: Path) -> tuple[float, float]:
    """To open the page, and for the slowest of several changes to be painted."""
    painted = """async (changes) => {
        const started = performance.now();
        change(changes, true);
        await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
        return (performance.now() - started) / 1000;
    }"""
    with browser_page(viewport={"width": 1400, "height": 1000}) as page:
        opening = seconds(partial(page.goto, path.as_uri()))
        times = [page.evaluate(painted, each) for each in ({"selected": 5}, {"scope": 3}, {"zoom": "all"})]
        page.evaluate("view.limits.get('column f1').high = 0.5")
        return opening, max(*times, page.evaluate(painted, {}))


def speed(rounds: range) -> None:
    """Whole processes. A journal without its snapshot is read line by line, as a running job's is."""
    rows = []
    for budget, m in ((budget, m) for budget in TARGETS for m in (2, 3, 8)):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            result = jdfo.minimize(problem(m), "nsga2", budget=budget, journal=folder / "journal.jsonl")
            shutil.copy(folder / "journal.jsonl", folder / "alone.jsonl")
            status, report = (
                max(
                    statistics.median(seconds(partial(command, word, source)) for _ in rounds)
                    for source in (folder, folder / "alone.jsonl")
                )
                for word in ("status", "report")
            )
            figures = status, report, (folder / "report.html").stat().st_size / 1e6
            met = verdict(all(np.less(figures, TARGETS[budget])))
            times = page_seconds(folder / "report.html")
        rows.append(
            [
                f"{budget:,}",
                str(m),
                f"{len(result.f):,}",
                *(f"{each:.2f}" for each in (*figures, *times)),
                met,
            ]
        )
    header = [
        "Evaluations",
        "Objectives",
        "Front",
        "Status, s",
        "Report, s",
        "MB",
        "Opening, s",
        "A change, s",
        "",
    ]
    print_table("The slower of a run's folder and its journal alone", header, rows)


def busy(x: np.ndarray) -> np.ndarray:
    """It takes the processor's time, not the clock's, so that it would feel a rival for its core."""
    end = time.process_time() + SLOW_CALL_SECONDS
    while time.process_time() < end:
        pass
    return dtlz2(x[None], 2)[0]


def watching(rounds: range) -> None:
    """A run's time and history, alone and under `jdfo report --watch`."""
    box, ratios, are_equal = jdfo.BlackBox(busy, [0] * 6, [1] * 6, objectives=2), [], []
    jdfo.minimize(box, "dms", budget=2)
    for seed in rounds:
        with tempfile.TemporaryDirectory() as alone, tempfile.TemporaryDirectory() as watched:
            solve = partial(jdfo.minimize, box, "dms", budget=SLOW_CALLS, seed=seed)
            plain = seconds(partial(solve, journal=f"{alone}/journal.jsonl"))
            words = [sys.executable, "-m", "jdfo", "report", watched, "--watch"]
            with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as watcher:
                ratios.append(seconds(partial(solve, journal=f"{watched}/journal.jsonl")) / plain)
            same = np.array_equal(jdfo.load(alone).history.x, jdfo.load(watched).history.x)
            are_equal.append(same and watcher.returncode == 0)
    print(f"\nThe time when watched over that alone: median {np.median(ratios):.3f}, worst {max(ratios):.3f}")
    print(f"The runs are equal: {all(are_equal)}")


def verdicts_on(name: str, seeds: range) -> list[tuple[str, float]]:
    """Each run's verdict, and the hypervolume ratio that twice its budget then gains."""
    found = []
    for solver, seed, budget in ((s, k, b) for s in SOLVERS for k in seeds for b in BUDGETS):
        solve = partial(jdfo.minimize, PROBLEMS[name], solver, seed=seed, x0=random_start(name, seed))
        short, long = solve(budget=budget), solve(budget=2 * budget)
        before, after = (score(name, each.history.f, each.history.g) for each in (short, long))
        # A run that is still far from the true front scores 0 both times, whatever it gains.
        found += [(convergence(short).verdict, after - before)] * bool(after > 0)
    return found


def verdicts(seeds: range) -> None:
    gains = defaultdict(list)
    for found in in_processes(partial(verdicts_on, seeds=seeds), PROBLEMS):
        for judged, gain in found:
            gains[judged].append(gain)
    rows = [
        [
            judged,
            str(len(each)),
            f"{np.median(each):.4f}",
            f"{np.mean(np.greater(each, NOTICEABLE_GAIN)):.0%}",
        ]
        for judged, each in sorted(gains.items(), key=lambda item: -np.median(item[1]))
    ]
    header = ["Verdict", "Runs", "Median gain", f"Runs that gain over {NOTICEABLE_GAIN}"]
    print_table("What twice the budget gains, in the hypervolume ratio", header, rows)


def picture(_: range) -> None:
    """The top of the page for the example of a truss, with a limit set."""
    with (
        tempfile.TemporaryDirectory() as folder,
        browser_page(viewport={"width": 1280, "height": 1000}) as page,
    ):
        command(
            "solve", ROOT / "examples/truss/problem.toml", "--budget", 200, "--workers", 2, "--out", folder
        )
        page.goto(Path(folder, "report.html").as_uri())
        page.get_by_label("Greatest mass (kg)").fill("900")
        page.keyboard.press("Enter")
        page.evaluate("document.activeElement.blur(); scrollTo(0, 0)")
        height = page.evaluate("byId('parallel').getBoundingClientRect().bottom")
        area = {"x": 0, "y": 0, "width": 1280, "height": height}
        page.screenshot(path=ROOT / "docs/report.png", full_page=True, clip=area)


if __name__ == "__main__":
    run_parts(__doc__, [speed, watching, verdicts, picture], [speed, watching, verdicts], seeds=3)
