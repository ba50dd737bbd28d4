"""Where a wide figure can be cut into strips that stand alone, so that a narrow page can stack them."""

import itertools
from typing import NamedTuple

from matplotlib.figure import Figure

from ionic.display.style import journal_style

_NARROWEST = 1.2  # inches
_GAP = 0.02  # inches left of a strip's first label


class Strips(NamedTuple):
    """Lengths in inches."""

    width: float
    height: float
    spans: list[tuple[float, float]]  # the left edge and the width of each strip


@journal_style()  # in which it was rendered; the number of ticks depends on that
def strips_of(figure: Figure) -> Strips:
    """Cut a figure that has been rendered, left of each labelled y axis that nothing else reaches across."""
    width, height = figure.get_size_inches().tolist()
    later = [axes for axes in figure.axes if axes.get_ylabel() and axes.bbox.x0 > _NARROWEST * figure.dpi]
    parts = [*figure.axes, *figure.legends, *figure.texts] if later else []
    taken = [box.intervalx / figure.dpi for part in parts if (box := part.get_tightbbox())]
    cuts = [0.0]
    for x in sorted(axes.yaxis.label.get_window_extent().x0 / figure.dpi - _GAP for axes in later):
        if x > cuts[-1] + _NARROWEST and not any(left < x < right for left, right in taken):
            cuts.append(round(float(x), 3))
    return Strips(width, height, [(a, round(b - a, 3)) for a, b in itertools.pairwise([*cuts, width])])
