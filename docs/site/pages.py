"""A MkDocs hook for the pages that are not Markdown files in docs/.

They are the README as the home page, the notebooks, the reference, and the examples with the licence.
"""

import base64
import importlib
import re
from pathlib import Path

import click
import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

from asymptotics.cli import restitution

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PACKAGES = ("ionic", "mapping", "asymptotics")
# Where a link that works in the repository leads on the site.
LINKS = {
    r"\]\(docs/": "](",
    r"\]\(((?:\.\./)*)\.\./README\.md": r"](\1index.md",
    r"\]\(((?:\.\./)*)\.\./examples/?\)": r"](\1repository.md)",
    r"\]\(LICENSE\)": "](repository.md#license)",
    r"\]\(CITATION\.cff\)": "](repository.md#citationcff)",
    r"(?<!\[download it)(\]\([^)]*)\.ipynb\)": r"\1.md)",
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    made: dict[str, str | bytes] = {
        "index.md": (ROOT / "README.md").read_text(encoding="utf-8"),
        "repository.md": listing(
            [*sorted(ROOT.glob("examples/*.toml")), ROOT / "CITATION.cff", ROOT / "LICENSE"]
        ),
        "reference/options.md": options(),
        **{f"reference/{package}.md": reference(package) for package in PACKAGES},
    }
    for path in DOCS.rglob("*.ipynb"):
        made |= notebook(path)
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    for link, on_site in LINKS.items():
        markdown = re.sub(link, on_site, markdown)
    return markdown


def fenced(text: str, language: str = "text") -> str:
    return f"```{language}\n{text.rstrip()}\n```"


def listing(paths: list[Path]) -> str:
    parts = ["# Examples and licence", "These files come with the source."]
    for path in paths:
        language = "toml" if path.suffix == ".toml" else "text"
        parts += [f"## {path.relative_to(ROOT)}", fenced(path.read_text(encoding="utf-8"), language)]
    return "\n\n".join(parts)


def options() -> str:
    parts = ["# Every option", "This is what `restitution COMMAND --help` prints."]
    group = click.Context(restitution, info_name="restitution")
    for name in restitution.list_commands(group):
        command = restitution.get_command(group, name)
        context = click.Context(command, group, name, terminal_width=88)
        parts += [f"## {name}", fenced(command.get_help(context))]
    return "\n\n".join(parts)


def reference(name: str) -> str:
    package = importlib.import_module(name)
    entries = [f"::: {name}.{member}" for member in sorted(package.__all__, key=str.lower)]
    return "\n\n".join([f"# {name}", package.__doc__, *entries])


def notebook(path: Path) -> dict[str, str | bytes]:
    """The notebook as a page with its stored outputs, and the pictures among them."""
    stem = path.relative_to(DOCS).with_suffix("").as_posix()
    parts, pictures = [], {}
    for cell in nbformat.read(path, as_version=4).cells:
        parts.append(cell.source if cell.cell_type == "markdown" else fenced(cell.source, "python"))
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data:
                picture = f"{stem}-{len(pictures) + 1}.png"
                pictures[picture] = base64.b64decode(data["image/png"])
                parts.append(f"![What the code above draws]({Path(picture).name})")
            else:
                parts.append(fenced(output.get("text") or data["text/plain"]))
    parts.append(f"This page is a Jupyter notebook, and you can [download it]({path.name}).")
    return {f"{stem}.md": "\n\n".join(parts), **pictures}
