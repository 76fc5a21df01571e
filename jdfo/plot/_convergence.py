"""The picture of one or several runs' progress."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from jdfo.plot._inputs import check_labels, check_true_front
from jdfo.plot._results import all_runs, read_groups
from jdfo.plot._traces import check_directions, check_histories, read_trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def convergence(
    result: Any,
    *,
    true_front: Any = None,
    title: str | None = None,
    labels: Iterable[str] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw the hypervolume of the feasible points found so far against the evaluations.

    All results share one scale: each objective runs from 0 to 1 on the true front, or else on the joint
    front of all runs, and the reference point is 1.1. The hypervolume is divided by that of the true front
    and all runs together, so it is at most 1. With more than three objectives it is an estimate, to about 1%.
    One objective gives the best feasible value so far instead, in the user's units and sign.

    Known points count from evaluation 0. Where a result has estimated means, these are used. The x axis is
    logarithmic beyond 200 evaluations, and then starts shortly before the first hypervolume above 0.

    Args:
        result: A `Result`. For several, a dict from label to result, or a list; each gets a colour, a marker
            and a legend entry. A list as a dict's value, such as one solver's seeds, gives the median and a
            band between the quartiles, in which a run that ended early keeps its last value.
        true_front: Points, `(k, m)`, that set the scale. For one objective, a line at the optimum.
        title: Shown as written, never read as mathtext, as are the dict's labels.
        labels: One name for each objective, as for `front`. Only that of a single objective is shown.
        ax: Where to draw. By default a new figure, which pyplot does not know of.

    Returns:
        The Matplotlib figure. Its `savefig` writes it to a file.

    Raises:
        InputError: If a result has no history, the results differ in their objectives, or an argument does
            not fit the number of objectives.

    Warns:
        UserWarning: If no installed font has some character of the title or of a label.

    Examples:
        >>> import jdfo
        >>> problem = jdfo.problems.get("SP1")
        >>> result = jdfo.minimize(problem, "dms", budget=300)
        >>> evaluations, ratio = jdfo.plot.convergence(result).axes[0].lines[0].get_data()
        >>> int(evaluations[-1]), float(ratio[-1])
        (300, 1.0)
        >>> runs = jdfo.minimize_many(problem, "dms", budget=300, x0=[[0, 0], [4, 1], [2, 5]])
        >>> figure = jdfo.plot.convergence({"Default start": result, "Other starts": runs})
    """
    groups = read_groups(result)
    runs = all_runs(groups)
    check_histories(runs)
    traces = [[read_trace(run) for run in group.runs] for group in groups]
    check_directions(runs, [trace for own in traces for trace in own])
    true_front, names = check_true_front(true_front, runs[0].objectives), check_labels(labels, runs)

    from jdfo.plot import _axes, _legend, _lines, _texts

    shown_names = names if len(names) == 1 else [""] * len(names)
    heading, names, groups, fallbacks = _texts.drawable_texts(title, shown_names, groups)
    axes = _axes.new_axes(1) if ax is None else _axes.check_axes(ax, "convergence", is_3d=False)
    _lines.progress_chart(axes, groups, traces, true_front=true_front, names=names, beside=ax is None)
    if title is not None:
        axes.set_title(heading, **_axes.PLAIN_TEXT)
    fallbacks.apply(axes)
    if ax is None:
        _legend.make_room_beside(axes)
    fallbacks.warn()
    return axes.figure.figure  # the root, should `ax` lie in a subfigure
