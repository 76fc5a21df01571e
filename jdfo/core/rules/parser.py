"""Reading a rule's text into an expression tree. Python's parser finds its structure; nothing is executed."""

import ast
import functools
import keyword
import math
import re
import unicodedata
import warnings
from typing import Any

import jax
import numpy as np

from jdfo.core.errors import InputError, unknown_name
from jdfo.core.rules.expressions import (
    FUNCTIONS,
    Among,
    Comparison,
    Condition,
    Constant,
    Entries,
    Expression,
    Junction,
    Operation,
    value_of,
)
from jdfo.core.variables.designs import position_of
from jdfo.core.variables.kinds import Choice
from jdfo.core.variables.structure import ROOT, Branch, Leaf, Variables

_CONSTANTS = {"pi": math.pi, "e": math.e}
_OPERATORS = {ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.MatMult: "@"}
_RELATIONS = {
    ast.LtE: "<=", ast.Lt: "<", ast.GtE: ">=", ast.Gt: ">", ast.Eq: "==", ast.NotEq: "!=", ast.In: "in",
    ast.NotIn: "not in",
}  # fmt: skip
_NEGATED = {"<=": ">", "<": ">=", "==": "!=", "in": "not in"}
_NEGATED |= {after: before for before, after in _NEGATED.items()}
_MIRRORED = {"<=": ">=", "<": ">", ">=": "<=", ">": "<"}
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "×": "*", "·": "*"}
_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""
_TOKEN = re.compile(rf"{_QUOTED}|\w+|[&|{re.escape(''.join(_SPELLINGS))}]")
_COMMENT = re.compile(rf"({_QUOTED})|#.*")
_OWN_WORDS = ("and", "or", "not", "in", "True", "False", "None")
# Advice for a rule that cannot be read: the first whose pattern is in it, outside quotation marks.
_SYNTAX_ADVICE = {
    r"=[<>]": "Write <= or >=, with the = last.",
    r"(?<![<>=!])=(?!=)": "For an equality, write ==.",
    r"&|\|": "Join conditions with `and` or `or`.",
    r"\b(if|then|implies)\b": "For 'if a then b', write 'not (a) or b'.",
    r"\bis\b": "In place of `is`, write == or !=.",
    r"\bfor\b": "A rule has no loops. Use arrays and slices, as in 'sum(a[:3]) <= 1'.",
    r"": "Write it like '2 * a + b <= 10'. Put a name with spaces in `backticks`.",
}
_MAX_POWER = 1000

# What a name refers to: a part of the user's pytree, or the columns of an array.
Reference = Branch | np.ndarray


def parse(text: str, variables: Variables | None, n: int) -> Condition:
    """The condition that `text` states. Errors say what is wrong, but not in which rule."""
    parser = _Parser(variables, n)
    text = " ".join(_COMMENT.sub(r"\1", text).split())  # a comment ends with its line
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(_TOKEN.sub(parser.respelled, text), mode="eval")
        condition = parser.condition(tree.body, negated=False)
    except (SyntaxError, UnicodeError):
        bare = re.sub(_QUOTED, "", text)
        advice = next(advice for pattern, advice in _SYNTAX_ADVICE.items() if re.search(pattern, bare))
        raise InputError(f"It cannot be read. {advice}") from None
    except (RecursionError, MemoryError):
        raise InputError("It is nested too deeply. Use sum(), or split it into several rules.") from None
    if not parser.has_variable:
        raise InputError("It names no variable.")
    return condition


class _Parser:
    def __init__(self, variables: Variables | None, n: int) -> None:
        names = variables.names if variables else [f"{ROOT}{i + 1}" for i in range(n)]
        self._columns: dict[str, Reference] = {_normal(name): np.array(i) for i, name in enumerate(names)}
        self._column_names, self._choices = names, variables.choices if variables else {}
        self._roots: dict[str, Reference] = {ROOT: np.arange(n)}
        if variables is not None:
            tree = variables.tree
            pairs = zip(tree.keys, tree.children, strict=True) if isinstance(tree, Branch) else ()
            named = pairs if variables.is_mapping else [(ROOT, tree)]
            self._roots = {_normal(str(key)): _reference(child) for key, child in named}
        self._quoted: dict[str, str] = {}
        self.has_variable = False

    def respelled(self, match: re.Match[str]) -> str:
        """A token as Python needs it. A name that Python would not accept gets a placeholder."""
        token = match[0]
        if token in ("&", "|"):  # they bind more tightly than a comparison, so they are never what is meant
            raise SyntaxError
        if token.startswith("`") or (keyword.iskeyword(token) and token not in _OWN_WORDS):
            self._quoted[placeholder := f"_name_{len(self._quoted)}_"] = token.strip("`")
            return placeholder
        return _SPELLINGS.get(token, token)

    def condition(self, node: ast.expr, negated: bool) -> Condition:
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return self.condition(node.operand, not negated)
        if isinstance(node, ast.BoolOp):
            parts = [self.condition(value, negated) for value in node.values]
            return _junction(isinstance(node.op, ast.And) != negated, parts)
        if isinstance(node, ast.Compare) and all(type(op) in _RELATIONS for op in node.ops):
            sides, relations = [node.left, *node.comparators], [_RELATIONS[type(op)] for op in node.ops]
            links = zip(sides, relations, sides[1:], strict=False)
            parts = [self._comparison(a, _NEGATED[r] if negated else r, b) for a, r, b in links]
            listed = [side for side, r in zip(sides[1:], relations, strict=True) if r in ("in", "not in")]
            if negated and any(self._is_array(side) for side in sides if side not in listed):
                raise InputError("`not` cannot be applied to a comparison of arrays. Use min() or max().")
            return _junction(not negated, parts)
        if (choice := self._choice(node)) is not None and all(type(c) is bool for c in choice.choices):
            return self._comparison(node, "==", ast.Constant(not negated))
        raise InputError(f"{self._text(node)} is not a comparison. Use <=, >=, ==, <, > or !=.")

    def _comparison(self, left: ast.expr, relation: str, right: ast.expr) -> Condition:
        if relation in ("in", "not in"):
            if not isinstance(right, ast.List | ast.Tuple | ast.Set) or not right.elts:
                raise InputError(f"`in` needs a list of values, not {self._text(right)}.")
            if self._is_array(left):
                raise InputError(f"`in` takes a single value, but {self._text(left)} is an array.")
            each = "==" if relation == "in" else "!="
            return _junction(relation != "in", [self._comparison(left, each, value) for value in right.elts])
        if self._labelled(left) is None and self._labelled(right) is not None:
            return self._comparison(right, _MIRRORED.get(relation, relation), left)
        if (column := self._labelled(left)) is not None:
            return self._on_labels(column, relation, right)
        a, b = self.expression(left), self.expression(right)
        if relation == "!=":
            if self._is_array(left) or self._is_array(right):
                raise InputError("!= compares single values, not arrays.")
            return _junction(False, [Comparison("<", _minus(a, b)), Comparison("<", _minus(b, a))])
        if relation.startswith(">"):
            return Comparison(_MIRRORED[relation], _minus(b, a))
        return Comparison(relation, _minus(a, b))

    def _on_labels(self, column: int, relation: str, other: ast.expr) -> Condition:
        choice, name = self._choices[column], self._column_names[column]
        if relation not in ("==", "!=") and not choice.ordered:
            raise InputError(f"{name} has no order, so it can only be compared with ==, != or `in`.")
        if self._is_bare_label(other, choice) or (second := self._labelled(other)) is None:
            return _among(column, choice, relation, self._position(choice, name, other))
        if relation not in ("==", "!="):
            raise InputError("Two choices can only be compared with == or !=.")
        # For each value of the second: it has another, or the first compares with that value as required.
        cases = []
        for position, label in enumerate(self._choices[second]._labels):
            own = _among(column, choice, relation, position_of(choice, label))
            cases.append(_junction(False, [_among(second, self._choices[second], "!=", position), own]))
        return _junction(True, cases)

    def _position(self, choice: Choice, name: str, node: ast.expr) -> int:
        if isinstance(node, ast.UnaryOp) and isinstance(number := self.expression(node), Constant):
            node = ast.Constant(number.value)
        if not isinstance(node, ast.Constant):
            label = self._text(node) if self._is_bare_label(node, choice) else choice._labels[0]
            example = f"{name} == {label!r}"
            raise InputError(f"{name} is a choice, so compare it with a value in quotes, as in {example}.")
        if (position := position_of(choice, node.value)) is None:
            raise unknown_name(f"choice of {name}", node.value, choice._labels)
        return position

    def _is_bare_label(self, node: ast.expr, choice: Choice) -> bool:
        """Whether it is one of the choice's values, without its quotation marks."""
        text = self._text(node)
        return text in choice._labels and text not in self._roots and text not in self._columns

    def _choice(self, node: ast.expr) -> Choice | None:
        columns = self._columns_in(node)
        return self._choices.get(columns[0]) if len(columns) == 1 else None

    def _labelled(self, node: ast.expr) -> int | None:
        """The column, if the node is a choice whose values are not numbers."""
        choice = self._choice(node)
        return self._columns_in(node)[0] if choice is not None and not choice._numeric else None

    def _is_array(self, node: ast.expr) -> bool:
        """Whether the expression has several entries. Shapes that do not fit are reported later."""
        choice = self._choice(node)
        if choice is not None or isinstance(node, ast.Constant):
            return False
        try:
            value = functools.partial(value_of, self.expression(node))
            return jax.eval_shape(value, np.zeros(len(self._column_names))).size > 1
        except (TypeError, ValueError):
            return False

    def _columns_in(self, node: ast.expr) -> list[int]:
        found = self._lookup(node)
        return [] if found is None else _flat(found).ravel().tolist()

    def expression(self, node: ast.expr) -> Expression:
        if (found := self._lookup(node)) is not None:
            entries = Entries.at(_flat(found))
            for column in entries.columns:
                if column in self._choices and not self._choices[column]._numeric:
                    raise InputError(f"{self._column_names[column]} is not a number. Compare it with ==.")
            return entries
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
                return Constant(float(number))
            case ast.Name(id=name):
                return Constant(_CONSTANTS[name])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return (
                    _negative(self.expression(operand))
                    if isinstance(sign, ast.USub)
                    else self.expression(operand)
                )
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node)
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                a, b = self.expression(node.left), self.expression(node.right)
                if isinstance(op, ast.Pow) and isinstance(b, Constant) and abs(b.value) > _MAX_POWER:
                    raise InputError(f"The power in {self._text(node)} is too large.")
                return Operation(_OPERATORS[type(op)], (a, b))
            case ast.List(elts=[_, *_] as listed) | ast.Tuple(elts=[_, *_] as listed):
                return Operation("list", tuple(map(self.expression, listed)))
            case ast.Call(func=ast.Name(id=name), args=[_, *more] as arguments, keywords=[]):
                if name not in FUNCTIONS:
                    raise unknown_name("function", name, FUNCTIONS)
                if more and name not in ("min", "max"):
                    raise InputError(f"{name} takes one argument. For several values, write {name}([a, b]).")
                return Operation(name, tuple(map(self.expression, arguments)))
        raise InputError(
            f"{self._text(node)} is not allowed here. A rule is made of variables, numbers, + - * / ** @, "
            f"and the functions {', '.join(FUNCTIONS)}."
        )

    def _sum(self, node: ast.expr) -> Expression:
        """Without recursion, since a sum may have very many terms."""
        terms = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            term = self.expression(node.right)
            terms.append(_negative(term) if isinstance(node.op, ast.Sub) else term)
            node = node.left
        return Operation("+", (self.expression(node), *reversed(terms)))

    def _lookup(self, node: ast.expr) -> Reference | None:
        """What a name, with any attributes and subscripts, refers to. None for a node of another kind."""
        if not isinstance(node, ast.Name | ast.Attribute | ast.Subscript):
            return None
        text = _normal(self._text(node))
        if (found := self._roots.get(text, self._columns.get(text))) is not None:
            self.has_variable = True
            return found
        if isinstance(node, ast.Name):
            if text in _CONSTANTS:
                return None
            raise unknown_name("variable", text, self._columns if ROOT in self._roots else self._roots)
        if (whole := self._lookup(node.value)) is None:
            return None
        try:
            key = (
                self._quoted.get(node.attr, node.attr)
                if isinstance(node, ast.Attribute)
                else _index(node.slice)
            )
            return _part(whole, key)
        except (IndexError, KeyError, TypeError, ValueError):
            parts = f"the shape {whole.shape}" if isinstance(whole, np.ndarray) else f"the keys {whole.keys}"
            raise InputError(
                f"There is no {text}: {self._text(node.value)} has {parts}. Indices are whole numbers from 0."
            ) from None

    def _text(self, node: ast.expr) -> str:
        return re.sub(r"_name_\d+_", lambda match: self._quoted.get(match[0], match[0]), ast.unparse(node))


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", " ".join(name.split()))


def _reference(node: Branch | Leaf) -> Reference:
    return np.arange(node.start, node.columns.stop).reshape(node.shape) if isinstance(node, Leaf) else node


def _flat(reference: Reference) -> np.ndarray:
    """A container counts as the vector of all its columns."""
    if isinstance(reference, np.ndarray):
        return reference
    return np.concatenate([np.zeros(0, int), *(_flat(_reference(c)).ravel() for c in reference.children)])


def _index(node: ast.expr | None) -> Any:
    if isinstance(node, ast.Slice):
        return slice(*map(_index, (node.lower, node.upper, node.step)))
    if isinstance(node, ast.Tuple):
        return tuple(map(_index, node.elts))
    key = None if node is None else ast.literal_eval(node)
    if isinstance(key, bool) or (key is None and node is not None):  # NumPy would add an axis
        raise TypeError
    return key


def _part(whole: Reference, key: Any) -> Reference:
    if isinstance(whole, np.ndarray):
        part = np.asarray(whole[key])
    elif isinstance(key, slice):
        part = _flat(whole._replace(children=whole.children[key]))
    else:
        by_position = isinstance(key, int) and key not in whole.keys
        return _reference(whole.children[key if by_position else whole.keys.index(key)])
    if not part.size:
        raise IndexError
    return part


def _negative(value: Expression) -> Expression:
    return Constant(-value.value) if isinstance(value, Constant) else Operation("negative", (value,))


def _minus(a: Expression, b: Expression) -> Expression:
    return Operation("+", (a, _negative(b)))


def _junction(every: bool, parts: list[Condition]) -> Condition:
    return parts[0] if len(parts) == 1 else Junction("and" if every else "or", tuple(parts))


def _among(column: int, choice: Choice, relation: str, position: int | None) -> Among:
    """The positions that compare so with `position`, which is None for a value that the choice lacks."""
    every, other = np.arange(len(choice.choices)), -1 if position is None else position
    holds = {"==": every == other, "!=": every != other, "<": every < other, "<=": every <= other}
    holds |= {">": every > other, ">=": every >= other}
    return Among(column, tuple(every[holds[relation]].astype(float).tolist()))
