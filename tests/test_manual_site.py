"""The manual as `make docs` builds it, in a browser with no network."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from support import OFFLINE, ROOT

pytestmark = pytest.mark.slow
PHONE = {"width": 360, "height": 740}


def build(source, site):
    return subprocess.run([sys.executable, "-m", "sphinx", "-q", "-W", source, site], capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    done = build(ROOT / "docs", folder)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture
def page():
    if not shutil.which("chromium"):
        pytest.skip("needs Chromium")
    troubles = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_page()
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or troubles.append(request.url))
        yield page
        browser.close()
    assert not troubles


@pytest.mark.parametrize(
    ("words", "found"),
    [("step size", "equations.html"), ("decentralised", "index.html"), ("secure aggregation", "security.html")],
)
def test_the_first_result_of_a_search_is_the_right_page(site, page, words, found):
    page.goto((site / "terms.html").as_uri())
    page.locator("input.sidebar-search").fill(words)
    page.keyboard.press("Enter")
    expect(page.locator("#search-results")).to_contain_text("Search finished")
    page.locator("ul.search a").first.click()
    page.wait_for_url(f"{(site / found).as_uri()}*")
    expect(page.locator("article")).to_contain_text(words, ignore_case=True)


def test_equations_are_drawn_and_no_page_is_wider_than_a_phone(site, page):
    page.set_viewport_size(PHONE)
    for file in site.rglob("*.html"):
        page.goto(file.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], file
    page.goto((site / "equations.html").as_uri())
    expect(page.locator("math mfrac").first).to_be_visible()
    assert "\\" not in page.locator("article").inner_text()


def test_a_broken_link_fails_the_build():
    shutil.copytree(ROOT / "docs", "docs", ignore=shutil.ignore_patterns("_build", "__pycache__"))
    shutil.copy(ROOT / "README.md", ".")
    with Path("docs/terms.md").open("a", encoding="utf-8") as file:
        file.write("\n[A page](nowhere.md), and [a heading](security.md#nothing).\n")
    done = build("docs", "site")
    assert done.returncode and "nowhere" in done.stderr and "nothing" in done.stderr
