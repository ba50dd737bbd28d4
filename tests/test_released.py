"""Programs written against a release keep working. Add to tests/released, but never remake a file there."""

import json
from pathlib import Path

import pytest

from tests.interface import commands, python_names

RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))
every_release = pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)


def breaks(then, now):
    """The arguments for which a call that worked `then` would not work, or mean the same, `now`."""
    if then is None:
        return []
    places = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now or [])}
    broken = []
    for place, (name, kind, default) in enumerate(then):
        new_place, new_kind, new_default = places.pop(name, (None, None, None))
        by_name = kind == "KEYWORD_ONLY" and new_kind in (kind, "POSITIONAL_OR_KEYWORD")
        in_place = new_kind == kind and (new_place == place or kind == "VAR_KEYWORD")
        if not (by_name or in_place) or default not in (None, new_default):
            broken.append(name)
    return broken + [name for name, (_, kind, default) in places.items() if not default and "VAR" not in kind]


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        ([["a", "POSITIONAL_OR_KEYWORD", "1"], ["b", "KEYWORD_ONLY", "2"]], []),
        ([["a", "POSITIONAL_OR_KEYWORD", "2"]], ["a"]),
        ([["a", "KEYWORD_ONLY", "1"]], ["a"]),
        ([["a", "POSITIONAL_OR_KEYWORD", "1"], ["b", "KEYWORD_ONLY", None]], ["b"]),
        ([], ["a"]),
    ],
)
def test_a_changed_signature_is_noticed(now, broken):
    assert breaks([["a", "POSITIONAL_OR_KEYWORD", "1"]], now) == broken


@every_release
def test_names_and_arguments_stay(path):
    now, broken = python_names(), []
    for name, then in json.loads(path.read_text())["python"].items():
        broken += [f"{name}({own})" for own in breaks(then["arguments"], now[name]["arguments"])]
        for member, old in then["members"].items():
            new = now[name]["members"].get(member, "gone")
            if new == "gone" or (old != new if isinstance(old, int) else breaks(old, new)):
                broken.append(f"{name}.{member}")
    assert broken == []


@every_release
def test_commands_and_flags_stay(path):
    now, broken = commands(), []
    for command, flags in json.loads(path.read_text())["commands"].items():
        for flag, new in now[command].items():
            old = flags.pop(flag, new | {"required": False})
            narrower = new["choices"] and not set(old["choices"] or [None]) <= set(new["choices"])
            stricter = new["required"] > old["required"] or new["repeats"] < old["repeats"]
            if narrower or stricter or new["is_flag"] != old["is_flag"]:
                broken.append(f"{command} {flag}")
        broken += [f"{command} {flag}" for flag in flags]
    assert broken == []
