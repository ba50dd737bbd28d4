"""CellML 2.0. It has no protocols, so the stimulus is a function of time."""

import ast
import textwrap
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ionic.cell.export.statement import COMPONENT, MS, NAME, ONE, PER_MS, SOURCE, UNITS, Train, Variable

_CELLML = "http://www.cellml.org/cellml/2.0#"
_MATHML = "http://www.w3.org/1998/Math/MathML"
_OPERATORS = {
    **{ast.Add: "plus", ast.Sub: "minus", ast.USub: "minus", ast.Mult: "times", ast.Div: "divide"},
    **{ast.Pow: "power", ast.And: "and", ast.Lt: "lt", ast.LtE: "leq", ast.Gt: "gt", ast.GtE: "geq"},
}
_FUNCTIONS = {"log": "ln", "sqrt": "root"}


def write_cellml(variables: list[Variable], trains: list[Train], t_stim: float, duration: float) -> str:
    model = Element("model", {"xmlns": _CELLML, "xmlns:cellml": _CELLML, "name": NAME})
    for name, exponent in ((MS, "1"), (PER_MS, "-1")):
        SubElement(
            SubElement(model, "units", name=name), "unit", units="second", prefix="milli", exponent=exponent
        )
    component = SubElement(model, "component", name=COMPONENT)
    equations = Element("math", xmlns=_MATHML)
    for variable in (
        Variable("time", MS, "Time"),
        *variables,
        Variable("pace", ONE, "1 during a pulse, else 0"),
    ):
        start = {} if variable.value is None else {"initial_value": _decimal(variable.value)}
        SubElement(component, "variable", start, name=variable.name, units=variable.unit, interface="public")
        if variable.formula:
            equations.append(_apply("eq", _left_side(variable), _formula(variable.formula)))
    pulses = [(_formula("1"), _formula(_during_a_pulse(train))) for train in trains]
    equations.append(_apply("eq", _formula("pace"), _piecewise(pulses, _formula("0"))))
    component.append(equations)
    ElementTree.indent(model)
    advice = f"Simulate {duration:.10g} ms in steps of at most {t_stim / 2:g} ms, or pulses will be missed."
    glossary = "\n".join(f"{variable.name}: {variable.meaning}" for variable in variables)
    comment = textwrap.indent(f"{SOURCE}\n\n{advice}\n\n{glossary}", "  ")
    content = ElementTree.tostring(model, encoding="unicode")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<!--\n{comment}\n-->\n{content}\n'


def _during_a_pulse(train: Train) -> str:
    since = f"(time - {train.start!r} * ms)" if train.start else "time"
    begun = f"time >= {train.start!r} * ms"
    if train.stimuli == 1:
        return f"{begun} and {since} < t_stim"
    period = f"({train.period!r} * ms)"
    unfinished = f" and {since} / {period} < {train.stimuli}" if train.stimuli else ""
    return f"{begun}{unfinished} and {since} - floor({since} / {period}) * {period} < t_stim"


def _left_side(variable: Variable) -> Element:
    if not variable.is_state:
        return _formula(variable.name)
    return _apply("diff", _element("bvar", _formula("time")), _formula(variable.name))


def _formula(text: str) -> Element:
    return _mathml(ast.parse(text, mode="eval").body)


def _mathml(node: ast.expr) -> Element:
    match node:
        case ast.Name(name):
            return _leaf("ci", name)
        case ast.Constant(int(number) | float(number)):
            return _leaf("cn", _decimal(number), {"cellml:units": ONE})
        case ast.BinOp(ast.Constant(int(number) | float(number)), ast.Mult(), ast.Name(unit)) if (
            unit in UNITS
        ):
            return _leaf("cn", _decimal(number), {"cellml:units": unit})
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
            return _apply(_OPERATORS[type(operator)], _mathml(left), _mathml(right))
        case ast.UnaryOp(sign, operand):
            return _apply(_OPERATORS[type(sign)], _mathml(operand))
        case ast.BoolOp(connective, operands):
            return _apply(_OPERATORS[type(connective)], *map(_mathml, operands))
        case ast.Call(ast.Name(function), [argument]):
            return _apply(_FUNCTIONS.get(function, function), _mathml(argument))
        case ast.IfExp(condition, then, otherwise):
            return _piecewise([(_mathml(then), _mathml(condition))], _mathml(otherwise))
    raise NotImplementedError(ast.unparse(node))


def _piecewise(pieces: list[tuple[Element, Element]], otherwise: Element) -> Element:
    return _element(
        "piecewise", *(_element("piece", *own) for own in pieces), _element("otherwise", otherwise)
    )


def _apply(operator: str, *operands: Element) -> Element:
    return _element("apply", Element(operator), *operands)


def _element(tag: str, *children: Element) -> Element:
    element = Element(tag)
    element.extend(children)
    return element


def _leaf(tag: str, text: str, attributes: dict[str, str] | None = None) -> Element:
    leaf = Element(tag, attributes or {})
    leaf.text = text
    return leaf


def _decimal(number: float) -> str:
    """Every digit, and no exponent, which a plain <cn> may not have."""
    return np.format_float_positional(number, trim="-")
