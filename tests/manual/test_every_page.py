"""Every page is followed by a test, and every link within the repository leads somewhere."""

import re
from pathlib import Path
from urllib.parse import unquote

import pytest
from pages import PAGES, ROOT, prose, steps

TESTS = "".join(path.read_text() for path in Path(__file__).parent.glob("test_*.py"))


def links(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    found = re.findall(r"\]\(([^)\s]+)", text) + re.findall(r"^\[[^]]+\]: (\S+)", text, re.M)
    return [unquote(link) for link in found if not re.match(r"\w+:", link)]


def anchors(page):
    """As GitHub makes them, with a number after a heading that comes again."""
    headings = (re.sub(r"\]\(.*?\)", "", heading) for heading in re.findall(r"^#+ (.+)", prose(page), re.M))
    names = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return {f"{name}-{n}" if n else name for name in names for n in range(names.count(name))}


@pytest.mark.parametrize("page", [*PAGES, "CONTRIBUTING.md"])
def test_links_resolve(page):
    def resolves(link):
        path, _, anchor = link.partition("#")
        target = ((ROOT / page).parent / path).resolve() if path else ROOT / page
        return target.exists() and target.is_relative_to(ROOT.resolve()) and (not anchor or anchor in anchors(target))

    assert [link for link in links(page) if not resolves(link)] == []


def test_the_readme_links_to_every_page():
    assert set(PAGES) - {link.partition("#")[0] for link in links("README.md")} == {"README.md"}


def test_every_page_with_something_to_run_is_followed():
    """A reader takes every step of its page, and fails at one that it cannot take."""
    unfollowed = set(PAGES) - set(re.findall(r'with follow\("(.+?)"\)', TESTS))
    assert [(step.place, step.text) for page in unfollowed for step in steps(page) if step.kind != "text"] == []


@pytest.mark.parametrize(
    ("language", "block", "complaint"),
    [
        ("yaml", "features: []", "nothing runs this block"),
        ("", "some output", "nothing runs this block"),
        ("sh", "true\nfalse | cat", "false | cat"),
        ("sh", "echo $UNDEFINED", "unbound variable"),
        ("sh", "echo done   # refused: exhausted", "echo done"),
        ("console", "$ echo one\ntwo", "echo one"),
        ("python", "# sum.py\nprint(1 + 1)  # 3", "python sum.py"),
        ("sh", "echo localhost:1234", "nothing here stands in"),
    ],
)
def test_a_reader_fails_at_a_wrong_block(follow, tmp_path, language, block, complaint):
    page = tmp_path / "page.md"
    page.write_text(f"# A page\n\n```{language}\n{block}\n```\n")
    with pytest.raises(AssertionError, match=re.escape(complaint)), follow(page):
        pass
