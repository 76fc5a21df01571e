"""Fifteen problems of the RE suite (Tanabe and Ishibuchi, Applied Soft Computing 89, 2020), and their score.

They have 2 to 7 variables and 2 to 6 objectives, and come from jmetalpy 1.10. Some differ there from the
authors' code, so the references are those of long runs, and a score can exceed 1 by a little. The peers'
scores were measured on these versions, which the catalogue's suite "re" therefore cannot replace.
"""

import logging

import moocore
import numpy as np

import jdfo
from peer_problems import Reference
from reporting import REFERENCE_POINT

_MAX_EXACT_OBJECTIVES, _VOLUME_SAMPLES = 5, 20_000

REFERENCES = {
    "RE21": Reference((1237.841423, 0.002761423749), (2886.36956, 0.04), 0.8888601),
    "RE22": Reference((5.88, 0.0), (362.7808448, 180.01547), 0.7640473),
    "RE23": Reference((470.111, 0.0), (8798.673876, 1288669.617), 0.6055086),
    "RE24": Reference((60.5, 0.0), (481.7837178, 44.28190476), 1.1713698),
    "RE25": Reference((0.03759134924, 0.0), (0.4039720317, 2224669.442), 1.0811760),
    "RE31": Reference(
        (5.537319188e-05, 0.3333333333, 0.0), (503.6075364, 8246211.251, 19359919.75), 1.3309990
    ),
    "RE32": Reference((0.01020549687, 0.00043904, 0.0), (35.52246189, 17561.6, 425062976.6), 1.3306255),
    "RE33": Reference((-0.721525, 1.139072039, 0.0), (5.3067, 8.837289765, 33078.29902), 1.3137978),
    "RE34": Reference((1661.707822, 6.1428, 0.0394), (1695.200203, 10.7454, 0.264), 1.0521176),
    "RE35": Reference((2352.346111, 694.2335875, 0.0), (6839.349242, 1695.963877, 397.3589273), 1.3045590),
    "RE36": Reference((0.002333333333, 12.0, 0.0), (5.931, 39.0, 0.3557206752), 0.8015928),
    "RE37": Reference((0.008893413911, 0.004880000011, -0.4315), (1.002, 1.102773994, 1.0965), 0.9125463),
    "RE41": Reference((3.76, 3.34, 10.751125, 0.020674), (48.50001, 4.72, 13.515, 29.59843), 0.7893788),
    "RE42": Reference(
        (-2756.259098, 3962.557773, 1947.880821, 497002.8275),
        (-401.8993612, 14879.2637, 12002.09943, 497011.8507),
        0.9119053,
    ),
    "RE61": Reference(
        (63840.2774, 30.0, 285346.8965, 183749.9671, 7.222222222, 1964.413945),
        (83060.744, 1350.0, 2853468.965, 16027735.33, 357850.0, 75045.64176),
        1.2197746,
    ),
}
# At each budget: the best of NOMAD, pymoo's NSGA-II, Optuna's TPE and GPSampler, and random search. They were
# measured once, with the same score and one to three seeds, and are not run again here.
BEST_PEER = {
    "RE21": (0.933, 0.975, 0.920, 0.948, 0.972),
    "RE22": (0.701, 0.850, 0.878, 0.938, 0.955),
    "RE23": (0.000, 0.000, 0.410, 0.756, 0.985),
    "RE24": (0.958, 0.968, 0.990, 0.993, 0.997),
    "RE25": (0.917, 0.917, 0.962, 0.997, 1.000),
    "RE31": (0.975, 0.980, 0.999, 0.999, 1.000),
    "RE32": (0.989, 0.995, 0.996, 0.999, 0.999),
    "RE33": (0.832, 0.851, 0.872, 0.993, 0.998),
    "RE34": (0.926, 0.978, 0.926, 0.940, 0.975),
    "RE35": (0.979, 0.987, 0.972, 0.985, 0.994),
    "RE36": (0.786, 0.872, 0.891, 0.797, 0.980),
    "RE37": (0.872, 0.913, 0.882, 0.940, 0.973),
    "RE41": (0.608, 0.371, 0.663, 0.700, 0.810),
    "RE42": (0.783, 0.525, 0.595, 0.728, 0.898),
    "RE61": (0.504, 0.755, 0.838, 0.946, 0.927),
}
# GPSampler's own, at 25 and 50 evaluations. It did not get so far in 45 s where there is none.
OPTUNA_GP = {
    "RE21": (0.933, 0.975),
    "RE22": (0.482, 0.482),
    "RE23": (0.000, 0.000),
    "RE24": (0.841, 0.937),
    "RE25": (0.812, 0.837),
    "RE31": (0.876, 0.924),
    "RE32": (0.985, 0.991),
    "RE33": (0.832, 0.851),
    "RE34": (0.926, 0.978),
    "RE35": (0.979, 0.987),
    "RE36": (0.786, 0.872),
    "RE37": (0.872, 0.913),
    "RE41": (0.608, np.nan),
    "RE42": (0.783, np.nan),
    "RE61": (np.nan, np.nan),
}


def black_box(name: str) -> jdfo.BlackBox:
    from jmetal.problem.multiobjective import re

    logging.getLogger("jmetal").setLevel(logging.ERROR)
    problem = getattr(re, name)()

    def fun(x: np.ndarray) -> list[float]:
        solution = problem.create_solution()
        solution.variables = x.tolist()
        with np.errstate(all="ignore"):
            return list(problem.evaluate(solution).objectives)

    bounds = problem.lower_bound, problem.upper_bound
    return jdfo.BlackBox(fun, *bounds, objectives=problem.number_of_objectives(), name=name)


def score(name: str, f: np.ndarray) -> float:
    """The hypervolume ratio of the rows that are finite."""
    ideal, nadir, best = REFERENCES[name]
    scaled = (f - ideal) / np.subtract(nadir, ideal)
    scaled, reference = scaled[np.all(scaled < REFERENCE_POINT, axis=1)], [REFERENCE_POINT] * len(ideal)
    if not len(scaled):
        return 0.0
    if len(ideal) <= _MAX_EXACT_OBJECTIVES:
        return float(moocore.hypervolume(scaled, ref=reference)) / best
    return (
        float(moocore.hv_approx(moocore.filter_dominated(scaled), reference, nsamples=_VOLUME_SAMPLES)) / best
    )
