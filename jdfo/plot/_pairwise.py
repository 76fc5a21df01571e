"""The picture of fronts in every pair of objectives."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from jdfo.core.errors import InputError
from jdfo.core.formatting import counted
from jdfo.plot._inputs import check_labels, check_true_front
from jdfo.plot._results import all_runs, read_groups

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_OBJECTIVES = 10  # 45 panels; more cannot be read on a page


def pairwise(
    result: Any, *, true_front: Any = None, title: str | None = None, labels: Iterable[str] | None = None
) -> "Figure":
    """Draw a scatter plot of the front for every pair of objectives.

    Two objectives give one panel, and three give three in a row. There, a single front is coloured by the
    objective that each panel leaves out. Four to ten give a lower triangle of panels with shared axes.
    Local fronts and several results are drawn as in `front`.

    Args:
        result: A `Result`, a `Front`, `Points`, an array `(k, m)`, or a dict or list of them, as for `front`.
        true_front: Points, `(k, m)`, to draw faintly behind.
        title: Shown as written, never read as mathtext.
        labels: One name for each objective, likewise. By default the problem's own, or `f1`, `f2` and so on.

    Returns:
        A new Matplotlib figure, which pyplot does not know of. Its `axes` start with the panels, row by row.

    Raises:
        InputError: If there is one objective or more than ten, or an argument does not fit their number.

    Warns:
        UserWarning: If no installed font has some character of the title or of a label.

    Examples:
        >>> import jdfo
        >>> points = jdfo.problems.get("DTLZ2").true_front()
        >>> figure = jdfo.plot.pairwise(points, labels=["cost", "mass", "drag"])
        >>> [(ax.get_xlabel(), ax.get_ylabel()) for ax in figure.axes[:3]]
        [('cost', 'mass'), ('cost', 'drag'), ('mass', 'drag')]
    """
    groups = read_groups(result)
    runs = all_runs(groups)
    objectives = runs[0].objectives
    _check_objectives(objectives)
    true_front, names = check_true_front(true_front, objectives), check_labels(labels, runs)

    from jdfo.plot import _axes, _panels, _series, _texts

    heading, names, groups, fallbacks = _texts.drawable_texts(title, names, groups)
    figure = _panels.pair_panels(_series.front_series(groups, true_front), groups, names)
    if title is not None:
        figure.suptitle(heading, **_axes.PLAIN_TEXT)
    fallbacks.apply(figure)
    _panels.make_room_for_legend(figure, objectives)
    fallbacks.warn()
    return figure


def _check_objectives(objectives: int) -> None:
    if 2 <= objectives <= _MAX_OBJECTIVES:
        return
    remedy = "Use jdfo.plot.convergence or jdfo.plot.front."
    if objectives > _MAX_OBJECTIVES:
        remedy = "Use jdfo.plot.front for parallel coordinates, or pass some columns, as in result.f[:, :4]."
    raise InputError(
        f"result has {counted(objectives, 'objective')}, and pairwise draws 2 to {_MAX_OBJECTIVES}. {remedy}"
    )
