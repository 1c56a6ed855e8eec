"""Runs the examples of the manual. Those of machines.md are run by the Docker tests."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support import NRC, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(python|toml|console)\n(.*?)```", re.DOTALL)
WITH_EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8")) and page.stem != "machines"]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page):
    script, commands = "", []
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if named := re.match(r"# (\S+\.(?:py|toml))\n", text):
            Path(named[1]).write_text(text, encoding="utf-8")
            commands += [f'"{sys.executable}" -m pytest -q {named[1]}'] * named[1].startswith("test_")
        elif language == "python":
            script += text
        else:
            commands += text.splitlines()
    Path("page.py").write_text(script, encoding="utf-8")
    environment = os.environ | {"PATH": f"{Path(NRC).parent}{os.pathsep}{os.environ['PATH']}"}
    for line in [f'"{sys.executable}" page.py', *commands]:
        done = subprocess.run(line, shell=True, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, line + done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
