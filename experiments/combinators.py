"""A chain of NSGA-II and continuation beside each of them alone, with all the seeds in one `vmap`.

The problem needs both. A Rastrigin term makes many local fronts, on which continuation stays. The global
Pareto set is a curve that is parallel to no axis, which NSGA-II covers only roughly.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jdfo
from reporting import REFERENCE_POINT, print_table, run_parts

BUDGET, N = 4000, 8
_MULTIMODAL = 3  # the last variables


def objectives(x: Array) -> Array:
    position, curved, rough = x[0], x[1:-_MULTIMODAL], x[-_MULTIMODAL:] - 0.3
    curve = 0.5 + 0.4 * jnp.sin(3 * jnp.pi * position + jnp.arange(len(curved)))
    distance = 4 * jnp.sum((curved - curve) ** 2) + jnp.sum(
        4 * rough**2 + (1 - jnp.cos(10 * jnp.pi * rough)) / 2
    )
    return jnp.stack([position**2, (1 - position) ** 2]) + distance


PROBLEM = jdfo.Problem(objectives, np.zeros(N), np.ones(N))
FRONT_VOLUME = REFERENCE_POINT**2 - 1 / 6  # the front is sqrt(f1) + sqrt(f2) = 1
MEMBERS = {"nsga2": jdfo.NSGA2(population=40), "continuation": jdfo.Continuation()}


def ratios(seeds: range) -> dict[str, np.ndarray]:
    """Each solver is a chain here, so that all are scored by an archive of one size."""

    def of(members: list[jdfo.Solver]) -> np.ndarray:
        def ratio(seed: Array) -> Array:
            front = solver.front(solver.run(PROBLEM, jax.random.key(seed), budget=BUDGET))
            return jdfo.metrics.masked.hypervolume(front.f, front.mask, [REFERENCE_POINT] * 2) / FRONT_VOLUME

        solver = jdfo.Chain(members)
        with jax.enable_x64(True):
            return np.asarray(jax.jit(jax.vmap(ratio))(np.array(seeds)))

    return {name: of([member]) for name, member in MEMBERS.items()} | {"chain": of([*MEMBERS.values()])}


def chain(seeds: range) -> None:
    rows = [
        [name, *(f"{q:.3f}" for q in np.quantile(each, [0, 0.5, 1]))] for name, each in ratios(seeds).items()
    ]
    print_table(
        f"Hypervolume ratios after {BUDGET:,} evaluations", ["Solver", "Worst", "Median", "Best"], rows
    )


if __name__ == "__main__":
    run_parts(__doc__, [chain], seeds=32)
