"""A user's formula: checked against a short grammar, and turned into a graph. It is never run as Python."""

import ast
import functools
import math
import operator
import warnings
from collections.abc import Callable

from ionic.base.errors import InputError, require_known
from ionic.base.text import as_typed
from ionic.equations.symbolic.graph import Graph, Node

MAX_CHARACTERS, MAX_DEPTH = 2000, 60
FUNCTIONS = ("min", "max", "abs", "exp", "log", "sqrt", "tanh")

_ARITHMETIC: dict[type, Callable[[Node, Node], Node]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_ALLOWED = f"a form has numbers, names, + - * / ** and the functions {', '.join(FUNCTIONS)}"


def parsed(text: str) -> ast.expr:
    """The syntax tree of `text`, which has nothing outside the grammar. ^ is a power, as ** is."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"it has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}")
    plain = " ".join(as_typed(text).replace("^", "**").split())
    if not plain:
        raise InputError('it is empty; write such a formula as "v**2*(1 - v)"')
    if stray := [own for own in plain if own == "#" or not (own.isascii() and own.isprintable())]:
        raise InputError(f"{stray[0]!r} is not allowed; {_ALLOWED}")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(plain, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError) as error:
        cause = getattr(error, "msg", "it is nested too deeply").partition(". ")[0]
        raise InputError(f"{plain!r:.60} is no formula ({cause}); write each product with *") from None
    _check(tree, MAX_DEPTH)
    return tree


def _check(node: ast.expr, depth: int) -> None:
    if not depth:
        raise InputError(f"it is nested more than {MAX_DEPTH} operations deep")
    parts: list[ast.expr] = []
    match node:
        case ast.Name(name):
            if name in FUNCTIONS:
                raise InputError(f"{name} is a function; write {name}(...)")
        case ast.Constant(int(number) | float(number)) if not isinstance(number, bool):
            if not number < 1e308:
                raise InputError("it has a number that is too large; the limit is about 1e308")
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow(), right):
            parts = [left, right]
        case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
            parts = [operand]
        case ast.Call(ast.Name(function), parts, []):
            require_known("function", [function], FUNCTIONS)
            if (several := function in ("min", "max")) != (len(parts) > 1) or not parts:
                raise InputError(f"{function} takes {'two or more arguments' if several else 'one argument'}")
        case _:
            raise InputError(f"{_shown(node)} is not allowed; {_ALLOWED}")
    for part in parts:
        _check(part, depth - 1)


def _shown(node: ast.expr) -> str:
    try:
        return f"{ast.unparse(node)!r:.60}"
    except RecursionError:
        return "a part of it"


def names_in(tree: ast.expr) -> list[str]:
    found = (node.id for node in ast.walk(tree) if isinstance(node, ast.Name))
    return sorted(set(found) - set(FUNCTIONS))


def built(tree: ast.expr, graph: Graph, *, guarded: bool) -> Node:
    """The formula, with an input for each name. Each kink is a `less` node.

    A solver's stages stray a little past where a root or a logarithm is real. A `guarded` formula has a value
    there too, and the same value everywhere else.
    """

    def build(node: ast.expr) -> Node:
        match node:
            case ast.Name(name):
                return graph.input(name)
            case ast.Constant(int(number) | float(number)):
                return graph.number(number)
            case ast.UnaryOp(sign, operand):
                return -build(operand) if isinstance(sign, ast.USub) else build(operand)
            case ast.BinOp(left, ast.Pow(), right):
                return _power(build(left), build(right), guarded)
            case ast.BinOp(left, sign, right):
                return _ARITHMETIC[type(sign)](build(left), build(right))
            case ast.Call(ast.Name(function), arguments):
                return _call(function, [build(own) for own in arguments], guarded)
        raise AssertionError(node)

    return build(tree)


def _call(function: str, arguments: list[Node], guarded: bool) -> Node:
    x = arguments[0]
    match function:
        case "min":
            return functools.reduce(lambda a, b: (a < b).where(a, b), arguments)
        case "max":
            return functools.reduce(lambda a, b: (a < b).where(b, a), arguments)
        case "abs":
            return (x < 0).where(-x, x)
        case "exp":
            return x.exp()
        case "tanh":
            return 1 - 2 / (1 + (2 * x).exp())
        case "sqrt":
            return _power(x, x.graph.number(0.5), guarded)
    return x.graph.apply("log", abs(x) if guarded else x)


def _power(base: Node, exponent: Node, guarded: bool) -> Node:
    if not guarded or (exponent.value is not None and exponent.value.is_integer() and exponent.value <= 64):
        return base**exponent
    # Written without comparisons, which the solver would take for switches.
    above, below = (abs(base) + base) / 2, (abs(base) - base) / 2
    if exponent.value is not None and not exponent.value.is_integer():
        return above**exponent
    graph = base.graph
    is_whole = graph.apply("equal", graph.apply("floor", exponent), exponent)
    sign = graph.apply("equal", below, 0.0).where(1.0, is_whole * graph.apply("cos", math.pi * exponent))
    return sign * abs(base) ** exponent
