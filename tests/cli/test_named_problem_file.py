"""Problem files with choices, limits, rules, decks and a solver's options."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest

import jdfo
from jdfo.cli import _starts
from jdfo.cli._console import print_message
from jdfo.drivers import problem_file_settings as settings
from jdfo.simulators.problem_files.problem_file import read_problem_file
from jdfo.simulators.problem_identity import identity_of

FILE = """command = ["./simulate"]
variables = [
    { name = "material", choices = ["steel", "oak", "7075"] },
    { name = "bolt", choices = [6, 8, 10], ordered = true },
    { name = "wall", lower = 1, upper = 10, step = 0.5 },
    { name = "rate", lower = 1e-5, upper = 1e5, log = true },
    { name = "ribs", lower = 1.5, upper = 9, step = 2, type = "integer" },
    { name = "mix", lower = 0, upper = [1, 2], shape = 2 },
]
objectives = [{ name = "mass", upper = 10 }, { name = "stiffness", sense = "max" }]
constraints = [
    { name = "stress", lower = -5, upper = 250 },
    "buckling",
    { name = "balance", type = "equality" },
]
outputs = ["heat", "Stress", "mass", "-", "stiffness", "buckling", "balance"]
"""
PLAIN = """command = ["./simulate", "-q"]
variables = [{ name = "a", lower = -2, upper = 2 }, { name = "b", lower = 0, upper = 3, type = "integer" }]
objectives = ["cost", "mass"]
constraints = [{ name = "gap", type = "equality" }, "stress"]
outputs = ["stress", "-", "mass", "gap", "cost"]
"""
# What stored sweeps and journals hold for it.
RELEASED_TEXT = (
    "(['simulate', '-q'], Reader(roles=('g', 'extra', 'f', 'h', 'f'), places=(4, 2, 0, 3), markers=(1e+20,)))"
)
RELEASED_PARTS = {"the command": "a6321f6ad5c91a15", "the outputs": "ac0273dd1c1957c8"}


def read(text):
    Path("p.toml").write_text(text, encoding="utf-8")
    return read_problem_file(Path("p.toml"))


def test_the_file_says_what_python_says():
    starts = '[["oak", 8, 1.5, 1, 4, [0, 2]], { material = 7075, bolt = 6.0, wall = 1, rate = 1, ribs = 2, '
    file = read(f"{FILE}stochastic = true\nstarts = {starts}mix = [1, 1] }}]")
    variables = {
        "material": jdfo.Choice(["steel", "oak", "7075"]),
        "bolt": jdfo.Choice([6, 8, 10], ordered=True),
        "wall": jdfo.Real(1, 10, step=0.5),
        "rate": jdfo.Real(1e-5, 1e5, log=True),
        "ribs": jdfo.Real(2, 8, step=2),
        "mix": jdfo.Real(0, [1, 2]),
    }
    same = jdfo.Program(
        "./simulate", variables=variables, objectives=["mass", "stiffness"], maximize=["stiffness"],
        limits={"stress": (-5, 250), "buckling": (None, 0), "balance": (0, 0), "mass": (None, 10)},
        outputs="heat stress mass - stiffness buckling balance", stochastic=True, name="p",
    )  # fmt: skip
    np.testing.assert_equal(vars(file.program), vars(same))
    assert file.run["x0"] == [[1, 8, 1.5, 1, 4, 0, 2], [2, 6, 1, 1, 2, 1, 1]]


def test_a_file_without_newer_keys_keeps_the_identity_that_was_released():
    program = read(PLAIN + "[options]\npaper = true").program
    assert (program._variables, program._named) == (None, None)
    assert program._columns == ("a", "b", "cost", "mass", "stress", "gap")
    assert program.fun.identity() == RELEASED_TEXT
    assert identity_of(program).parts.items() >= RELEASED_PARTS.items()


def test_a_recorded_output_may_become_a_constraint_and_get_a_limit():
    recorded = PLAIN.replace(', "stress"]', "]")
    limited = PLAIN.replace(', "stress"]', ', { name = "stress", upper = 250 }]')
    identities = [identity_of(read(text).program) for text in (recorded, PLAIN, limited)]
    assert [new.changes_since(old).certain for old in identities for new in identities] == [[]] * 9
    swapped = read(limited.replace('"stress", "-", "mass"', '"mass", "-", "stress"')).program
    assert "the position of mass" in identity_of(swapped).changes_since(identities[1]).certain


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"7075"', '"oak"', "line 3, variables, entry 1, choices: .* duplicate choice 'oak'"),
        ('"7075"', '"mild steel"', "line 2, variables: 'mild steel', a choice of material, is not one word"),
        ('"7075"', "[1]", "line 3, .*Expected a list of texts or numbers"),
        ("ordered = true", "lower = 6", "line 4, variables, entry 2, lower: bolt has choices"),
        ("step = 0.5", "step = 50", "line 5, .*wall = .*step is larger than the range"),
        ("lower = 1e-5", "lower = 0", "line 6, .*rate = .*log=True needs finite bounds above 0"),
        ("log = true", 'log = "yes"', "line 6, .*Expected true or false"),
        ("step = 2", "step = 0.5", "line 7, .*only a whole step"),
        ("shape = 2", "shape = 3", "line 8, .*mix = .*do not fit"),
        ("shape = 2", "shape = [100000, 100000]", "line 8, .*more than 100,000 entries"),
        ("lower = -5", "lower = 500", "line 12, .*No value of stress is between"),
        ('"equality"', '"equality", upper = 1', "line 14, .*give lower and upper the same value"),
        ('"Stress"', '"stres"', "line 16, outputs, entry 2: Unknown output 'stres'. Did you mean 'stress'"),
        ('"-"', '"Heat"', "line 16, outputs: heat must be listed once"),
        ("", 'require = [\n"wall <= bolt",\n"wal > 1"]\n', "line 3, require, entry 2: .*Did you mean 'wall'"),
        ("", "require = [1]\n", "line 1, .*Expected a rule in quotes"),
        ("", 'stochastic = "no"\n', "line 1, stochastic: stochastic must be"),
        ("", 'template = "absent"\n', "line 1, template: Cannot read"),
        ("", "results = 3\n", "line 1, results: results must name a file"),
        ("", 'results = "r"\nblock_size = 2\n', "line 2, block_size: block_size must be 1"),
        ("", 'copy_files = ["absent"]\n', "line 1, copy_files: .*there is no absent"),
        ("", 'starts = ["ash", 6, 1, 1, 2, 0, 0]\n', "line 1, .*Unknown choice of material 'ash'"),
        ("", "starts = [1, 6, 1, 1, 2, 0, 0]\n", "Unknown choice of material '1'"),
        ("", 'starts = ["oak", 6, 1.2, 1, 2, 0, 0]\n', "line 1, starts: wall = 1.2 is not on a step"),
        ("", 'starts = ["oak", 6]\n', "2 values, for 7 variables"),
        ("", "options = { bach = 2 }\n", "line 1, options, bach: Unknown Auto option 'bach'. Did you mean"),
        ("", "options = 3\n", "line 1, options: Expected a table"),
        ("outputs =", "[options]\noutputs =", "line 17, .*Move it above the line"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_refused_with_its_line(old, new, message):
    with pytest.raises(jdfo.InputError, match=message):
        settings.solver_with("auto", read(FILE.replace(old, new, 1)).options, {})


def test_flags_override_the_options_and_another_solver_does_without_them(capsys):
    options = '[options]\nCapacity = 64\npaper = true\ncentres = "none"'
    named, unnamed = read(f'{PLAIN}solver = "DMS"\n{options}'), read(PLAIN + options)
    solver = settings.solver_with("dms", settings.file_options(named, "dms", print_message), {"capacity": 32})
    assert repr(solver) == repr(jdfo.DMS(capacity=32, paper=True, centres=None))
    assert list(settings.file_options(unnamed, "nsga2", print_message)) == ["capacity", "paper", "centres"]
    assert (capsys.readouterr().err, settings.file_options(named, "nsga2", print_message)) == ("", {})
    assert "options are for DMS, so nsga2 runs without them" in capsys.readouterr().err


def test_a_start_on_the_command_line_has_labels():
    variables = {"grade": jdfo.Choice(["2", "1", "oak (dry), sawn"]), "bolt": jdfo.Choice([6, 8])}
    problem = jdfo.BlackBox(None, variables=variables, objectives=1)
    texts = "1,8", "[2, 6.0]", '"Oak (dry), sawn",6'
    assert [_starts.start(text, problem) for text in texts] == [[1, 8], [0, 6], [2, 6]]
    for text, message in ("0,6", "Unknown choice of grade '0'"), ("1", "one for each of grade, bolt"):
        with pytest.raises(jdfo.InputError, match=message):
            _starts.start(text, problem)


@pytest.mark.thorough
def test_a_rule_alone_keeps_the_outputs_positional_and_an_empty_region_names_its_line():
    assert read(PLAIN + 'require = "a <= b"').program._columns == read(PLAIN).program._columns
    with pytest.raises(jdfo.InputError, match=r"line 6, require: .*a >= 1 \+ b"):
        read(PLAIN + 'require = ["a >= 1 + b", "b >= 2"]')


MODEL = """BEGIN { FS = " = " } { v[$1] = $2 } END {
    k = v["material"] == "mild steel" ? 4 : 1
    printf "{\\"mass\\": %g, \\"sag\\": %g, \\"note\\": \\"=%s\\"}", v["wall"] * (k + 2) / 3 ,
        12 / v["wall"] / k, v["material"] > "result.json"
}"""
DECK = f"""command = ["awk", {json.dumps(MODEL)}, "beam.inp"]
template = "beam.inp.template"
results = "result.json"
own_folder = "calls"
variables = [
    {{ name = "material", choices = ["mild steel", "oak"] }},
    {{ name = "wall", lower = 1, upper = 4, step = 1 }},
]
objectives = ["mass", {{ name = "sag", upper = 6 }}]
solver = "dms"
options = {{ capacity = 64 }}
"""


@pytest.mark.thorough
def test_a_deck_runs_to_tables_with_labels_records_and_numbers(run):
    Path("beam.inp.template").write_text("material = {{ material }}\nwall = {{ wall }}\n")
    Path("p.toml").write_text(DECK)
    done = run("solve", "p.toml", "--budget=8", "--x0", "oak,3")
    assert (done.status, done.err, "capacity=64" in done.out) == (0, "", True)
    history, front = (pandas.read_csv(f"out/p/{name}.csv") for name in ("history", "front"))
    assert list(history) == ["material", "wall", "mass", "sag", "note", "evaluation", "ok", "reason"]
    assert history.iloc[0].tolist()[:5] == ["oak", 3, 3, 4, "'=oak"]
    assert (history.evaluation.tolist(), history.evaluation.dtype) == ([*range(1, 9)], int)
    assert (front.material.tolist(), front.wall.tolist()) == (["mild steel"] * 4, [1, 2, 3, 4])
    assert Path(f"calls/{front.evaluation[2]:06}/beam.inp").read_text() == "material = mild steel\nwall = 3\n"


@pytest.mark.thorough
def test_a_run_resumes_with_its_records_and_numbers_and_goes_on_after_a_limit_changes(run):
    Path("beam.inp.template").write_text("material = {{ material }}\nwall = {{ wall }}\n")
    earlier = pandas.DataFrame()
    for budget, limit in (3, 6), (5, 6), (8, 2):
        Path("p.toml").write_text(DECK.replace("upper = 6", f"upper = {limit}"))
        done = run("solve", "p.toml", f"--budget={budget}")
        assert (done.status, "new run" in done.err) == (0, False)
        history, front = (pandas.read_csv(f"out/p/{name}.csv") for name in ("history", "front"))
        if limit == 6:
            assert history.evaluation.tolist() == [*range(1, budget + 1)]
            assert earlier.empty or history[: len(earlier)].equals(earlier)
        for row in pandas.concat([history, front]).itertuples():
            deck = Path(f"calls/{row.evaluation:06}/beam.inp").read_text()
            assert deck == f"material = {row.material}\nwall = {row.wall:g}\n"
            assert row.note == f"'={row.material}"
        earlier = history
    decks = [path.read_text() for path in Path("calls").glob("*/beam.inp")]
    assert len(decks) == len(set(decks)) == 8
    assert (front.material.tolist(), front.wall.tolist()) == (["mild steel"] * 3, [2, 3, 4])
