"""The manual's examples run, its API reference is current, and its links lead somewhere."""

import re
import runpy
from types import SimpleNamespace

import pytest
from helpers import ROOT

build = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "build.py")))
TEXTS = {page: page.read_text(encoding="utf-8") for page in build.PAGES}
WITH_EXAMPLES = [
    page for page, text in TEXTS.items() if any(map(build.is_run, build.EXAMPLE.finditer(text)))
]


def prose(text):
    return re.sub(r"(?ms)^```.*?^```$", "", text)


def links(page):
    """Each relative link's file and anchor."""
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(TEXTS[page])):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(TEXTS[page]))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run_and_print_where_the_page_shows_a_printout(page):
    def layout(text):
        return [(own["source"], bool(own["printout"])) for own in build.EXAMPLE.finditer(text)]

    assert layout(build.run_page(page, small=True)) == layout(TEXTS[page])


def test_the_api_reference_is_current():
    assert TEXTS[build.API] == build.api_page(), "Run: make manual PAGES=docs/api.md"


@pytest.mark.parametrize("page", TEXTS, ids=lambda page: page.name)
def test_every_link_resolves(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken


def test_the_readme_leads_to_every_page_and_every_picture_is_shown():
    assert set(ROOT.glob("docs/*.md")) <= {path for path, _ in links(ROOT / "README.md")}
    assert set(ROOT.glob("docs/pictures/*")) <= {path for page in TEXTS for path, _ in links(page)}


def test_a_build_replaces_printouts_draws_pictures_and_skips_what_is_marked(tmp_path):
    def page(first, second):
        return (
            f"```python\nx = 6\nprint(x)\n```\n{first}\nWords.\n\n"
            "<!-- not run: it fails -->\n```python\n1 / 0\n```\n\n"
            "<!-- paragraphs: 1 -->\n```python\nimport matplotlib.pyplot as plt\n"
            f"plt.plot([0, x])\nprint(7 * x, 'more', sep=2 * chr(10))\n```\n{second}"
            "\n![A line](line.png)\n"
        )

    path = tmp_path / "page.md"
    path.write_text(page("\n```text\nstale\n```\n", ""))
    fresh = page("\n```text\n6\n```\n", "\n```text\n42\n\n...\n```\n")
    assert build.run_page(path, small=False) == fresh
    assert (tmp_path / "line.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("```sh\ndprob summary missing.nc\n```\n", "dprob summary missing.nc failed"),
        ("```python\nx = 1\n```\n\n![Nothing](none.png)\n", "draws 0 figures, and shows 1"),
    ],
)
def test_a_broken_example_stops_the_build(tmp_path, text, message):
    (tmp_path / "page.md").write_text(text)
    with pytest.raises(RuntimeError, match=message):
        build.run_page(tmp_path / "page.md", small=False)
