"""The look that all figures share: journal widths, and colours that survive colour blindness."""

import string
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

ONE_COLUMN, TWO_COLUMNS = 3.4, 7.0  # inches

# The palette of Okabe and Ito (2008).
BLACK, GREY = "#000000", "#8C8C8C"
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, YELLOW = "#E69F00", "#56B4E9", "#F0E442"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)

_MODELS = {
    "ode": {"color": BLACK, "marker": "o", "linestyle": "-", "label": "ODE"},
    "paper": {"color": VERMILION, "marker": "s", "linestyle": "--", "label": "paper map"},
    "limit": {"color": BLUE, "marker": "^", "linestyle": "-.", "label": "limit map"},
    "corrected": {"color": GREEN, "marker": "x", "linestyle": ":", "label": "corrected map"},
}
_AUTHORS = {name: name.title() for name in ("chialvo", "fox", "mitchell-schaeffer")}
_OTHER_MODELS = ((PURPLE, "D"), (ORANGE, "v"), (SKY, "P"), (GREY, "*"), (YELLOW, "h"))

_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=PALETTE),
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.8,
    "image.cmap": "cividis",
    "savefig.dpi": 300,
    "pdf.fonttype": 42,
}


def journal_style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_STYLE)


def new_figure(width: float = ONE_COLUMN, height: float = 2.6) -> Figure:
    """A figure that pyplot does not know of, so that drawing needs no screen and leaves nothing behind."""
    return Figure(figsize=(width, height), layout="constrained")


def model_style(name: str, position: int = 0, **changes: Any) -> dict[str, Any]:
    """Arguments of Axes.plot for a model. Its `position` in a list tells the less usual models apart."""
    color, marker = _OTHER_MODELS[position % len(_OTHER_MODELS)]
    other = {
        "color": color,
        "marker": marker,
        "linestyle": "-",
        "label": plain(f"{_AUTHORS.get(name, name)} map"),
    }
    return {"markerfacecolor": "none"} | _MODELS.get(name, other) | changes


def letter_panels(panels: Iterable[Axes]) -> None:
    """Put (a), (b), ... before the titles."""
    for letter, axes in zip(string.ascii_lowercase, panels, strict=False):
        axes.set_title(f"({letter}) {axes.get_title('left')}", loc="left")


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")
