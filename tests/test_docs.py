"""The manual's examples run as written, and its links lead somewhere."""

import os
import re

import pytest

from tests.support import launch

MOST_PAGES = 21
PAGES = [launch.ROOT / "README.md", *sorted((launch.ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def with_examples():
    return [
        page for page in PAGES if {"sh", "python"} & dict(BLOCK.findall(page.read_text())).keys()
    ]


@pytest.mark.parametrize("page", with_examples(), ids=lambda page: page.name)
def test_examples_run_in_order_in_an_empty_folder(page, tmp_path):
    """A block whose first line is a comment with a file name is saved under that name."""
    options = {"cwd": tmp_path, "env": {"PATH": f"{launch.BIN}{os.pathsep}{os.environ['PATH']}"}}
    for language, text in BLOCK.findall(page.read_text()):
        if named := re.match(r"# ([\w.-]+\.(toml|py))\n", text):
            (tmp_path / named[1]).write_text(text)
        elif language != "toml":
            command = ("bash", "-euc") if language == "sh" else (launch.BIN / "python", "-c")
            result = launch.run(*command, text, **options, timeout=300)
            assert result.returncode == 0, f"{text}\n{result.stdout}\n{result.stderr}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_manual_keeps_its_number_of_pages():
    """A new feature goes on the page of the task that it serves."""
    assert len(PAGES[1:]) <= MOST_PAGES
