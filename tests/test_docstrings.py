"""Every public name, method and property has a docstring that names its parameters, and examples that run."""

import doctest
import enum
import functools
import inspect
import re

import pytest

from tests.interface import PACKAGES, arguments_of

_PROPERTIES = property | functools.cached_property


def public_items():
    """Each public class and function, and each method and property that we wrote, under its first name."""
    found = {}
    for package in PACKAGES.values():
        for name in package.__all__:
            item = getattr(package, name)
            if inspect.isclass(item) or inspect.isfunction(item):
                found.setdefault(item, name)
            for base in item.__mro__ if inspect.isclass(item) else ():
                for own in vars(base):
                    if not own.startswith("_") and is_ours(member := getattr(base, own, None)):
                        found.setdefault(member, f"{base.__name__}.{own}")
    return {name: item for item, name in found.items()}


def is_ours(member):
    code = member.fget if isinstance(member, property) else member
    is_code = inspect.isroutine(member) or isinstance(member, _PROPERTIES)
    return is_code and (getattr(code, "__module__", None) or "").partition(".")[0] in PACKAGES


def faults(item):
    # A method may inherit its docstring. A class may not, nor count the one that dataclass makes up.
    text = item.__doc__ if inspect.isclass(item) else inspect.getdoc(item)
    if not text or (inspect.isclass(item) and text.startswith(f"{item.__name__}(")):
        return ["no docstring"]
    arguments = None if isinstance(item, _PROPERTIES | enum.EnumType) else arguments_of(item)
    prose = text.partition(">>>")[0]
    return [name for name, _, _ in arguments or [] if not re.search(rf"\b{name}\b", prose)]


ITEMS = public_items()
WITH_EXAMPLES = [name for name, item in ITEMS.items() if ">>>" in (item.__doc__ or "")]


def test_a_poor_docstring_is_noticed():
    def pace(bcl, beats):
        """Pace at `bcl`, and count heartbeats."""

    assert (faults(pace), faults(lambda: None)) == (["beats"], ["no docstring"])
    assert {"Table", "Table.from_rows", "Schedule.times", "Tabular.to_pandas", "load"} <= set(ITEMS)


def test_every_docstring_names_its_parameters():
    assert {name: faults(item) for name, item in ITEMS.items() if faults(item)} == {}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(ITEMS[name]), {}, name, None, None)
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    assert not runner.run(examples, out=report.append).failed, "".join(report)
