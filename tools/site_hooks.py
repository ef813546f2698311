"""MkDocs hooks: the pages that come from outside docs/, and formulas typeset as MathML."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import parssp

ROOT = Path(__file__).resolve().parents[1]
CASES = {path.stem: path for path in sorted(ROOT.glob("apps/*.toml"))}
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> None:
    api = sorted(parssp.__all__, key=lambda name: (name != "Simulation", name[0].isupper()))
    pages = {
        "index.md": outside_page("README.md"),
        "CHANGELOG.md": outside_page("CHANGELOG.md"),
        "cases.md": "# The gallery's case files\n\n" + "".join(map(case_section, CASES)),
        "api.md": "# API reference\n\n[Running from Python](python-api.md) has examples.\n\n"
        + "".join(f"::: parssp.{name}\n\n" for name in api),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))


def outside_page(name: str) -> str:
    """The text of a page at the top of the repository, with its links made relative to docs/."""
    return (ROOT / name).read_text(encoding="utf-8").replace("](docs/", "](")


def case_section(name: str) -> str:
    picture = f"gallery/{name}.png"
    figure = f"![{name}]({picture})\n\n" if (ROOT / "docs" / picture).exists() else ""
    text = CASES[name].read_text(encoding="utf-8")
    return f'## {name}\n\n{figure}```toml title="parssp new {name}"\n{text}```\n\n'


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Link each case that the gallery names to its file."""
    if page.file.src_uri != "gallery.md":
        return markdown
    names = "|".join(map(re.escape, CASES))
    return re.sub(rf"(?<!\[)`({names})`", r"[`\1`](cases.md#\1)", markdown)


def on_page_content(content: str, page: Page, **_: Any) -> str:
    """Browsers draw MathML themselves, so the site needs no script or font for formulas."""

    def typeset(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        markup: str = convert(html.unescape(formula[2]), display=display)
        markup = markup.replace("<mover>", '<mover accent="true">')  # Or a dot is drawn tiny.
        if unknown := re.search(r"\\[A-Za-z]+", markup):
            raise PluginError(f"{page.file.src_uri}: cannot typeset {unknown[0]}")
        return f'<div class="formula">{markup}</div>' if display == "block" else markup

    return FORMULA.sub(typeset, content)
