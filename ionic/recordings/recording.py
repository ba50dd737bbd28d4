"""A sampled voltage, with what its file says about it."""

from dataclasses import dataclass

from ionic.base.arrays import Floats

MILLIVOLTS = {"uV": 1e-3, "mV": 1.0, "V": 1e3}


@dataclass(frozen=True, eq=False)
class Recording:
    """A sampled voltage, as `read_recording` returns it and `asymptotics.extract` takes it.

    Parameters
    ----------
    time : ndarray
        The time of each sample, in ms.
    voltage : ndarray
        The samples, in `unit`. NaN marks a gap.
    unit : str, optional
        The file's own unit of voltage, such as "mV"; empty if it states none.
    stimuli : ndarray, optional
        The times of the stimuli in ms, if the file has them.
    source : str, optional
        The name of the file.
    notes : tuple of str, optional
        Sentences on how the file was read, and on what was guessed.
    sweeps : tuple of float, optional
        The times in ms at which a sweep starts after a pause of known length.
    breaks : tuple of float, optional
        The times in ms at which a sweep starts after a pause of unknown length, which `time` leaves out.
    from_cell : bool, default False
        Whether this is the paper's cell, as `restitution pace --trace` wrote it.
    """

    time: Floats
    voltage: Floats
    unit: str = ""
    stimuli: Floats | None = None
    source: str = ""
    notes: tuple[str, ...] = ()
    sweeps: tuple[float, ...] = ()
    breaks: tuple[float, ...] = ()
    from_cell: bool = False
