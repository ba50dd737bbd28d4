import math
import re

import numpy as np
import pytest

from asymptotics import Setup
from ionic import InputError
from ionic.cell.forms.expressions import built, parsed
from ionic.equations.symbolic.graph import Graph, evaluated
from tests.own_forms import FORMS


def random_formula(rng, depth):
    if not depth:
        return str(rng.choice(["v", "k", "2", "0.7"]))
    patterns = ["{} + {}", "{} - {}", "{}*{}", "({})/(1 + abs({}))", "-({})", "min({}, {}, 1)", "max({}, {})"]
    patterns += ["tanh({})", "exp(-({})**2)", "sqrt(abs({}))", "log(1 + ({})**2)", "({})**k", "abs({})**1.3"]
    return rng.choice(patterns).format(random_formula(rng, depth - 1), random_formula(rng, depth - 1))


@pytest.mark.parametrize("guarded", [False, True])
def test_a_formula_means_what_it_does_in_python(guarded):
    rng, functions = np.random.default_rng(0), {n: getattr(math, n) for n in ("exp", "log", "sqrt", "tanh")}
    for _ in range(150):
        text, inputs = random_formula(rng, 3), {"v": rng.random(), "k": 3}
        (ours,) = evaluated([built(parsed(text), Graph(), guarded=guarded)], inputs)
        assert ours == pytest.approx(eval(text, functions | inputs), rel=1e-9, abs=1e-7), text


def test_a_caret_is_a_power_and_a_formula_may_span_lines():
    assert evaluated([built(parsed(" 2*v^2\n  + 1"), Graph(), guarded=True)], {"v": 3}) == [19]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("2v", "is no formula"),
        ("v*(1 - v", "is no formula"),
        ("v(1 - v)", "unknown function 'v'"),
        ("sin(v)", "unknown function 'sin'"),
        ("np.exp(v)", "is not allowed"),
        ("v if v > 0 else 0", "is not allowed"),
        ("v % 2", "is not allowed"),
        ("'v'", "is not allowed"),
        ("True*v", "is not allowed"),
        ("v # comment", "is not allowed"),
        ("min(v)", "two or more"),
        ("exp(v, 2)", "one argument"),
        ("exp*v", "is a function"),
        ("1e999*v", "too large"),
        ("h*v", "function of v alone"),
        ("v+" * 1001 + "v", "limit is 2,000"),
        ("v+" * 900 + "v", "nested"),
        ("(" * 500 + "v" + ")" * 500, "is no formula"),
        ("+".join(f"abs(v - {n})" for n in range(30)), "at most 24 times"),
        ("tau_oot*v", "did you mean 'tau_out'"),
        ("q*v", "q, which has no value"),
        (["v"], "must be a formula"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_formula_gets_its_cause(text, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        Setup({"forms": {"phi_ci": text}}).cell()


@pytest.mark.parametrize(
    ("forms", "cause"),
    [
        ({"phi_ci": "v*(1 - v)"}, "never rests"),
        ({"phi_ci": "0.01*v**2*(1 - v)", "phi_cd": 0}, "no plateau above v = 0.5; make them over 15 times"),
        ({"phi_ci": "-v**2", "phi_cd": 0}, "make them positive"),
        ({"phi_ci": "v**2", "phi_cd": 0}, "nothing stops v"),
        ({"phi_ci": "(v - 0.1)*(1 - v)"}, "negative at v = 0"),
        ({"phi_ci": "v*(1 - v)*(1 + tanh((v - 0.05)/0.005))", "phi_cd": 0}, "never ends"),
        ({"phi_cd": "sqrt(v - 0.2)"}, "phi_cd has no finite, real value at v = 0.00"),
        ({"phi_cd": "9**9**9"}, "phi_cd has no finite"),
        ({"phi_cd": "0.01*v**2/(v - 0.7)"}, "phi_cd divides by zero at v = 0.7"),
        ({"T_close": "100 - 200*v"}, "T_close must be positive, but at v = 0.50"),
        ({"T_close": 0}, "T_close must be positive"),
    ],
)
def test_forms_that_make_no_excitable_cell_get_the_reason(forms, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        Setup({"forms": FORMS["smooth"] | forms}).cell()
