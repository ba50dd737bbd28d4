from asymptotics.drawing.symbols import axis_label, equation
from ionic.display.style import journal_style


def test_our_names_become_symbols_and_the_users_stay_text():
    assert axis_label("tau_open") == r"$\tau_\mathrm{open}$ (ms)"
    assert equation("bcl", 1234.56, 3) == "BCL = 1230 ms"
    with journal_style(units={"$g_K$": "nS"}):
        assert axis_label("$g_K$") == r"\$g_K\$ (nS)"
    assert axis_label("scale.g_s") == "factor on g_s"
