"""The picture of a result."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from jdfo.plot._inputs import ResultLike, check_fronts, check_labels, check_true_front

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def front(
    result: ResultLike,
    *,
    true_front: Any = None,
    title: str | None = None,
    labels: Iterable[str] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw a result's front, and each local front in a colour of its own.

    Two or three objectives give a scatter plot, and more give parallel coordinates. One gives the best
    feasible value so far against the evaluations, with the optima marked where they were found.

    Args:
        result: A `Result`, or any object whose `fronts` lists objects with `x` and `f`, the global one first.
        true_front: Points, `(k, m)`, to draw faintly behind.
        title: Shown as written, never read as mathtext.
        labels: One name for each objective, likewise. By default the problem's own, or `f1`, `f2` and so on.
        ax: Where to draw; for three objectives it needs `projection="3d"`. By default a new figure, which
            pyplot does not know of.

    Returns:
        The Matplotlib figure. Its `savefig` writes it to a file.

    Raises:
        InputError: If an argument does not fit the number of objectives.

    Warns:
        UserWarning: If no installed font has some character of `title` or `labels`.

    Examples:
        >>> import jdfo
        >>> problem = jdfo.problems.get("SP1")
        >>> result = jdfo.minimize(problem, "dms", budget=300)
        >>> figure = jdfo.plot.front(result, true_front=problem.true_front(), labels=["cost", "mass"])
        >>> figure.axes[0].get_xlabel()
        'cost'
    """
    fronts = check_fronts(result)
    objectives = fronts[0].shape[1]
    true_front, names = check_true_front(true_front, objectives), check_labels(labels, objectives, result)

    from jdfo.plot import _axes, _charts, _fonts, _series

    heading = "" if title is None else _axes.printable(title, width=64)
    fallbacks = _fonts.fallbacks_for("".join([heading, *names]))
    heading, *names = map(fallbacks.drawable, [heading, *names])
    axes = _axes.new_axes(objectives) if ax is None else _axes.check_axes(ax, objectives)
    series = _series.front_series(fronts, true_front)
    if objectives == 1:
        _charts.convergence(axes, series, names[0], result)
    elif objectives <= 3:
        _charts.scatter(axes, series, names)
    else:
        _charts.parallel_coordinates(axes, series, names)
    _axes.add_legend(axes, series, beside=ax is None)
    if not len(fronts[0]):
        _axes.add_empty_notice(axes, blank=not series)
    if title is not None:
        axes.set_title(heading, **_axes.PLAIN_TEXT)
    fallbacks.apply(axes)
    fallbacks.warn()
    return axes.figure.figure  # the root, should `ax` lie in a subfigure
