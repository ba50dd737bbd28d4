"""The beats of one paced model."""

from matplotlib.figure import Figure

from asymptotics.jobs.pace import trace_drawing
from asymptotics.storage.results import Result
from ionic.display.style import GREY, ONE_COLUMN, model_style, new_figure


def figures(result: Result) -> dict[str, Figure]:
    if result.kind == "trace":
        return trace_drawing.figures(result)
    name = next(iter(result.tables))
    beats = result.beats(name)
    seconds = beats.stimulus / 1000
    figure = new_figure(ONE_COLUMN, 3.4)
    top, bottom = figure.subplots(2, sharex=True)
    top.plot(seconds, beats.apd, **model_style(name, linestyle="none"))
    bottom.plot(seconds, beats.di, **model_style(name, linestyle="none", label=None))
    if not beats.captured.all():
        skipped = seconds[~beats.captured]
        along_the_axis = top.get_xaxis_transform()
        top.plot(
            skipped, 0 * skipped, "|", color=GREY, ms=8, transform=along_the_axis, label="skipped stimulus"
        )
    top.set_ylabel("APD (ms)")
    bottom.set(xlabel="time of the stimulus (s)", ylabel="DI before the beat (ms)")
    figure.legend(loc="outside upper center", ncols=2)
    return {"beats": figure}
