"""Draw the pictures of the README and the manual, into docs/."""

import numpy as np
from matplotlib.figure import Figure

import jdfo
from reporting import ROOT


def fronts() -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    problem = jdfo.problems.get("ZDT3")
    left.scatter(*problem.true_front().T, s=42, color="#c4c4c4", linewidths=0, label="True front")
    for solver, label, colour in ("auto", "auto", "#14427a"), ("nsga2", "NSGA-II", "#e8710a"):
        left.scatter(*jdfo.minimize(problem, solver, budget=500).f.T, s=14, color=colour, label=label)
    left.set(title="ZDT3 with 30 variables, after 500 evaluations", xlabel="f1", ylabel="f2", axisbelow=True)
    left.grid(color="0.92")
    left.legend(fontsize="small")
    result = jdfo.minimize(jdfo.problems.get("CAM2"), "multiglods", budget=20_000)
    jdfo.plot.front(result, title="CAM2's three fronts, by MultiGLODS", ax=right)
    return figure


def continuation() -> Figure:
    problem = jdfo.problems.get("thesis/4.17-outside")
    result = jdfo.minimize(problem, jdfo.Continuation(spacing=0.4), budget=500, x0=[1.5, -0.5])
    nodes, seen = result.f, result.history
    figure = Figure(figsize=(8, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2)
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    left.fill(circle.real, circle.imag, color="0.9", label="infeasible")
    right.plot(*problem.true_front().T, color="0.6", linewidth=1, label="true front", zorder=0)
    for axes, name, every, best in (left, "x", seen.x, result.x), (right, "f", seen.f, nodes):
        axes.scatter(*every.T, s=14, color="tab:orange", marker="x", linewidths=0.8, label="evaluated")
        axes.scatter(*best.T, s=16, color="tab:blue", label="returned")
        axes.scatter(*every[0], s=90, color="black", marker="*", label="start")
        axes.set(xlabel=f"{name}1", ylabel=f"{name}2", aspect="equal", adjustable="datalim")
    left.set_title("Variables")
    right.set_title(f"Objectives, after {result.evaluations} evaluations")
    left.legend(frameon=False, loc="upper left", fontsize="small")
    right.legend(frameon=False, fontsize="small")
    return figure


if __name__ == "__main__":
    fronts().savefig(ROOT / "docs" / "fronts.png", dpi=110)
    continuation().savefig(ROOT / "docs" / "solvers" / "continuation.png", dpi=110)
