"""A MkDocs hook that turns each formula into MathML, so that a page needs no script and no network."""

import html
import logging
import re

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks.mathematics")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
FUNCTION = re.compile(r"<mi>(ln|exp|arctan)</mi>")  # which the converter sets without space around it


def on_page_content(content: str, page: Page, **_: object) -> str:
    def rendered(match: re.Match[str]) -> str:
        tag, latex = match[1], html.unescape(match[2])
        # Formulas that share a line are set one by one, so that they can wrap on a narrow screen.
        parts = re.split(r"\\qquad", latex) if tag == "div" else [latex]
        mathml = "".join(convert(part, display="block" if tag == "div" else "inline") for part in parts)
        for command in re.findall(r"\\[a-zA-Z]+", mathml):
            log.warning("%s: %s is not understood in %s", page.file.src_uri, command, latex)
        mathml = FUNCTION.sub(r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return FORMULA.sub(rendered, content)
