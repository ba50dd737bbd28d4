import math

import numpy as np
import pytest

from asymptotics import LimitMap, default_cell, load, portrait
from asymptotics.drawing import draw
from asymptotics.jobs.portrait.job import remarks
from ionic import ODE, BeatTable, InputError, Schedule
from mapping import TABLE_1, Downsweep, ExponentialMap, FoxMap, analyse_portrait
from mapping.protocols.transients import fit_transient
from tests.mapping.protocols.test_protocols import APD, BCL, S12, S_DYN


@pytest.fixture(scope="module")
def usual():
    return portrait([TABLE_1, ODE(default_cell())])


def rows_of(result, name, table="portrait"):
    return result[table].select(result[table]["model"] == name)


def as_recorded(beats, seed, jitter=1.0, noise=1.0):
    """Simulated: no stimulus times, jittered onsets, a latency that grows at short DIs, and noisy APDs."""
    random = np.random.default_rng(seed)
    onset = beats.onset + random.normal(0, jitter, len(beats)) + 10 * np.exp(-np.nan_to_num(beats.di) / 80)
    return timed(onset, beats.apd + random.normal(0, noise, len(beats)))


def timed(onset, apd):
    return BeatTable(
        onset * math.nan, onset, apd, np.diff(onset, prepend=math.nan) - np.roll(apd, 1), 0 * apd
    )


def test_the_stimuli_are_those_of_the_protocol():
    protocol = Downsweep(
        start=1200, step=150, stop=1000, duration=12000, lead_in=2400, steady_beats=3, recovery_beats=2
    )
    beats = portrait(TABLE_1, protocol)["paper"]
    expected = []
    for bcl, held in (1200, 12), (1050, 12), (1000, 12):
        expected += [bcl] * (held + 3) + [bcl + 50, bcl, bcl, bcl - 50, bcl, bcl]
    assert np.diff(beats["stimulus"]).tolist() == expected
    roles = ["other"] + ["transient"] * 12 + ["steady"] * 3 + ["perturbed", "recovery", "recovery"] * 2
    assert beats["role"][:22].tolist() == roles


@pytest.mark.parametrize("model", [TABLE_1, ODE(default_cell())], ids=["paper", "ode"])
def test_the_state_carries_over_as_in_one_run(usual, model):
    beats = usual.beats(model.name)
    again = model.pace(Schedule(np.diff(beats.stimulus)))
    assert again.captured.all()
    np.testing.assert_allclose([beats.apd[:-1], beats.di[:-1]], [again.apd, again.di], rtol=0, atol=0.01)


def test_sixty_seconds_leave_the_apd_short_of_its_steady_state(usual):
    own = portrait(TABLE_1, Downsweep(stop=900, lead_in=0))["portrait"]
    # From rest, c after n beats is c_ss (1 - exp(-n B/tau_pump)); the steady beats are the 61st to the 65th.
    c = TABLE_1.epsilon / np.expm1(1 / 30) * -np.expm1(-63 / 30)
    assert own["apd"][0] == pytest.approx(TABLE_1.G(own["di"][0]) + TABLE_1.Phi(c), abs=0.1)
    assert set(own["steady"]) == {"paced"}
    assert "not true steady states" in remarks(usual)[0]


def test_the_time_constant_is_near_tau_pump_at_every_bcl(usual):
    np.testing.assert_allclose(usual["portrait"]["tau"], 30000, rtol=0.09)


def test_steps_are_halved_where_g_would_be_undefined_and_end_at_alternans(usual):
    own, exact = rows_of(usual, "paper"), rows_of(usual, "paper", "exact")
    assert own["bcl"][:10].tolist() == [1000, 900, 800, 700, 600, 500, 450, 400, 350, 300]
    assert np.isnan(TABLE_1.G(own["di"][5] - 100))
    assert exact["stable"].all()
    assert not TABLE_1.orbit(own["bcl"][-1] - 15).stable
    assert "smaller steps below BCL 500" in remarks(usual)[1]
    assert "1:1 could not be held" in remarks(usual)[1]


def test_true_steady_states_give_the_reference_slopes_at_second_order():
    errors = []
    for size in 25, 12.5:
        result = portrait(TABLE_1, Downsweep(step=size, stop=275, perturbation=size / 4, steady_state=True))
        own = result["portrait"].select(np.isin(result["portrait"]["bcl"], BCL))
        np.testing.assert_allclose(own["apd"], APD, atol=1e-4)
        exact = result["exact"].select(np.isin(result["exact"]["bcl"], BCL))
        errors.append(own["s_dyn"] - exact["s_dyn"])
        assert set(own["steady"]) == {"orbit"}
    np.testing.assert_allclose(errors[0] / errors[1], 4, rtol=0.1)
    np.testing.assert_allclose([own["s_dyn"], own["s12"]], [S_DYN, S12], rtol=0.005)


def test_a_long_recovery_does_not_hide_the_first_perturbation():
    beats = portrait(TABLE_1, Downsweep(stop=900, duration=2000, recovery_beats=40))["paper"]
    assert (beats["role"] == "perturbed").sum() == 4


def test_s12_is_the_secant_of_g_over_the_perturbation():
    own = portrait(TABLE_1, Downsweep(stop=400, steady_state=True))["portrait"]
    c = TABLE_1.epsilon / np.expm1(own["bcl"] / 30000)
    secant = (TABLE_1.G(own["di"] + 50) - TABLE_1.G(own["di"] - 50)) / 100 - TABLE_1.Phi_slope(c) * c / 30000
    np.testing.assert_allclose(own["s12"], secant, rtol=0.01)


def test_a_start_that_blocks_from_rest_begins_on_the_orbit():
    result = portrait(TABLE_1, Downsweep(start=400, stop=400))
    assert result["portrait"]["apd"] == pytest.approx([APD[2]], abs=1e-4)
    assert "began on the 1:1 orbit" in remarks(result)[1]


def test_maps_without_slow_memory_have_no_time_constant():
    result = portrait([ExponentialMap(k1=300, k2=200, tau=80), FoxMap()])
    assert np.isnan(result["portrait"]["tau"]).all()
    assert 197.9 < rows_of(result, "fox")["bcl"][-1] <= 206.25


@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_recording_without_stimuli_gives_the_portrait(seed):
    result = portrait(TABLE_1, Downsweep(stop=400))
    clean, found = result["portrait"], analyse_portrait(as_recorded(result.beats("paper"), seed)).bcls
    assert found["one_to_one"].all()
    np.testing.assert_allclose(found["bcl"], clean["bcl"], atol=0.3)
    np.testing.assert_allclose(found["apd"], clean["apd"], atol=2)
    np.testing.assert_allclose(found["s12"], clean["s12"], atol=0.08)
    np.testing.assert_allclose(found["s_dyn"], clean["s_dyn"], rtol=0.35)
    np.testing.assert_allclose(found["tau"], clean["tau"], rtol=0.25)


def test_accidents_in_a_recording_are_not_perturbations():
    result = portrait(TABLE_1, Downsweep(stop=600, lead_in=0))
    onset, apd = (result["paper"][name].copy() for name in ("onset", "apd"))
    onset[190] += 30  # a misplaced onset
    onset[270:] -= 80  # an early beat, which resets the pacing
    kept = ~np.isin(np.arange(len(apd)), [40, 120])  # missed beats
    found = analyse_portrait(timed(onset[kept], apd[kept])).bcls
    for column in "bcl", "apd", "s_dyn", "s12":
        np.testing.assert_allclose(found[column], result["portrait"][column], rtol=1e-6)


def test_alternans_and_block_are_not_taken_for_steady_beats():
    intervals = np.repeat([300.0, 250, 230, 215, 190, 180, 60], 100)
    found = analyse_portrait(FoxMap().pace(Schedule(intervals))).bcls
    assert found["one_to_one"].tolist() == [True, True, True, True, False, False, False]
    assert np.isnan(found["apd"][4:]).all()
    assert np.isnan(found["s12"]).all()
    assert np.isfinite(found["s_dyn"][:4]).all()


def test_the_fit_finds_an_exponential_under_alternation_and_none_in_noise():
    n = np.arange(150)
    assert fit_transient(300 + 40 * np.exp(-n / 45) + 25 * (-0.8) ** n, 500) == pytest.approx(
        (22500, 300), rel=1e-3
    )
    noise = np.random.default_rng(0).normal(300, 2, (200, 100))
    assert all(math.isnan(fit_transient(apd, 500).tau) for apd in noise)


def test_irregular_pacing_has_no_portrait():
    beats = LimitMap(default_cell()).pace(Schedule(np.random.default_rng(0).uniform(950, 2000, 200)))
    with pytest.raises(InputError, match="no portrait"):
        analyse_portrait(beats)


def test_the_command_prints_stores_and_draws(cli):
    outcome = cli("portrait", "--model", "paper,fox", "--stop", 700, "--csv", "--out", "p.h5")
    assert {"bcl", "apd", "s_dyn", "s12", "tau"} <= set(outcome.rows[0])
    assert outcome.column("bcl") == [1000, 900, 800, 700] * 2
    stored = load("p.h5")
    assert stored["portrait"]["s12"].tolist() == outcome.column("s12")
    assert "\n".join(remarks(stored)).replace("`steady_state=True`", "--steady-state") in outcome.err
    labels = [text.get_text() for text in draw(stored)["portrait"].axes[0].get_legend().get_texts()]
    assert labels == ["dynamic curve", "S1\N{EN DASH}S2 segments", "transients"]


def test_the_command_analyses_stored_beats(cli):
    intervals = ",".join(["1000"] * 30 + ["1050"] + ["1000"] * 5 + ["900"] * 30)
    cli("pace", "--model", "paper", "--intervals", intervals, "--out", "b.h5")
    outcome = cli("portrait", "--recording", "b.h5", "--csv", "--plot", "p.png")
    assert [(row["model"], row["bcl"]) for row in outcome.rows] == [
        ("recording", "1000.0"),
        ("recording", "900.0"),
    ]
    cli("pace", "--model", "paper", "--intervals", intervals, "--out", "b.csv")
    assert cli("portrait", "--recording", "b.csv", "--csv").column("apd") == pytest.approx(
        outcome.column("apd")
    )
    assert len(cli("portrait", "--recording", "b.h5", "--model", "fox", "--stop", 900, "--csv").rows) == 4


def test_a_model_that_cannot_start_says_so(cli):
    outcome = cli("portrait", "--model", "exponential", "--start", 500)
    assert outcome.code == 1
    assert "start at a longer one" in outcome.err
    assert (
        "exponential: 1:1 cannot be held" in cli("portrait", "--model", "exponential,fox", "--start", 500).out
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--duration", 60], ["60 s is 60000"]),
        (["--step", 0], ["step must be positive"]),
        (["--step", 0.01], ["at most 10,000 BCLs"]),
        (["--duration", 4e8], ["at most 2,000,000 beats"]),
        (["--stop", 1200], ["at most start"]),
        (["--recovery-beats", 0], ["recovery_beats"]),
        (["--recording", "trace.csv"], ["trace.csv", "No such file"]),
    ],
)
def test_a_bad_protocol_is_refused(cli, arguments, words):
    assert cli("portrait", "--model", "paper", *arguments).refused(*words)
