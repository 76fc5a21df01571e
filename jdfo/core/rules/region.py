"""What is known, before a run, of the region that the rules leave."""

from typing import Any

from jdfo.core.rules.rules import Rules
from jdfo.jaxutils.tree import pytree, static


@pytree
class Region:
    """The rules, and what a sample of the points that meet them shows.

    Attributes:
        anchor: A point near the middle of the region, `(N,)`, in the user's units.
        low: With `high`, a box of codes around the region. Where the region is not much narrower than the
            problem's box, the sides are infinite.
        high: See `low`.
        depth: For each row of the rules, the most by which any point was inside it. An equality has 0.
    """

    anchor: Any
    low: Any
    high: Any
    depth: Any
    rules: Rules = static()
