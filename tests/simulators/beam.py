"""A small problem with named variables and outputs, for the tests of what is stored and read."""

import numpy as np

import jdfo
from jdfo.simulators.known_points.known import read_known

DENSITY = {"steel": 7.8, "oak, dried": 0.7, "=foam": 0.1, "mean": 2.0, "#8": 3.0, "007": 4.0}
VARIABLES = {
    "material": jdfo.Choice(list(DENSITY)),
    "d": jdfo.Real(0.1, 1, step=0.1),
    "D": jdfo.Real(1, 100, log=True),
    "mix": jdfo.Real(0, 1, shape=2),
}
NOTES = ["", "nan", 'a "thin", wall\nof oak', "-1 left", "max", "Größe"]


def beam(x):
    mass, position = DENSITY[x["material"]] * x["d"] * x["D"], list(DENSITY).index(x["material"])
    return {
        "mass": mass,
        "sag": 1 / mass + x["mix"][0],
        "stress": np.nan if x["material"] == "=foam" else 300 * x["mix"][1],
        "heat": np.inf if x["material"] == "steel" else x["d"] + x["mix"][1],
        "status": ("running", "failed", "fine")[position % 3],
        "note": NOTES[position],
        "ok": 0.0,
    }


def problem(fun=beam, **changes):
    usual = {"variables": VARIABLES, "objectives": ["mass", "sag"], "limits": {"stress": (None, 250)}}
    return jdfo.BlackBox(fun, **usual | {"name": "beam"} | changes)


def designs():
    """One for each material."""
    return [
        {"material": name, "d": (i + 2) / 10, "D": 3.0 * (i + 1), "mix": np.array([i / 7, 1 - i / 9])}
        for i, name in enumerate(DENSITY)
    ]


def known(source, box=None):
    """The points that the problem takes from the source, and the note on the others."""
    box = box or problem()
    return read_known(source, box, box._counts)


def assert_same_table(a, b):
    assert list(a) == list(b)
    for name in a:
        np.testing.assert_array_equal(a[name], b[name], name)
