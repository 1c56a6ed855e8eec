"""Runs the examples of the manual. Those of machines.md are run by the Docker tests."""

import doctest
import re
from collections import Counter

import pytest

import nrc
from nrc import testing
from nrc_scenarios import schema
from reference_writer.pages import all_pages
from support import BLOCK, ROOT, run_examples, run_in_one_shell

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
TUTORIALS = ("first-network", "three-sites", "own-method", "power-plants", "robots", "standing-sites")
OTHERWISE_RUN = ("machines", *TUTORIALS)
WITH_EXAMPLES = [
    page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8")) and page.stem not in OTHERWISE_RUN
]


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page):
    assert run_examples(page)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_tutorials_run_one_after_another_in_one_folder():
    assert {page.stem for page in (DOCS / "tutorials").iterdir()} == set(TUTORIALS)
    for name in TUTORIALS[:-1]:
        assert run_examples(ROOT / f"docs/tutorials/{name}.md")
    run_in_one_shell(ROOT / "docs/tutorials/standing-sites.md")


PUBLIC = [
    *(getattr(nrc, name) for name in nrc.__all__ if name != "State"),
    *(getattr(testing, name) for name in testing.__all__),
]


@pytest.mark.slow
@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_each_public_name_has_an_example_that_runs(public):
    runner = doctest.DocTestRunner()
    for found in doctest.DocTestFinder().find(public):
        runner.run(found)
    assert runner.tries and not runner.failures


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose_of(page):
    return re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose_of(page)):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_no_page_has_a_directive_that_only_sphinx_can_show():
    assert [page.name for page in PAGES if re.search(r"^(```|:::)\{", text_of(page), re.MULTILINE)] == []


def test_a_reader_can_follow_all_pages_in_one_folder():
    """A run folder is never overwritten, so no two examples may name the same one."""
    examples = [text for page in PAGES for _, text in BLOCK.findall(text_of(page))]
    folders = Counter(re.findall(r'(?:--out |\bout=")([\w-]+)', "".join(examples)))
    assert folders
    assert [name for name, count in folders.items() if count > 1] == []


def test_the_contents_list_every_page():
    listed = {DOCS / file for file in re.findall(r"^- \[.*?\]\((\S+\.md)\)", text_of(DOCS / "index.md"), re.MULTILINE)}
    assert listed == set(DOCS.rglob("*.md")) - {DOCS / "index.md"}


def test_the_reference_is_not_stale():
    pages = all_pages()
    assert {page.name for page in (DOCS / "reference").iterdir()} == set(pages)
    for name, text in pages.items():
        stored = text_of(DOCS / "reference" / name)
        assert stored.splitlines() == text.splitlines(), "Run `make reference`, and commit what it writes."


def test_the_reference_explains_every_key_of_a_scenario():
    sections = dict(re.findall(r"^## (\w+)\n(.*?)(?=^## |\Z)", text_of(DOCS / "reference/keys.md"), re.M | re.S))
    tables = {name: field.annotation for name, field in schema.Settings.model_fields.items() if name in sections}
    assert len(tables) == 7
    for name, table in tables.items():
        entries = re.findall(r"^- ((?:`\w+`,? ?)+)", sections[name], re.MULTILINE)
        explained = set(re.findall(r"\w+", " ".join(entries)))
        assert set(schema.cost_keys() if name == "cost" else table.model_fields) == explained


def test_the_reference_has_every_public_name():
    headings = re.findall(r"^### `nrc\.(?:testing\.)?(\w+)`", text_of(DOCS / "reference/python.md"), re.MULTILINE)
    assert sorted(headings) == sorted([*nrc.__all__, *testing.__all__])


@pytest.mark.parametrize(
    ("page", "language", "source"),
    [
        ("README.md", "py", "examples/test_messages.py"),
        ("docs/paper.md", "py", "agent/nrc_agent/methods/nrc.py"),
        ("docs/machines.md", "text", "README.md"),
        ("docs/sites.md", "text", "docs/tutorials/standing-sites.md"),
    ],
)
def test_what_a_page_quotes_is_in_its_source(page, language, source):
    """The outputs in these sources are checked where their commands are run."""
    quoted = "".join(re.findall(rf"```{language}\n(.*?)```", text_of(ROOT / page), re.DOTALL))
    assert quoted
    assert set(map(str.strip, quoted.splitlines())) <= set(map(str.strip, text_of(ROOT / source).splitlines()))


def test_the_officers_example_gives_its_refusal(sites, study):
    page = text_of(DOCS / "officer.md")
    sites.rule("west", re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    with pytest.raises(nrc.InputError) as refusal:
        nrc.fit("amount ~ age + postcode", study)
    assert re.search(r"```text\nerror: (.*)", page)[1] in str(refusal.value).splitlines()
