"""A problem's names as JSON, and back. Objects become their labels, and other containers become dicts."""

import math
from typing import Any

from jdfo.core.naming import Naming
from jdfo.core.variables.kinds import Choice, Grid
from jdfo.core.variables.structure import Branch, Leaf, Variables
from jdfo.simulators.roles import Roles

_SEQUENCES = {"list": list, "tuple": tuple}


def naming_to_json(naming: Naming, maximize: tuple[bool, ...]) -> dict[str, Any]:
    return {
        "variables": None if naming.variables is None else _node_to_json(naming.variables.tree),
        "outputs": None if naming.outputs is None else Roles(naming.outputs, maximize).to_json(),
        "columns": naming.columns,
        "positions": naming.positions,
    }


def naming_from_json(stored: dict[str, Any]) -> Naming:
    return Naming(
        variables=None if stored["variables"] is None else Variables(_node_from_json(stored["variables"])),
        outputs=None if stored["outputs"] is None else Roles.from_json(stored["outputs"]).outputs,
        columns=None if stored["columns"] is None else tuple(map(str, stored["columns"])),
        positions=bool(stored["positions"]),
    )


def _node_to_json(node: Branch | Leaf) -> dict[str, Any]:
    if isinstance(node, Branch):
        kind = next((name for name, each in _SEQUENCES.items() if node.kind is each), "dict")
        keys = [key if isinstance(key, int) else str(key) for key in node.keys]
        return {"kind": kind, "keys": keys, "children": list(map(_node_to_json, node.children))}
    if (choice := node.choice) is None:
        return node._asdict()
    values = choice._values.tolist() if choice._numeric else choice._labels
    choices = [own if _is_plain(own) else value for own, value in zip(choice.choices, values, strict=True)]
    return node._asdict() | {"choice": {"choices": choices, "ordered": bool(choice.ordered)}}


def _is_plain(value: Any) -> bool:
    return type(value) in (str, int, bool, type(None)) or (type(value) is float and math.isfinite(value))


def _node_from_json(stored: dict[str, Any]) -> Branch | Leaf:
    if "children" in stored:
        children = tuple(map(_node_from_json, stored["children"]))
        return Branch(_SEQUENCES.get(stored["kind"], dict), tuple(stored["keys"]), children)
    choice = stored["choice"]
    return Leaf(
        str(stored["name"]), int(stored["start"]), tuple(stored["shape"]), stored["integer"], stored["log"],
        tuple(Grid(*grid) for grid in stored["grids"]),
        None if choice is None else Choice(choice["choices"], ordered=choice["ordered"]),
    )  # fmt: skip
