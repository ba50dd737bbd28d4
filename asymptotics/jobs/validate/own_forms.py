"""The answers of a validation for a cell with its own forms, as (question, answer, table)."""

import numpy as np

from asymptotics.storage.results import Result
from asymptotics.theory.general.ends import CORNER, FOLD
from asymptotics.theory.general.likeness import ADDITIVE
from ionic.core.table import Table

_LAWS = {
    FOLD: "a fold, where the delay should fall like delta^(2/3)",
    CORNER: "a corner, where the delay should fall like delta ln(1/delta)",
}
_ADDITIVE = {
    "yes": "Yes.",
    "no": "No.",
    "but for the gate": "Yes, but for the level that the gate reopens from.",
}
_NO_LAW = "no plain fold or corner, or above another plateau, so that no law is predicted"


def answers(result: Result) -> list[tuple[str, str, Table]]:
    found = [_delay(result["delays"], result["delay_rungs"])] if "delays" in result else []
    return found + (_likeness(result["likeness"], result["surface"]) if "likeness" in result else [])


def _delay(rates: Table, rungs: Table) -> tuple[str, str, Table]:
    kinds = dict.fromkeys(rates["end"].tolist())
    places = {kind: _between(rates["v"][rates["end"] == kind], ".3f") for kind in kinds}
    answer = " ".join(
        f"A plateau ends at v = {v} in {_LAWS.get(kind, _NO_LAW)}." for kind, v in places.items()
    )
    first, last = (rungs.select(rungs["delta"] == own) for own in rungs["delta"][[0, -1]])
    if np.isfinite(first["error"]).any() and np.isfinite(last["error"]).any():
        at = [f"{_between(own['error'], '.3g')} ms at delta = {own['delta'][0]:g}" for own in (first, last)]
        answer += f" For one beat, ODE - limit is {at[0]}, and {at[1]}."
    columns = {name: rates[name] for name in ("bcl", "end")} | {
        "measured order": rates["order"],
        "coefficient / predicted": rates["coefficient_ratio"],
        "ode - limit at delta 0": rates["left"],
        "ode - corrected": rates["corrected_error"],
    }
    times = dict.fromkeys(("bcl", "ode - limit at delta 0", "ode - corrected"), "ms")
    return "Does the ODE tend to its limit map?", answer, Table(_rounded(columns), times)


def _likeness(summary: Table, surface: Table) -> list[tuple[str, str, Table]]:
    at = {name: values[0] for name, values in summary.items()}
    where = f"for DIs of {_between(surface['di'], '.0f')} ms and c of {_between(surface['c'], '.2f')}"
    near = (
        f"Fitted to the limit map {where}, it is off by {at['paper_rms']:.2f} ms RMS and by "
        f"{at['paper_worst']:.2f} ms at worst. It is a fit, and lacks the ODE's delay as the limit does."
    )
    additive = "There is no memory here: c changes no APD."
    if at["is_additive"] != "no memory":
        share = 100 * at["additive_worst"] / at["memory"]
        additive = (
            f"{_ADDITIVE[at['is_additive']]} The best sum of any function of the DI and any function of c is "
            f"off by up to {at['additive_worst']:.2f} ms, or {share:.2g} % of the {at['memory']:.0f} ms that "
            f"c changes; up to {100 * ADDITIVE:g} % counts as additive. If the gate reopened from one level "
            f"whatever c is, as the paper assumes, that would be {at['of_the_forms']:.2f} ms."
        )
        if np.polyfit(surface["c"], surface["apd"], 1)[0] > 0:
            near += " Here c lengthens the beat on average, whereas the paper's Phi can only shorten it."

    def row(fit: str, title: str) -> Table:
        errors = _rounded({"rms": summary[f"{fit}_rms"], "worst": summary[f"{fit}_worst"]})
        return Table({"fit": np.array([title]), **errors}, dict.fromkeys(errors, "ms"))

    return [
        ("How near can the paper's G + Phi come at best?", near, row("paper", "the paper's G + Phi")),
        ("Is memory still additive?", additive, row("additive", "any G + Phi")),
    ]


def _rounded(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: np.round(own, 3) + 0.0 if own.dtype == float else own for name, own in columns.items()}


def _between(values: np.ndarray, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end(values), form) for end in (np.fmin.reduce, np.fmax.reduce)))
