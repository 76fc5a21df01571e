"""`jdfo sweep` and `jdfo report`. tests/sweep holds the rest."""

import shlex
import shutil
from pathlib import Path

from jdfo.sweep._report._figures import figure_specs
from tests.sweep.small import SMALL_TOML, results
from tests.sweep.test_population import SAMPLES
from tests.sweep.test_report import table


def test_from_a_config_to_a_report(run, monkeypatch):
    monkeypatch.setattr("jdfo.sweep._report._build.figure_specs", lambda _: [])  # tests/sweep draws them
    Path("my $study.toml").write_text(SMALL_TOML)
    done = run("sweep", "my $study.toml")
    assert (done.status, len(results("out/my $study"))) == (0, 4)
    assert "4 of 4 runs" in done.err
    done = run(*shlex.split(done.out.splitlines()[-1].partition("jdfo ")[2]))
    assert done.status == 0
    assert "dms/SP1" in Path("out/my $study/report.html").read_text(encoding="utf-8")


def test_the_flags_for_a_paper(run, refusal, monkeypatch):
    def attainment_only(analysis):
        return [spec for spec in figure_specs(analysis) if spec.name.startswith("attainment")]

    monkeypatch.setattr("jdfo.sweep._report._build.figure_specs", attainment_only)
    folder = shutil.copytree(SAMPLES / "format-2", Path("s"))
    flags = "--indicator igd+ --score population --subset 3 --against NSGA2 --attainment"
    assert run("report", "s", *flags.split()).status == 0
    assert table(folder, "scoring") == [
        {"indicator": "igd_plus", "score": "population", "subset": "3", "budget": "60", "against": "nsga2"}
    ]
    assert len(list(folder.glob("figures/attainment-*.pdf"))) == 1
    assert "Unknown indicator 'r2'" in refusal("report", "s", "--indicator", "r2")
    assert "--subset is for a sweep" in refusal("report", ".", "--subset", "0")


def test_failed_runs_are_summed_up_and_set_the_status(run):
    Path("c.toml").write_text(SMALL_TOML.replace('"dms"', '"dms", "glods"'))
    done = run("sweep", "c.toml", "--out", "here", "--workers", "1")
    assert done.status == 1
    assert "4 runs failed" in done.out
    assert "glods on dms/BK1, and 3 more: GLODS takes at most 1 objective" in done.out


def test_refusals(refusal):
    Path("c.toml").write_text(SMALL_TOML)
    assert "Cannot read d.toml" in refusal("sweep", "d.toml")
    assert "Did you mean '--dask'" in refusal("sweep", "c.toml", "--dsk", "local")
    assert "workers must be at least 1" in refusal("sweep", "c.toml", "--workers", "0")
    assert "with its unit" in refusal("sweep", "c.toml", "--memory", "8")
    assert "this sweep has none" in refusal("sweep", "c.toml", "--cocopp")
    assert "has no sweep.json" in refusal("report", ".")
