"""v, h and c against time."""

from matplotlib.figure import Figure

from asymptotics.storage.results import Result
from ionic.display.style import BLACK, TWO_COLUMNS, new_figure

_LABELS = {"v": "voltage $v$", "h": "gate $h$", "c": "concentration $c$"}


def figures(result: Result) -> dict[str, Figure]:
    trace = result["trace"]
    figure = new_figure(TWO_COLUMNS, 3.8)
    panels = figure.subplots(len(_LABELS), sharex=True)
    for axes, (name, label) in zip(panels, _LABELS.items(), strict=True):
        axes.plot(trace["time"], trace[name], color=BLACK)
        axes.set_ylabel(label)
    panels[-1].set_xlabel("time (ms)")
    figure.align_ylabels()
    return {"states": figure}
