"""Runs the examples of the manual. Those of machines.md are run by the Docker tests."""

import doctest
import re

import pytest

import nrc
from nrc import testing
from nrc_scenarios import schema
from support import BLOCK, ROOT, run_examples, run_in_one_shell

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIALS = ("first-network", "three-sites", "own-method", "power-plants", "robots", "standing-sites")
OTHERWISE_RUN = ("machines", *TUTORIALS)
WITH_EXAMPLES = [
    page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8")) and page.stem not in OTHERWISE_RUN
]


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem != "README")) for page in WITH_EXAMPLES],
)
def test_examples_run(page):
    assert run_examples(page)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_tutorials_run_one_after_another_in_one_folder():
    assert {page.stem for page in (ROOT / "docs/tutorials").iterdir()} == set(TUTORIALS)
    for name in TUTORIALS[:-1]:
        assert run_examples(ROOT / f"docs/tutorials/{name}.md")
    run_in_one_shell(ROOT / "docs/tutorials/standing-sites.md")


PUBLIC = [
    *(getattr(nrc, name) for name in nrc.__all__ if name != "State"),
    *(getattr(testing, name) for name in testing.__all__),
]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_each_public_name_has_an_example_that_runs(public):
    runner = doctest.DocTestRunner()
    for found in doctest.DocTestFinder().find(public):
        runner.run(found)
    assert runner.tries and not runner.failures


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_has_every_key_of_a_scenario():
    tables = [field.annotation for field in schema.Settings.model_fields.values() if field.annotation is not int]
    for table in tables:
        text = "".join(kind.__doc__ or "" for kind in table.__mro__ if issubclass(kind, schema.Section))
        assert [key for key in table.model_fields if not re.search(rf"[`.]{key}[`\]]", text)] == []
    assert len(tables) == 7


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    assert {public.__name__ for public in PUBLIC} <= set(re.findall(r"auto\w+:: nrc\.(?:testing\.)?(\w+)", page))


def test_the_readme_quotes_its_example_of_a_test():
    (quoted,) = re.findall(r"```py\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)
    assert quoted in (ROOT / "examples/test_messages.py").read_text(encoding="utf-8")
