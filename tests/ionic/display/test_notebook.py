"""What a notebook shows, as IPython's own formatter finds it."""

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter

from asymptotics import Result, pace
from ionic import BeatTable, InputError, Schedule, Table, Trace
from mapping import TABLE_1

RESULT = pace(TABLE_1, Schedule([1000, 100, 900, 1000]))
BEATS = RESULT.beats("paper")
TIME = np.arange(5.0)
TRACE = Trace(
    TIME, TIME, None, None, BEATS, dict.fromkeys(["c", "$a_$", "x", "y"], TIME), {"v": "mV"}, {"x": "$x$"}
)


def shown(item):
    return DisplayFormatter().format(item)[0]


@pytest.mark.parametrize("item", [RESULT, BEATS, TRACE], ids=["result", "beats", "trace"])
def test_a_plot_shows_once_without_pyplot(item):
    figure = item.plot()
    formats = shown(figure)
    assert set(formats) == {"text/plain", "image/png"}
    assert formats["image/png"].startswith(b"\x89PNG")
    assert figure.canvas.manager is None  # so the inline backend does not show it again after the cell
    assert "<table" in shown(item)["text/html"]


def test_a_trace_draws_the_columns_that_it_has():
    assert [axes.get_ylabel() for axes in TRACE.plot().axes] == ["voltage (mV)", "c", r"\$a_\$", "$x$"]
    assert [axes.get_ylabel() for axes in TRACE.plot("y").axes] == ["y"]
    with pytest.raises(InputError, match="unknown column 'h'"):
        TRACE.plot("h")


def test_a_recording_without_stimuli_is_drawn_at_its_onsets():
    figure = BeatTable([np.nan] * 2, [500, 1500], [200, 210], [np.nan, 800], [0, 0]).plot()
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[0.5, 200], [1.5, 210]]


def test_text_stays_text():
    table = Table({"<i>": ["<script>"], "x": [1.5]}, {"x": "<u>"})
    html = shown(Result("<b>", {"<s>": table}, {"about": {"m": {"label": "hidden"}}}))["text/html"]
    for tag in ("i", "script", "u", "b", "s"):
        assert f"<{tag}>" not in html
        assert f"&lt;{tag}&gt;" in html
    assert "hidden" not in html


def test_a_long_table_shows_its_ends():
    formats = shown(Table({"n": np.arange(5000)}))
    assert formats["text/html"].count("<tr>") == 22
    assert all(text in formats["text/html"] for text in ("5,000 rows", "<td>0</td>", "<td>4999</td>"))
    assert "4,970 more rows" in formats["text/plain"]
