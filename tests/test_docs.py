"""The examples and the tutorials in the docs run, their links lead somewhere, and the site builds."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import asymptotics
import ionic
import mapping
from asymptotics.cli import restitution
from ionic import Status

ROOT = Path(__file__).parents[1]
TUTORIALS = sorted([*ROOT.glob("docs/tutorials/*.md"), *ROOT.glob("docs/tutorials/*.ipynb")])
PAGES = sorted({ROOT / "README.md", *(ROOT / "docs").rglob("*.md"), *TUTORIALS})
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
TOKEN = re.compile(r"\d[\d,]*\.?\d*(?:e[-+]?\d+)?|[^\d\s]+")


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


def text_of(page):
    """A page as Markdown. A notebook's cells become python blocks, and what they printed text blocks."""
    text = page.read_text(encoding="utf-8")
    if page.suffix != ".ipynb":
        return text
    parts = []
    for cell in json.loads(text)["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        printed = [output["text"] for output in cell.get("outputs", []) if output.get("name") == "stdout"]
        parts += [f"```text\n{''.join(lines)}```" for lines in printed]
    return "\n\n".join(parts)


def as_script(page):
    """The page's sh, python and named toml blocks, in order, as one Python program."""
    lines = ["import pathlib as _pathlib, subprocess as _subprocess"]
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            lines.append(code)
        elif language == "sh":
            lines.append(f"_subprocess.run(['bash', '-ec', {code!r}], check=True)")
        elif language == "toml" and (named := re.match(r"# (\S+\.toml)\n", code)):
            lines.append(f"_pathlib.Path({named[1]!r}).write_text({code!r}, encoding='utf-8')")
    return "\n".join(lines) if len(lines) > 1 else None


def printed_by(page, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [sys.executable, "-c", as_script(page)]
    run = subprocess.run(command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-3000:]
    return run.stdout + run.stderr


def tokens(line):
    return [float(word.replace(",", "")) if word[0].isdigit() else word for word in TOKEN.findall(line)]


def is_among(shown, printed):
    """Whether a printed line starts as `shown` does. Numbers may differ a little between processors."""
    wanted = tokens(shown.removesuffix("..."))
    near = [word if isinstance(word, str) else pytest.approx(word, rel=0.1, abs=0.01) for word in wanted]
    return any(tokens(line)[: len(near)] == near for line in printed.splitlines())


def test_a_line_that_was_not_printed_is_noticed():
    printed = "paper  1,000 ms   42.18\nlimit 3"
    assert all(is_among(line, printed) for line in ("paper 1,000 ms 42.2", "paper 1,000 ...", "..."))
    assert not any(is_among(line, printed) for line in ("paper 1,000 ms 52.2", "limit 3 ms", "paper 3 ..."))


@each([page for page in PAGES if as_script(page) and page not in TUTORIALS])
def test_the_examples_run_in_an_empty_folder(page, tmp_path):
    printed_by(page, tmp_path)


@each(TUTORIALS)
def test_a_tutorial_prints_and_draws_what_it_shows(page, tmp_path):
    text, printed = text_of(page), printed_by(page, tmp_path)
    for name in re.findall(rf"!\[.*\]\({page.stem}/(.*)\)", text):
        (drawn,) = tmp_path.rglob(name)
        if os.environ.get("RESTITUTION_RENEW_PICTURES"):
            shutil.copy(drawn, page.with_suffix("") / name)
    shown = [line for kind, block in BLOCK.findall(text) if kind == "text" for line in block.splitlines()]
    assert shown
    assert [line for line in shown if not is_among(line, printed)] == [], printed


def test_the_site_builds_strictly(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-3000:]

    pages = {path: path.read_text(encoding="utf-8") for path in tmp_path.rglob("*.html")}
    assert "<math" in pages[tmp_path / "derivation.html"]
    assert 'id="ionic.Schedule.periodic"' in pages[tmp_path / "reference" / "ionic.html"]
    unrendered = [path.name for path, text in pages.items() if "$$" in text or "arithmatex" in text]
    fetching = [path.name for path, text in pages.items() if re.search(r'(src=|<link [^>]*href=)"http', text)]
    assert (unrendered, fetching) == ([], [])


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each(PAGES)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", text_of(page))
    broken = []
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert not broken


def test_every_public_name_and_command_is_listed():
    api, commands = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "commands.md"))
    public = [name for package in (ionic, mapping, asymptotics) for name in package.__all__]
    assert [name for name in public if f"`{name}" not in api] == []
    assert [name for name in restitution.list_commands(None) if f"`{name}" not in commands] == []


def test_every_status_is_listed():
    limits = text_of(ROOT / "docs" / "limits.md")
    assert [
        status for status in Status if f"| {status.value} | `{status.name.lower()}` |" not in limits
    ] == []
