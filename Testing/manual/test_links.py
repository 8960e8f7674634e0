"""Whatever the manual points to is there: pages, headings, pictures, flags and help."""

import re
from pathlib import Path
from types import ModuleType

import pytest

import brainnorm
from brainnorm.cli import main
from helpers.python_surface import parsers

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTES = sorted(ROOT.glob("brainnorm/cli/notes/*.txt"))


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)


def links(page):
    found = (link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", prose(page)))
    return [((page.parent / file).resolve() if file else page, at) for file, _, at in found]


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    lost = [(f, at) for f, at in links(page) if not f.exists() or (at and at not in anchors(f))]
    assert not lost


def test_every_page_and_picture_is_linked_from_another_page():
    linked = {file for page in PAGES for file, _ in links(page) if file != page}
    assert not {*PAGES[1:], *ROOT.glob("docs/pictures/*")} - linked


def test_every_flag_that_a_note_or_a_commands_page_names_exists():
    flags = {flag for own in parsers().values() for flag in own._option_string_actions}
    others = {"--version", "--withaff", "--outitk"}
    pages = [
        p for p in PAGES if p.parent.name == "docs" and not p.stem.startswith(("bench", "slicer"))
    ]
    for file in (*NOTES, *pages):
        assert not set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", prose(file))) - flags - others, file


@pytest.mark.parametrize("notes", NOTES, ids=lambda file: file.stem)
def test_the_long_help_ends_with_the_commands_notes(notes, capsys):
    command = next(name for name in parsers() if name.replace(" ", "-") == notes.stem)
    for flag in ("--help", "-h"):
        with pytest.raises(SystemExit):
            main([*command.split(), flag])
        assert capsys.readouterr().out.endswith(notes.read_text("utf-8")) == (flag == "--help")


def test_a_packages_docstring_explains_its_constants():
    for package in (getattr(brainnorm, name) for name in brainnorm.__all__):
        if isinstance(package, ModuleType):
            assert all(f"`{n}`" in package.__doc__ for n in package.__all__ if n.isupper()), package
