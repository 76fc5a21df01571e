"""The picture of one or several fronts."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from jdfo.plot._inputs import check_labels, check_true_front
from jdfo.plot._results import all_runs, read_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def front(
    result: Any,
    *,
    true_front: Any = None,
    title: str | None = None,
    labels: Iterable[str] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw a result's front, and each local front in a colour of its own.

    Two or three objectives give a scatter plot, and more give parallel coordinates. One gives the best
    feasible value so far against the evaluations, with the optima marked where they were found.

    Several results each get a colour, a marker and a legend entry, and their local fronts are paler.

    Args:
        result: A `Result`, or any object whose `fronts` lists objects with `x` and `f`, the global one first.
            Or a `Front`, of which the masked rows are drawn; `Points`; or an array `(k, m)`. For several,
            a dict from label to any of these, a list, or a vmapped `Front`. A list as a dict's value, such
            as one solver's seeds, is drawn in one colour. Labels are shown as written.
        true_front: Points, `(k, m)`, to draw faintly behind.
        title: Shown as written, never read as mathtext.
        labels: One name for each objective, likewise. By default the problem's own, or `f1`, `f2` and so on.
        ax: Where to draw; for three objectives it needs `projection="3d"`. By default a new figure, which
            pyplot does not know of.

    Returns:
        The Matplotlib figure. Its `savefig` writes it to a file.

    Raises:
        InputError: If `result` has none of these forms, or an argument does not fit the number of objectives.

    Warns:
        UserWarning: If no installed font has some character of the title or of a label.

    Examples:
        >>> import jdfo
        >>> problem = jdfo.problems.get("SP1")
        >>> result = jdfo.minimize(problem, "dms", budget=300)
        >>> figure = jdfo.plot.front(result, true_front=problem.true_front(), labels=["cost", "mass"])
        >>> figure.axes[0].get_xlabel()
        'cost'
        >>> figure = jdfo.plot.front({"DMS": result, "Last year": [[1.0, 4.0], [3.0, 1.5]]})
        >>> [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
        ['DMS', 'Last year']
    """
    groups = read_groups(result)
    runs = all_runs(groups)
    objectives = runs[0].objectives
    true_front, names = check_true_front(true_front, objectives), check_labels(labels, runs)

    from jdfo.plot import _axes, _charts, _legend, _series, _texts

    heading, names, groups, fallbacks = _texts.drawable_texts(title, names, groups)
    if ax is None:
        axes = _axes.new_axes(objectives)
    else:
        axes = _axes.check_axes(ax, f"{objectives} objectives", is_3d=objectives == 3)
    series = _series.front_series(groups, true_front)
    if objectives == 1:
        _charts.optima(axes, series, names[0], runs)
    elif objectives <= 3:
        _charts.scatter(axes, series, names)
    else:
        _charts.parallel_coordinates(axes, series, names)
    _legend.add_legend(axes, _legend.front_entries(series, groups), beside=ax is None)
    if not any(len(run.fronts[0]) for run in runs):
        _axes.add_notice(axes, _axes.EMPTY_FRONT, blank=not series)
    if title is not None:
        axes.set_title(heading, **_axes.PLAIN_TEXT)
    fallbacks.apply(axes)
    if ax is None:
        _legend.make_room_beside(axes)
    fallbacks.warn()
    return axes.figure.figure  # the root, should `ax` lie in a subfigure
