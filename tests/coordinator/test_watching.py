"""The report in a real browser, and the live view on a real terminal."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyte
import pytest
from playwright.sync_api import expect, sync_playwright
from rich.console import Console

import nrc
from nrc.cli.dashboard import Dashboard
from nrc.core.log.brief import Brief
from nrc.core.log.events import Event
from nrc.core.log.metrics import Metrics
from nrc.core.log.watching import Activity
from nrc.reports.run import write_run_report
from nrc_scenarios.plan import make_plan
from support import NRC, OFFLINE, ROOT, command, fixed, logged_rounds, ring, saved, solve, until


@pytest.fixture
def open_report():
    if not shutil.which("chromium"):
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        browser, troubles = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE), []

        def opened(folder, width):
            page = browser.new_page(viewport={"width": width, "height": 800})
            page.on("pageerror", lambda error: troubles.append(error))
            page.on("console", lambda message: troubles.append(message.text))
            page.on(
                "request", lambda request: request.url.startswith(("file:", "data:")) or troubles.append(request.url)
            )
            page.goto(write_run_report(Path(folder).absolute()).as_uri())
            return page

        yield opened
        browser.close()
    assert not troubles


@pytest.mark.slow
def test_the_replay_follows_clicks(open_report):
    dynamics = {"leave": [[1, 10]], "join": [[3, 20]]}
    result = nrc.run(ring(5, topology_kind="complete", dynamics=dynamics, faults_crash=[[2, 5]]), out="run")
    page = open_report("run", 1000)
    status, absent = page.locator("#status"), page.locator(".agent.absent text")
    assert [event["kind"] for event in result.events] == ["crash", "restart", "leave", "join"]
    expect(status).to_contain_text("Round 1,")
    assert absent.all_text_contents() == ["3"] and page.locator(".link.absent").count() == 4
    first_colour = page.locator(".agent rect").first.get_attribute("fill")

    page.click("#play")
    expect(page.locator("#play")).to_have_text("Pause")
    expect(status).not_to_contain_text("Round 1,")
    page.click("#play")
    page.locator("#curve .event").first.click(force=True)
    expect(status).to_contain_text("agent '2' has crashed")
    assert page.locator(".agent.struck text").all_text_contents() == ["2"]
    page.locator("#slider").press("End")
    expect(status).to_contain_text(f"Round {result.rounds},")
    assert (
        absent.all_text_contents() == ["1"] and page.locator(".agent rect").first.get_attribute("fill") != first_colour
    )


@pytest.mark.slow
def test_on_a_phone_names_fit_and_stay_text(open_report):
    names = ["<img src=x onerror=alert(1)>", "</script><b>", "Royal Infirmary", "$\\frac$", "W" * 40]
    Path("t.csv").write_text(f"{names[0]},y\n1,2\n2,3\n4,4\n")
    topology = {"kind": "ring", "nodes": names}
    solve(nrc.Scenario(topology=topology, cost={"kind": "huber", "data": "t.csv"}), out="run")
    page = open_report("run", 360)
    assert page.locator(".agent title").all_text_contents() == names and names[0] in page.inner_text("table >> nth=1")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    for node in page.locator(".agent").all():
        box, text = node.locator("rect").bounding_box(), node.locator("text").bounding_box()
        assert 0 <= box["x"] < text["x"] and text["x"] + text["width"] < box["x"] + box["width"] <= 360
    # Each figure is shown at about its own size, and so is its text.
    assert page.evaluate("[...document.images].every(image => image.width > 0.8 * image.naturalWidth)")


@pytest.mark.slow
def test_the_report_of_a_large_run_stays_small():
    scenario = nrc.Scenario(
        topology={"kind": "torus", "agents": 1024},
        cost={"kind": "quadratic", "dimension": 6},
        algorithm={"name": "dsm", "step": 1.0},
        dynamics={"links_up": 0.5, "awake": 0.8},
    )
    solve(scenario, rounds=320, tolerance=0, out="run")
    command("report", "run", "--figures")
    assert Path("run/report.html").stat().st_size < 4e6 and Path("run/figures/error.pdf").exists()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_agents_events_and_who_is_waited_for():
    import pty
    import termios

    scenario = fixed(3, agents=3, faults={"slow": [[1, 1.5]], "crash": [[2, 2]]})
    (ours, theirs), screen, seen = pty.openpty(), pyte.Screen(80, 24), set()
    termios.tcsetwinsize(theirs, (24, 80))
    environment = {key: value for key, value in os.environ.items() if key not in ("COLUMNS", "LINES")} | {
        "TERM": "xterm"
    }
    process = subprocess.Popen(
        [NRC, "run", saved(scenario)], stdin=theirs, stdout=theirs, stderr=theirs, env=environment
    )
    os.close(theirs)
    stream = pyte.ByteStream(screen)
    with pytest.raises(OSError):  # which is how a terminal says that its program has gone
        while True:
            stream.feed(os.read(ours, 4096))
            seen |= {line.strip() for line in screen.display}
    os.close(ours)
    assert process.wait(10) == 0 and {"round 2: agent '2' has crashed", "waiting for agent '1'"} <= seen
    assert any(line.startswith("1 ") and line.endswith("holds the others up") for line in seen)
    assert "method nrc" in screen.display[0] and screen.display[1].startswith("round-limit after 3 rounds")


@pytest.mark.parametrize("agents", [3, 9, 30, 300, 1000, 4096])
def test_the_live_view_fits_80_by_24(agents):
    board = Dashboard(
        Brief.of(make_plan(nrc.Scenario(topology={"kind": "star", "agents": agents}, cost={"kind": "quadratic"})))
    )
    board.log([Metrics(k, 0.5**k) for k in range(1, 5000)], np.full(agents, 2e-5))
    board.agents, board.waiting = [Activity("awaited", 1)] + [Activity("waiting", 2)] * (agents - 1), "agent '0'"
    board.events.extend(Event(k, "crash", "x" * 200) for k in range(9))
    console = Console(width=80, height=24, record=True, file=open(os.devnull, "w"))  # noqa: SIM115
    console.print(board)
    lines = console.export_text().splitlines()
    assert len(lines) <= 22 and max(map(len, lines)) <= 80 and lines[-1].startswith("round 8: x")
    assert any(line.replace(" ", "").startswith("w44") or "holds the others up" in line for line in lines)


@pytest.mark.slow
def test_the_report_of_a_killed_run_shows_what_was_logged(spawn):
    process = spawn("run", saved(fixed(10**6)), "--out", "run")
    until(lambda: logged_rounds("run"))
    process.kill()
    process.communicate()
    command("report", "run")
    page, history = Path("run/report.html").read_text(encoding="utf-8"), nrc.load("run").history
    assert f">{history.rounds[-1]:,}</td>" in page and ">nan</td>" not in page


@pytest.mark.slow
def test_a_fit_reads_on_a_phone_and_greys_the_agents_that_have_no_estimate(open_report):
    files = sorted((ROOT / "examples").glob("*.csv"))
    command("fit", "I(progression > 200) ~ bmi + bp", *files, "--family", "binomial", "--out", "fit", "--report")
    assert "disagreement" not in Path("fit/report.html").read_text()
    page = open_report("fit", 360)
    assert page.evaluate("[...document.querySelectorAll('.scroll')].every(one => one.scrollWidth <= one.clientWidth)")
    assert page.locator(".agent.waiting").count() == 3
    page.locator("#slider").press("End")
    assert page.locator(".agent.waiting").count() == 0


@pytest.mark.slow
def test_the_replay_shows_the_bytes_on_each_link(open_report):
    result = solve("sensors", out="run")
    page = open_report("run", 1000)
    assert sum(result._record.graph.bytes) == result.bytes
    assert page.locator(".link:not(.unused)").count() == 23 and page.locator(".link.unused").count() == 30
    assert page.locator(".link title").first.text_content().startswith("0 – 1: ")
    assert all(label.endswith(" kB") for label in page.locator(".bytes text").all_text_contents() or [""])
