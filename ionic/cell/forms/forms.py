"""The paper's three open functions, as a user gives them."""

import ast
import dataclasses
import functools
import numbers
from collections.abc import Mapping
from typing import Any

from ionic.base.errors import InputError
from ionic.cell.forms.expressions import built, names_in, parsed
from ionic.cell.parameters import Cell
from ionic.core.parameters import names_of
from ionic.equations.symbolic.graph import Graph, Node, depending, reachable

PREFIX = "forms."  # before the name of a form or of one of its constants
FORM_NAMES = ("phi_ci", "phi_cd", "T_close")
MAX_KINKED = 24

# The usual forms, for those that are not given. In a record `shape` is 0 for the parabola and 1 for the tent.
_BUMP = "((1 - shape)*4*{v}*(1 - {v}) + shape*(1 - abs(2*{v} - 1)))"
_S, _S0, _S_ABOVE = (_BUMP.format(v=own) for own in ("v", "v_sldn", "max(v, v_sldn)"))
_W = f"(max({_S}, {_S0}) - {_S0})/(1 - {_S0})"
_USUAL = {
    "phi_ci": f"v*(kappa*min({_S}, {_S0})/{_S0} + (1 - kappa)*{_W})/4",
    "phi_cd": f"v*{_W}/(4*beta)",
    "T_close": f"1/(1/tau_fclose - (1/tau_fclose - 1/tau_sclose)*{_S_ABOVE}/{_S0})",
}
_BARRED = {
    **dict.fromkeys(("h", "c", "t"), "a form is a function of v alone"),
    **dict.fromkeys(("shape", *FORM_NAMES), "write the formula out"),
}


@dataclasses.dataclass(frozen=True)
class Forms:
    """The text of each form, or None for the usual one."""

    phi_ci: str | None = None
    phi_cd: str | None = None
    T_close: str | None = None

    def __post_init__(self) -> None:
        for name, text in self.given.items():
            if isinstance(text, bool) or not isinstance(text, str | numbers.Real):
                raise InputError(f'{PREFIX}{name} must be a formula such as "v**2*(1 - v)", not {text!r:.40}')
            object.__setattr__(self, name, text if isinstance(text, str) else _written(text))
            try:
                for own in _BARRED.keys() & names_in(self.tree(name)):
                    raise InputError(f"it cannot use {own}; {_BARRED[own]}")
            except InputError as error:
                raise InputError(f"{PREFIX}{name}: {error}") from None
        if len(comparisons(self.nodes(guarded=True))) > MAX_KINKED:
            raise InputError(f"the forms may use min, max and abs at most {MAX_KINKED} times in all")

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> "Forms | None":
        """Those that `values` give as forms.phi_ci and so on, in whatever capitals."""
        folded = {str(name).lower(): value for name, value in values.items()}
        texts = [folded.get(PREFIX + name.lower()) for name in FORM_NAMES]
        return None if all(text is None for text in texts) else cls(*texts)

    @property
    def given(self) -> dict[str, str]:
        return {name: text for name in FORM_NAMES if (text := getattr(self, name)) is not None}

    def tree(self, name: str) -> ast.expr:
        return _tree(self.given.get(name, _USUAL[name]))

    def nodes(self, *, guarded: bool) -> list[Node]:
        """phi_ci, phi_cd and T_close in a new graph, whose inputs have the names that are in the text."""
        graph = Graph()
        return [built(self.tree(name), graph, guarded=guarded) for name in FORM_NAMES]

    @functools.cached_property
    def inputs(self) -> dict[str, str]:
        """Each name in the forms but v, and the parameter that it stands for."""
        names = sorted({own for name in FORM_NAMES for own in names_in(self.tree(name))} - {"v"})
        return {name: name if name in names_of(Cell) else PREFIX + name for name in names}

    @property
    def constants(self) -> tuple[str, ...]:
        """The user's own parameters, as forms.NAME."""
        return tuple(name for name in self.inputs.values() if name.startswith(PREFIX))


def comparisons(nodes: list[Node]) -> list[Node]:
    """The comparisons in which v takes part. Each may put kinks into the forms."""
    moving = depending(nodes, [nodes[0].graph.input("v")])
    return [node for node in reachable(nodes) if node.operation == "less" and node in moving]


def _written(number: Any) -> str:
    return repr(float(number)) if abs(number) < 1e308 else "1e999"


_tree = functools.lru_cache(256)(parsed)
