"""A user's forms as variables that every format can state."""

import ast
import functools
import math

from ionic.cell.export.statement import MS, ONE, Variable, variables
from ionic.cell.forms.cell import CellWithForms
from ionic.cell.forms.expressions import names_in
from ionic.cell.forms.forms import PREFIX

_MEANINGS = {
    "phi_ci": "Inward current that does not depend on c",
    "phi_cd": "Inward current that exp(-c) multiplies",
    "T_close": "Time constant of the gate's closing",
}
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_ALMOST_INFINITE = 1e30


def variables_with_forms(cell: CellWithForms, state: tuple[float, ...]) -> list[Variable]:
    """Like `variables`, without those that these forms leave idle."""
    memory = "0" if math.isinf(cell.beta) else "v * w / (4 * beta)"
    changed = [
        Variable("phi_ci", ONE, _MEANINGS["phi_ci"], "v * (kappa * u + (1 - kappa) * w) / 4"),
        Variable("phi_cd", ONE, _MEANINGS["phi_cd"], memory),
    ]
    for name in cell.forms.given:
        parts = _Parts(cell, name)
        formula = parts.formula(cell.forms.tree(name))
        unit, formula = (MS, f"{formula} * (1 * ms)") if name == "T_close" else (ONE, formula)
        changed += [Variable(name, unit, _MEANINGS[name], formula), *parts.named]
    for name, value in cell.constants.items():
        changed.append(Variable(_spelt(name), ONE, "A constant of the forms", value=value))
    known = {own.name: own for own in (*variables(cell.usual, state), *changed)}
    known["J_in"] = known["J_in"]._replace(formula="h * (phi_ci + exp(-c) * phi_cd) / tau_in")
    needed = ["v", "h", "c"]
    for name in needed:
        used = names_in(ast.parse(known[name].formula or "0", mode="eval").body)
        needed += [own for own in used if own in known and own not in needed]
    return [own for name, own in known.items() if name in needed]


class _Parts:
    """Writes a form without units, min, max or tanh. What it must state twice gets a name."""

    def __init__(self, cell: CellWithForms, form: str) -> None:
        self.cell, self.form = cell, form
        self.named: list[Variable] = []

    def formula(self, node: ast.expr) -> str:
        match node:
            case ast.Name(name):
                return self._input(name)
            case ast.UnaryOp(sign, operand):
                return f"(-{self.formula(operand)})" if isinstance(sign, ast.USub) else self.formula(operand)
            case ast.BinOp(base, ast.Pow(), exponent):
                power = self.formula(exponent)
                if not isinstance(exponent, ast.Constant | ast.Name):  # formats read a**b**c differently
                    power = self._named(power)
                return f"({self._base(base, exponent)} ** {power})"
            case ast.BinOp(left, sign, right):
                return f"({self.formula(left)} {_SIGNS[type(sign)]} {self.formula(right)})"
            case ast.Call(ast.Name("min" | "max" as function), arguments):
                order = "<" if function == "min" else ">"
                named = [self._named(self.formula(own)) for own in arguments]
                return functools.reduce(lambda a, b: self._named(f"{a} if {a} {order} {b} else {b}"), named)
            case ast.Call(ast.Name("tanh"), [argument]):
                return f"(1 - 2 / (1 + exp(2 * {self.formula(argument)})))"
            case ast.Call(ast.Name("sqrt"), [argument]):
                return f"sqrt({self._base(argument, ast.Constant(0.5))})"
            case ast.Call(ast.Name(function), [argument]):
                return f"{function}({self.formula(argument)})"
        return ast.unparse(node)

    def _input(self, name: str) -> str:
        if name == "v":
            return name
        own = self.cell.forms.inputs[name]
        if math.isinf(self.cell.as_dict()[own]):
            return repr(_ALMOST_INFINITE)
        return f"({own} / (1 * ms))" if self.cell.parameters[own].unit == MS else _spelt(own)

    def _base(self, base: ast.expr, exponent: ast.expr) -> str:
        """As in our solver, a fractional power of a negative number is 0."""
        match exponent:
            case ast.Constant(float(power)):
                pass
            case ast.Name(name) if name != "v":
                power = self.cell.as_dict()[self.cell.forms.inputs[name]]
            case ast.BinOp(ast.Constant(int(above)), ast.Div(), ast.Constant(int(below))) if below:
                power = above / below
            case _:
                power = 0.0
        if power.is_integer():
            return self.formula(base)
        x = self._named(self.formula(base))
        return self._named(f"{x} if {x} > 0 else 0")

    def _named(self, formula: str) -> str:
        if formula.isidentifier():
            return formula
        self.named.append(
            Variable(f"{self.form}_{len(self.named) + 1}", ONE, f"A part of {self.form}", formula)
        )
        return self.named[-1].name


def _spelt(name: str) -> str:
    """forms.k is forms_k, which no variable of ours and no keyword is."""
    return name.replace(PREFIX, "forms_")
