"""MultiGLODS, and GLODS as its case of one objective."""

from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import dominates
from jdfo.core.errors import InputError
from jdfo.core.fold import best
from jdfo.core.gate import Setting, Trials
from jdfo.core.options import configurable, number, one_of, size, switch
from jdfo.core.problem import Counts
from jdfo.core.state import Front
from jdfo.parts import sampling
from jdfo.parts.barrier import Admitted
from jdfo.solvers.direct._neighbourhoods import Neighbourhoods, Rules
from jdfo.solvers.direct._search_poll import EXPLORE, POLL, SEARCH_KEY, START, Cycle, SearchPoll


@configurable
class MultiGLODS(SearchPoll):
    """MultiGLODS."""

    capacity: int = size(default=2048, minimum=2)
    step: float | None = number(default=None, above=0)  # type: ignore[assignment]
    radius: float | None = number(default=None, above=0)
    min_step: float = number(default=1e-6, least=0)
    sampler: str = one_of(*sampling.SAMPLERS, default="sobol")
    search_size: int | None = size(default=None)
    trigger: str = one_of("failures", "steps", default="failures")
    patience: float = number(default=3.0, least=1)
    order: str = one_of("step", "best", "alternate", default="alternate")
    persist: bool = switch(default=True)

    _PAPER: ClassVar[dict[str, Any]] = {
        "scale": False, "cache": False, "capacity": 8192, "start": "line", "min_step": 1e-3, "order": "step",
        "project": False, "combine": False, "persist": False,
    }  # fmt: skip

    def _first_step(self, setting: Setting) -> Array:
        if self.step is not None:
            return jnp.asarray(self.step)
        n = setting.space.n
        share = n if self.paper else min(2.0 ** np.floor(np.log2(n)).item() / 32, 0.5)
        usual = share * jnp.max(setting.space.width)
        return usual if self.radius is None else jnp.minimum(usual, self.radius)

    def _first_radius(self, setting: Setting) -> Array:
        return jnp.maximum(self._first_step(setting), 0 if self.radius is None else self.radius)

    def _empty_list(self, setting: Setting) -> Neighbourhoods:
        space = setting.space
        return Neighbourhoods.empty(self.capacity, space.n, setting.counts.objectives, space.dtype)

    def _merge(self, setting: Setting, cycle: Cycle, trials: Trials, admitted: Admitted) -> tuple[Cycle, Array]:
        centre, points = cycle.centre, cycle.points
        polled = (cycle.stage >= POLL) & ~admitted.arrived
        lattice = self.globalization == "lattice"
        rules = Rules(
            first_step=self._first_step(setting),
            first_radius=self._first_radius(setting),
            poll_step=jnp.where(polled, centre.step, 0),
            centre=centre.stamp,
            forcing=None if lattice else self._margin(jnp.ones_like(centre.step), trials, admitted),
            resolution=setting.space.resolution,
            ties=self._ties(),
        )
        # A poll point that loses to its centre matters only if it dominates an active point.
        values = admitted.f.T
        merges = jnp.any(points.active & dominates(values[:, :, None], points.f[:, None, :]), axis=1)
        offered = admitted.mask & (merges | ~(polled & dominates(centre.f, values)))
        cycle = replace(cycle, points=points.merge(trials.x, admitted.f, offered, rules))
        return cycle, jnp.any(cycle.is_new & cycle.points.active)

    def _ties(self) -> bool:
        return self.paper

    def _update_steps(self, setting: Setting, cycle: Cycle, success: Array) -> Cycle:
        points: Neighbourhoods = cycle.points
        grows = cycle.is_new & points.active & (cycle.stage > EXPLORE)
        shrinks = cycle.is_centre & (cycle.stage == POLL) & (points.clock == cycle.opened)
        step = jnp.where(grows, self._expanded(setting, points.step), points.step)
        step = jnp.where(shrinks, step * self.contraction, step)
        return replace(cycle, points=replace(points, step=step, radius=jnp.maximum(points.radius, step)))

    def _select(self, setting: Setting, cycle: Cycle, large_enough: Array) -> tuple[Array, Array]:
        points: Neighbourhoods = cycle.points
        keys = [points.step, -points.stamp]
        if self.order == "alternate":
            keys.insert(0, points.leading & (cycle.stages % 2 == 0))
        if self.order == "best":
            keys = [-points.f[0], -points.stamp] if len(points.f) == 1 else [points.leading, *keys]
        slot = best(large_enough & points.active, *keys)
        return slot, points.x.data.at[:, slot].get(mode="clip")

    def _search_size(self, setting: Setting) -> int:
        return self.search_size or setting.space.n

    def _search_due(self, setting: Setting, cycle: Cycle, large_enough: Array) -> Array:
        unconverged = jnp.sum(large_enough & cycle.points.active)
        due = cycle.failed_polls >= self.patience if self.trigger == "failures" else unconverged <= 1
        return jnp.where(unconverged > 0, due & (cycle.stage != START), self.persist)

    def _search(self, setting: Setting, cycle: Cycle, seeking: Array) -> Array:
        space, count = setting.space, self._search_size(setting)
        key, drawn = setting.key(SEARCH_KEY), cycle.searches * count
        unit = sampling.sample(self.sampler, key, drawn, (count, space.n), space.dtype, scramble=not self.paper)
        return space.from_unit_cube(unit)

    def _front(self, method: Cycle) -> Front:
        points: Neighbourhoods = method.points
        return Front(points.x.data.T, points.f.T, points.leading)

    def _local_candidates(self, setting: Setting, method: Cycle) -> tuple[Front, Array]:
        points: Neighbourhoods = method.points
        usual = replace(self, paper=False, step=None, radius=None)._first_step(setting)
        reach = jnp.minimum(self._first_radius(setting), usual)
        return Front(points.x.data.T, points.f.T, points.active & (points.step <= reach / 4)), reach


@configurable
class GLODS(MultiGLODS):
    """GLODS."""

    expansion: float = number(default=2.0, least=1)
    min_step: float = number(default=1e-8, least=0)
    trigger: str = one_of("failures", "steps", default="failures")
    order: str = one_of("step", "best", "alternate", default="alternate")

    _PAPER: ClassVar[dict[str, Any]] = MultiGLODS._PAPER | {
        "step": 1.0, "min_step": 1e-8, "order": "best", "poll": "opportunistic", "trigger": "steps",
    }  # fmt: skip

    def _ties(self) -> bool:
        return False

    def _check(self, counts: Counts) -> None:
        if counts.objectives > 1:
            raise InputError(
                f"solver 'glods' takes one objective, and this problem has {counts.objectives}. Use 'multiglods'."
            )
