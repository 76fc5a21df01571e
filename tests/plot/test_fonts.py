"""Names in scripts that Matplotlib's font lacks. Any warning that a test does not expect fails it."""

import sys

import pytest

import jdfo
from jdfo.cli._picture import BackgroundPlotter
from tests.plot.fonts import RARE, RARER, installed
from tests.plot.runs import run_of
from tests.plot.test_front import random_fronts, rendered, solved


@pytest.mark.parametrize("objectives", [1, 3, 4])
def test_missing_characters_give_one_warning(objectives):
    with pytest.warns(UserWarning, match=f"characters {RARER} {' '.join(RARE)}, .*Install.*Noto") as caught:
        rendered(
            jdfo.plot.front(
                solved(*random_fronts(objectives, 1)), title=f"é{RARER}", labels=[RARE] * objectives
            )
        )
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("draw", [jdfo.plot.front, jdfo.plot.pairwise, jdfo.plot.convergence])
def test_a_result_s_label_gets_fonts_too(draw, tmp_path):
    with installed(tmp_path, "Rare"), pytest.warns(UserWarning, match=f"characters {RARER},") as caught:
        ax = rendered(draw({RARE + RARER: run_of([[1, 2]])}))
    assert "Rare" in ax.get_legend().get_texts()[0].get_fontfamily()
    assert [warning.filename for warning in caught] == [__file__]


def test_a_font_installed_later_is_used(tmp_path, caplog):
    with installed(tmp_path, "Medium", weight=500):
        ax = rendered(jdfo.plot.front(solved(*random_fronts(4, 1)), title=RARE, labels=["a", "b", "c", RARE]))
        assert (
            ax.title.get_fontfamily() == ax.get_xticklabels()[3].get_fontfamily() == ["sans-serif", "Medium"]
        )
        assert not caplog.records
        with pytest.warns(UserWarning, match=f"characters {RARER},"):
            jdfo.plot.front(solved([[1, 2]]), title=RARE + RARER)


def test_names_that_the_font_has_need_no_search(monkeypatch):
    monkeypatch.delattr("matplotlib.font_manager.findSystemFonts")
    ax = rendered(jdfo.plot.front(solved([[1, 2]]), labels=["ёж", "Δ"]))
    assert ax.xaxis.label.get_fontfamily() == ["sans-serif"]


@pytest.mark.parametrize("in_child", [False, True])
def test_the_command_s_picture_warns_once(monkeypatch, capsys, in_child):
    with monkeypatch.context() as patch:
        if in_child:
            patch.delitem(sys.modules, "matplotlib")
        plotter = BackgroundPlotter().__enter__()
    if in_child:
        monkeypatch.delattr("jdfo.cli._picture._render_png")
    try:
        plotter.submit({"result": solved([[1, 2]]), "title": RARE, "labels": [RARE, "mass"]})
        assert plotter.png().endswith(b"IEND\xaeB`\x82")
    finally:
        plotter.__exit__()
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"jdfo: warning: No installed font has the characters {' '.join(RARE)},")
