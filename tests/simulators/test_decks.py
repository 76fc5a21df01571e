"""Programs in the user's own terms: variables, templates, result files and kept folders."""

import os
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import jdfo
from jdfo.simulators.problem_identity import identity_of, is_deliberate

VARIABLES = {
    "material": jdfo.Choice(["steel", "oak"]),
    "wall": jdfo.Real(0.1, 2, step=0.1),
    "ribs": jdfo.Integer(0, 40),
}
DESIGN = {"material": "oak", "wall": 0.1 + 0.2, "ribs": 3}
EVERY_NAME = "{{ material }} {{ wall }} {{ ribs }}\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def shell(script, **options):
    return jdfo.Program(
        ["sh", "-c", script, "sh"], **{"variables": VARIABLES, "objectives": ["mass"]} | options
    )


def templated(content, script="echo 1", name="deck.inp.template", **options):
    return shell(script, template=write(name, content), **options)


def deck(content, values, **options):
    return templated(content, **options).fun.files.templates[0].deck(values)


def test_the_input_file_has_labels_exact_steps_and_whole_numbers():
    more = {"bolt": jdfo.Choice([6, 8.5]), "bays": jdfo.Real(0, 9, step=3), "mix": jdfo.Real(0, 1, shape=2)}
    program = shell('cp "$1" seen; echo 1 calm', variables=VARIABLES | more, outputs=["mass", "state"])
    assert program.fun(DESIGN | {"bolt": 6, "bays": 6, "mix": [1, 1 / 3]}) == {"mass": 1, "state": "calm"}
    assert Path("seen").read_text() == "oak 0.3 3 6 6 1.0 0.3333333333333333\n"
    with pytest.raises(jdfo.InputError, match=r"x has 0\.25 for wall"):
        shell("echo 1").fun([0, 0.25, 3])


def test_a_label_with_a_space_needs_a_template_and_never_reaches_a_shell():
    variables = {"material": jdfo.Choice(["oak", "a b; touch $(echo run)"])}
    with pytest.raises(jdfo.InputError, match=r"is not one word.*or use a template"):
        shell("echo 1", variables=variables)
    program = templated("m = {{material}}\nmass = 1", "cat deck.inp", variables=variables, results="stdout")
    assert program.fun([1])["m"] == "a b; touch $(echo run)"
    with pytest.raises(jdfo.InputError, match="line 2: This is a shell script"):
        templated("#!/usr/bin/env bash\nsolve {{ material }}", variables=variables)
    job = write("job", "solve {{ material }}")
    with pytest.raises(jdfo.InputError, match="This is a shell script"):
        jdfo.Program("bash -e ./job", variables=variables, outputs="OBJ", template=job)
    with pytest.raises(jdfo.InputError, match="Values never go on the command line"):
        shell("solve {{ material }}")


def test_formats_and_the_decks_own_syntax():
    own = "$x ${y} %s {0} #c {{1, 2.5e3}} {{1,2},{3,4}} {% if %} \\1\n"
    text = '{{material:6s}}|{{ Wall:10.4f }}|{{ ribs:03d }}|{{ wall:.2E }}|{{{ wall }}}|{{ "{{" }} a }}\n'
    expected = "oak   |    0.3000|003|3.00E-01|{0.3}|{{ a }}\n"
    assert deck(own + text, ["oak", 0.3, 3]).decode() == own + expected


def test_a_width_alone_gives_the_most_digits_that_fit():
    variables = {"a:b": jdfo.Real(-1e9, 1e9, shape=4)}
    text = "".join(f"{{{{ a:b[{i}]:8 }}}}" for i in range(4))
    assert (
        deck(text, [1 / 3, 2.0, -123456789.0, 1e-5], variables=variables)
        == b"0.333333     2.0-1.2e+081.00e-05"
    )


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "mark"),
    [("utf-8", ""), ("utf-8", "\ufeff"), ("cp1252", ""), ("utf-16-le", "\ufeff"), ("utf-16-be", "\ufeff")],
)
def test_a_deck_keeps_its_encoding_and_line_ends(encoding, mark, newline):
    text = f"{mark}Höhe in °{newline}{{{{ größe }}}}{newline}"
    filled = deck(text.encode(encoding), ["Föhre"], variables={"größe": jdfo.Choice(["Föhre", "oak"])})
    assert filled == text.replace("{{ größe }}", "Föhre").encode(encoding)


def test_bytes_of_an_unknown_encoding_are_kept():
    comment = "板厚＝、".encode("shift-jis") + b"\x81\x8d\n"
    assert deck(comment + EVERY_NAME.encode(), ["oak", 0.3, 3]) == comment + b"oak 0.3 3\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("{{ wal }}", "line 2: Unknown placeholder 'wal'. Did you mean 'wall'"),
        ("{{ 2 * wall }}", "Unknown placeholder '2 \\* wall'"),
        ("{{ wall.__class__ }}", "Unknown placeholder"),
        ("{{ wall }", "line 2: {{ wall } is not closed"),
        ("{{ wall:F10.4 }}", "no valid format"),
        ("{{ wall:5d }}", "no valid format"),
        ("{{ material:8.2f }}", "no valid format for a value such as 'steel'"),
        ("{{ material:4s }}", "steel does not fit the 4 characters"),
        ("{{ ribs:4.2f }}", "40.00 does not fit"),
        ("{{ wall:4.0f }}", "writes both 0.1 and 0.2 as 0"),
    ],
)
def test_a_mistake_in_a_template_is_refused_with_its_line(line, message):
    with pytest.raises(jdfo.InputError, match=message):
        templated(EVERY_NAME + line)


def test_what_would_silently_give_wrong_decks_is_refused():
    with pytest.raises(jdfo.InputError, match="No template uses material, ribs"):
        templated("{{ wall }}")
    with pytest.raises(jdfo.InputError, match=r"writes 1e-06 as 0\.0000"):
        templated("{{ rate:.4f }}", variables={"rate": jdfo.Real(1e-6, 1, log=True)})
    with pytest.raises(jdfo.InputError, match=r"names the template a\.tpl\. Name the filled deck, a\."):
        jdfo.Program(["cat", "a.tpl"], [0], [1], outputs="OBJ", template=write("a.tpl", "{{ x1 }}"))
    with pytest.raises(RuntimeError, match=r"1234\.5 does not fit the 5 characters"):
        templated("{{ a:5.1f }}", variables={"a": jdfo.Real(0, None)}).fun([1234.5])


def test_a_call_has_its_decks_copies_and_links_where_the_folder_has_them():
    for name in "case/mesh", "case/result.txt", "a.inc", "b.inc", "big":
        write(name, "mass = 99\n")
    write("run.sh", "#!/bin/sh\ncat case/deck > case/result.txt; echo ribs = {{ ribs }} $# > a.inc\n")
    os.chmod("run.sh", 0o555)
    program = jdfo.Program(
        ["run.sh", "case/deck"], variables=VARIABLES, objectives=["mass"], results="case/result.txt",
        template=["run.sh", write("case/deck", "mass = {{ wall }}\nwood = {{ material }}")],
        copy_files=["case", "*.inc"], link_files="big", own_folder="calls",
    )  # fmt: skip
    assert pickle.loads(pickle.dumps(program.fun))(DESIGN) == {"mass": 0.3, "wood": "oak", "evaluation": 1}
    call = Path("calls/000001")
    assert (call / "a.inc").read_text() == "ribs = 3 1\n"
    assert [(call / name).is_symlink() for name in ("big", "b.inc", "case/mesh")] == [True, False, False]
    assert {Path(name).read_text() for name in ("a.inc", "case/result.txt", call / "case/mesh")} == {
        "mass = 99\n"
    }
    assert "{{ wall }}" in Path("case/deck").read_text()


def test_a_result_file_from_before_is_never_read():
    write("case/result.txt", "mass = 99")
    program = shell("touch reslt.txt", results="case/result.txt", copy_files="case")
    with pytest.raises(RuntimeError, match=r"wrote no case/result.txt .*only reslt.txt \(.* is not read"):
        program.fun(DESIGN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_result_file_may_have_any_common_encoding(encoding):
    write("made", "Höhe = 1.5D0 m\r\nmass = 2 °C\r\n".encode(encoding))
    program = shell("cp made out", results="out", link_files="made", objectives=["Höhe", "mass"])
    assert program.fun(DESIGN) == {"Höhe": 1.5, "mass": 2}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"copy_files": "nothing*"}, "there is no nothing"),
        ({"copy_files": "."}, "whole folder"),
        ({"copy_files": "case", "own_folder": "case/calls"}, "holds the folders of the calls"),
        ({"link_files": "case", "results": "case/out"}, "every call would use the same file"),
        ({"link_files": "stdout.txt"}, "a file that jdfo uses"),
        ({"template": "absent"}, "Cannot read"),
        ({"template": {"../deck": "case/deck"}}, "must name a file inside"),
        ({"template": "case/deck", "results": "case/deck"}, "also the name of a deck"),
        ({"template": 3}, "template must be a path"),
    ],
)
def test_files_that_would_collide_are_refused(options, message):
    write("case/deck", EVERY_NAME), write("stdout.txt", "")
    with pytest.raises(jdfo.InputError, match=message):
        shell("echo 1", **options)


def numbers(outcomes):
    return [outcome.record["evaluation"] for outcome in outcomes]


def test_kept_folders_are_numbered_through_blocks_retries_and_later_runs():
    script = 'while read x; do [ $x = 2 ] && echo ERROR || echo $x; done < "$1"'
    fun = jdfo.Program(
        ["sh", "-c", script, "sh"], [0], [9], integer=True, outputs="OBJ", own_folder="calls"
    ).fun
    outcomes = fun.evaluate(None, np.array([[1.0], [2], [3]]), retries=2)
    assert (numbers(outcomes), [each.ok for each in outcomes]) == ([1, 2, 3], [True, False, True])
    inputs = {path.parent.name: path.read_text() for path in Path("calls").glob("*/input.txt")}
    assert inputs == {"000001-000003": "1\n2\n3\n", "000002-try1": "2\n", "000002": "2\n"}
    shutil.rmtree("calls/000001-000003")
    with ThreadPoolExecutor(4) as pool:
        later = numbers(pool.map(lambda x: fun.evaluate(None, np.array([[x]]))[0], [5.0, 6, 7, 8]))
    assert sorted(later) == [4, 5, 6, 7]
    assert [Path(f"calls/{each:06.0f}/input.txt").read_text() for each in later] == [
        "5\n",
        "6\n",
        "7\n",
        "8\n",
    ]
    os.remove("calls/.last-number")
    assert numbers(fun.evaluate(None, np.array([[1.0]]))) == [8]


def changes(old, new):
    return identity_of(new).changes_since(old).certain


def test_an_output_may_change_its_role_but_not_its_position():
    before = identity_of(shell("run", outputs=["mass", "heat", "-"]))
    promoted = shell("run", objectives=["heat", "mass"], limits={"x": (0, 1)}, outputs=["mass", "heat", "x"])
    assert changes(before, promoted) == []
    moved = changes(before, shell("run", outputs=["heat", "mass", "-"]))
    assert moved == ["the position of heat", "the position of mass"]
    assert all(map(is_deliberate, moved))


def test_a_changed_template_or_copied_file_counts_as_a_file_and_a_leftover_result_does_not():
    def program(text):
        return jdfo.Program(
            ["solve", "deck", "out"], variables=VARIABLES, objectives=["mass"], results="out",
            template=write("deck.tpl", text), copy_files="case",
        )  # fmt: skip

    for name in "case/mesh", "out", "deck":
        write(name, "1")
    before = identity_of(program(EVERY_NAME))
    write("out", "2"), write("deck", "2")
    assert changes(before, program(EVERY_NAME)) == []
    write("case/mesh", "2")
    edited = changes(before, program(EVERY_NAME + "load 2"))
    assert (edited, any(map(is_deliberate, edited))) == (["the file case", "the file deck.tpl"], False)


@pytest.mark.thorough
def test_a_run_finds_the_front_by_enumeration_and_its_history_leads_to_the_folders():
    awk = """{ print "mass =", $2 * ($1 == "oak" ? 1 : 3); print "sag =", 1 / $2 / ($1 == "oak" ? 1 : 4) }"""
    write("model.awk", awk)
    program = jdfo.Program(
        ["awk", "-f", "model.awk", "deck"], template=write("deck", "{{ material }} {{ wall }}\n"),
        variables={"material": VARIABLES["material"], "wall": jdfo.Real(1, 4, step=1)}, results="stdout",
        objectives=["mass", "sag"], limits={"mass": (None, 10)}, own_folder="calls",
    )  # fmt: skip
    result = jdfo.minimize(program, "dms", budget=8, workers=2)
    front = result.table()
    assert list(zip(front["material"], front["wall"], strict=True)) == [
        ("oak", 1), ("oak", 2), ("steel", 1), ("steel", 2), ("steel", 3),
    ]  # fmt: skip
    history = result.history.table()
    for number, material, wall in zip(*map(history.get, ["evaluation", "material", "wall"]), strict=True):
        assert Path(f"calls/{number:06.0f}/deck").read_text() == f"{material} {wall:.0f}\n"


@pytest.mark.thorough
def test_a_missing_output_stops_the_run_early():
    program = jdfo.Program(
        ["sh", "-c", "echo weight = 1; echo cost = 2"], [-2, -2], [2, 2], objectives=["mass", "cost"],
        results="stdout", own_folder="calls",
    )  # fmt: skip
    with pytest.raises(
        jdfo.InputError, match="5 failed the same way: stdout has no output 'mass', only weight"
    ):
        jdfo.minimize(program, "dms", budget=100)
