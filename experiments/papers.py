"""What the papers' experiments share: their configs, their quick mode, and profiles over the 100 problems."""

import argparse
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import jdfo
from reporting import REFERENCE_POINT, ROOT

# Problems of one shape, so that each solver compiles once.
QUICK = {"problems": ["dms/SP1", "dms/Far1", "dms/MOP3"], "budget": 300}
# The final fronts of several runs, by solver or by problem.
Fronts = dict[str, list[np.ndarray]]


def parse(
    description: str | None, name: str, words: Sequence[str] | None, **flags: str
) -> argparse.Namespace:
    """`flags` are a script's own switches, with their help."""
    parser = argparse.ArgumentParser(description=description)
    for flag, text in flags.items():
        parser.add_argument(f"--{flag}", action="store_true", help=text)
    parser.add_argument("--quick", action="store_true", help="a few short runs, to see that it works")
    parser.add_argument("--out", type=Path, help=f"the folder to fill (default: out/papers/{name})")
    arguments = parser.parse_args(words)
    arguments.out = arguments.out or ROOT / "out" / "papers" / f"{name}{'-quick' * arguments.quick}"
    return arguments


def config(name: str) -> dict[str, Any]:
    return tomllib.loads((ROOT / "configs" / "papers" / f"{name}.toml").read_text(encoding="utf-8"))


def solver_of(entry: dict[str, Any]) -> jdfo.Solver:
    """From a table of a config. TOML has no None, so "none" stands for it."""
    options = {key: None if value == "none" else value for key, value in entry.items() if key != "label"}
    return jdfo.solvers.get(options.pop("name"), **options)


def run_sweep(names: Sequence[str], folder: Path, quick: bool) -> jdfo.sweep.Sweep:
    """Run the configs into one folder. Runs that it already holds are not repeated."""
    for settings in map(config, names):
        if quick:
            settings |= QUICK | {"seeds": min(settings.get("seeds", 1), 2)}
        jdfo.sweep.run(settings, folder, progress=not quick)
    return jdfo.sweep.load(folder)


def runs_on(sweep: jdfo.sweep.Sweep, problem: str) -> dict[str, list[jdfo.sweep.Run]]:
    """By solver, leaving out any that refuses the problem, as BiMADS does with three objectives."""
    runs = {solver: sweep.select(solver, problem) for solver in sweep.solvers}
    return {solver: own for solver, own in runs.items() if any(run.status != "failed" for run in own)}


def spread(measure: Callable[..., float], groups: Sequence[Sequence[np.ndarray]], **how: Any) -> list[float]:
    """Each group's mean Γ or Δ, unscaled, between the extremes of all the fronts together."""
    joint = jdfo.metrics.Normalisation.of(*(front for group in groups for front in group))
    return [np.mean([measure(f, (joint.ideal, joint.nadir), **how) for f in group]) for group in groups]


def volumes(groups: Sequence[Sequence[np.ndarray]]) -> list[float]:
    """Each group's mean hypervolume, as a share of that of all the fronts together."""
    every = [front for group in groups for front in group]
    scaled, reference = jdfo.metrics.Normalisation.of(*every), [REFERENCE_POINT] * every[0].shape[1]
    joint = jdfo.metrics.hypervolume(scaled(np.vstack(every)), reference)
    return [
        np.mean([jdfo.metrics.hypervolume(scaled(f), reference) for f in group]) / joint for group in groups
    ]


def inverse(scores: Any) -> np.ndarray:
    """Costs from scores, for which higher is better. A score of 0 becomes a failure."""
    with np.errstate(divide="ignore"):
        return 1 / np.asarray(scores, float)


def shares_within(costs: Any, factor: float = 1) -> np.ndarray:
    """Each solver's performance profile at `factor`. At 1 that is how often it is best, ties included."""
    profile = jdfo.metrics.performance_profile(costs)
    return profile.share[:, np.searchsorted(profile.x, factor * (1 + 1e-9), side="right") - 1]


def percentages(shares: Any) -> str:
    return ", ".join(f"{100 * share:.0f}" for share in shares)


def draw_profiles(path: Path, panels: dict[str, tuple[Sequence[str], jdfo.metrics.Profile]]) -> None:
    """A panel for each title, with a line for each name. A profile that begins at 0 counts evaluations."""
    from matplotlib.figure import Figure

    columns = min(len(panels), 4)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(2.9 * columns, 2.6 * rows), layout="constrained")
    colours: dict[str, str] = {}
    for place, (title, (names, (x, shares))) in enumerate(panels.items(), 1):
        axes, counts = figure.add_subplot(rows, columns, place), x[0] == 0
        end = max(x[-1], 1) if counts else 100
        for name, share in zip(names, shares, strict=True):
            colour = colours.setdefault(name, f"C{len(colours)}")
            axes.step([*x, max(end, x[-1])], [*share, share[-1]], where="post", color=colour, label=name)
        axes.set(xscale="linear" if counts else "log", xlim=(x[0], end), ylim=(0, 1.02))
        axes.set(xlabel="Evaluations" if counts else "Factor from the best", ylabel="Share of problems")
        axes.set_title(title, fontsize="medium")
        axes.legend(fontsize="x-small", loc="upper left" if counts else "lower right")
    figure.savefig(path, dpi=100)
    print(f"\nThe profiles are in {path}.")
