"""The figures of a validation, which its sections draw."""

from matplotlib.figure import Figure

from asymptotics.jobs.validate.sections import sections_of
from asymptotics.storage.results import Result


def figures(result: Result) -> dict[str, Figure]:
    drawn = {name: make(result) for own in sections_of(result).values() for name, make in own.FIGURES.items()}
    return {name: figure for name, figure in drawn.items() if figure is not None}
