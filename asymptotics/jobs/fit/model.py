"""The map that a stored fit found."""

from asymptotics.storage.results import Result
from mapping.maps.paper import PaperMap


def model_of(result: Result) -> PaperMap:
    return PaperMap(**result.settings["models"]["paper"])
