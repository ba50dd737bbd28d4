"""Myokit's format: the model, its pacing as a protocol, and a script that prints the APDs."""

import ast
import textwrap

from ionic.cell.export.statement import COMPONENT, MS, NAME, ONE, PER_MS, SOURCE, Train, Variable
from ionic.cell.parameters import CHARGE_END

_UNITS = {ONE: "[1]", MS: "[ms]", PER_MS: "[1/ms]"}
_SCRIPT = """\
import myokit

model = get_model()
simulation = myokit.Simulation(model, get_protocol())
simulation.set_tolerance(1e-12, 1e-10)
v, v_crit = "{component}.v", model.value("{component}.v_crit")
log, beats = simulation.run({duration!r}, log=["{component}.time", v], apd_variable=v, apd_threshold=v_crit)
log = log.npview()
print("onset,apd")
for onset, apd in zip(beats["start"], beats["duration"]):
    if log.trim(onset, onset + apd)[v].max(initial=0) > {peak}:
        print(f"{{onset}},{{apd}}")
"""


class _Spelling(ast.NodeTransformer):
    """Myokit's syntax is Python's but for conditions, powers and units."""

    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        self.generic_visit(node)
        return ast.Call(ast.Name("if"), [node.test, node.body, node.orelse], [])

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.right, ast.Name) and node.right.id in _UNITS:
            return ast.Name(f"{ast.unparse(node.left)} {_UNITS[node.right.id]}")
        return self.generic_visit(node)


def write_mmt(variables: list[Variable], trains: list[Train], t_stim: float, duration: float) -> str:
    lines = ["[[model]]", f"name: {NAME}", 'desc: """', textwrap.indent(f'{SOURCE}\n"""', "    ")]
    lines += [f"{COMPONENT}.{own.name} = {own.value!r}" for own in variables if own.is_state]
    lines += ["", f"[{COMPONENT}]", "time = 0 [ms]", "    in [ms]", "    bind time"]
    lines += ["pace = 0", "    in [1]", "    bind pace"]
    for variable in variables:
        lines += [_equation(variable), f"    in {_UNITS[variable.unit]}", f"    desc: {variable.meaning}"]
        if variable.name == "v":
            lines.append("    label membrane_potential")
    lines += [
        "",
        "[[protocol]]",
        "# Level, start, length, period, multiplier. Keep the length equal to t_stim.",
    ]
    for start, period, stimuli in trains:
        repeats = "0 0" if stimuli == 1 else f"{period!r} {stimuli}"
        lines.append(f"1 {start!r} {t_stim!r} {repeats}")
    script = _SCRIPT.format(component=COMPONENT, duration=duration, peak=CHARGE_END)
    return "\n".join([*lines, "", "[[script]]", script])


def _equation(variable: Variable) -> str:
    formula = variable.formula or repr(variable.value) + (
        "" if variable.unit == ONE else f" * {variable.unit}"
    )
    right = ast.unparse(_Spelling().visit(ast.parse(formula, mode="eval"))).replace("**", "^")
    return f"dot({variable.name}) = {right}" if variable.is_state else f"{variable.name} = {right}"
