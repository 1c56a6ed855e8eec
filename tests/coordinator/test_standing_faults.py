"""Standing sites that restart or are missing, analysts who vanish, strangers, and the files that set a site up."""

import json
import os
import re
import shlex
import shutil
import subprocess
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest
import statsmodels.formula.api as smf
import yaml
import zmq

import nrc
from consortium import NAMES, POOLED, ROWS, Consortium
from nrc.common.key_files import make_key
from nrc.sites.listener import Listener
from support import command, until


@pytest.fixture
def sites():
    with Consortium(".") as made:
        yield made


def assert_right(result, rows=POOLED):
    np.testing.assert_allclose(result.params, np.roll(smf.logit("sick ~ age", rows).fit(disp=0).params, -1), rtol=1e-6)


def before_order(monkeypatch, number, action):
    """Once."""
    exchange, pending = Listener.exchange, [action]

    def interrupted(self, step, order):
        if step.number == number and pending:
            pending.pop()()
        return exchange(self, step, order)

    monkeypatch.setattr(Listener, "exchange", interrupted)


@pytest.mark.slow
def test_a_restart_at_any_step_costs_only_time_and_new_rows_count(sites, monkeypatch):
    sites.start(*NAMES)
    with sites.open() as study:
        last = 4 + nrc.fit("sick ~ age", study, "binomial").rounds // 2
        for number in (1, 2, 3, 4, 7, last):

            def restart(number=number):
                sites.stop("royal")
                sites.give("royal", ROWS["royal"][number:])
                sites.start("royal")

            with monkeypatch.context() as patch:
                before_order(patch, number, restart)
                result = nrc.fit("sick ~ age", study, "binomial")
            assert_right(result, POOLED.drop(range(120, 120 + number)))
            assert ("so it was repeated" in " ".join(result.warnings)) == (number > 1)


@pytest.mark.slow
def test_a_site_that_dies_during_a_fit_is_named_and_nothing_is_left(sites, monkeypatch):
    sites.start(*NAMES)
    with sites.open() as study:
        assert_right(nrc.fit("sick ~ age", study, "binomial"))
        study._listener.timeout = 1
        before_order(monkeypatch, 6, lambda: sites.stop("west"))
        with pytest.raises(nrc.RunFailed, match="within 1 s from 'west'"):
            nrc.fit("sick ~ age", study, "binomial", out="run")
    assert not Path("run").exists() and until(lambda: "passes" in sites.audit("north")[-1])
    with pytest.raises(nrc.InputError, match="closed"):
        nrc.fit("sick ~ age", study)
    sites.processes["north"].terminate()
    assert sites.processes["north"].wait(10) == 0


@pytest.mark.slow
def test_the_analyst_does_not_hang_up_before_a_slow_site_has_heard_the_end(sites, monkeypatch):
    tell, heard = Listener.tell, []

    def tell_a_paused_site(self, step, order):
        north = psutil.Process(sites.processes["north"].pid)
        north.suspend()
        threading.Timer(0.2, north.resume).start()
        tell(self, step, order)
        heard.append(sites.audit("north")[-1])

    sites.rule("west", 'deny_columns = ["age"]')
    sites.start(*NAMES)
    monkeypatch.setattr(Listener, "tell", tell_a_paused_site)
    monkeypatch.setattr("nrc.sites.listener._LAST_ORDER_SECONDS", 30)
    with sites.open() as study, pytest.raises(nrc.InputError, match="deny_columns"):
        nrc.fit("sick ~ age", study, "binomial")
    assert [line["rule"] for line in heard] == ["withdrawn"]


@pytest.mark.slow
def test_an_analyst_who_vanishes_leaves_the_sites_ready_for_the_next(sites, spawn):
    sites.start("north", "royal")
    flags = ["--family", "binomial", "--study", "study.toml", "--key", "analyst.key"]
    analyst = spawn("fit", "sick ~ age", *flags)
    until(lambda: all("the analyst is there" in sites.log(name) for name in ("north", "royal")))
    time.sleep(1)
    analyst.kill()
    analyst.communicate()
    assert "'west'" in command("fit", "sick ~ age", *flags, "--timeout", 2, code=3).stderr
    ROWS["west"].to_csv("west.csv", sep="|", index=False, header=[name.upper() for name in ROWS["west"]])
    sites.start("west", flags=["--set", "cost.delimiter=|"])
    assert json.loads(command("fit", "sick ~ age", *flags, "--json").stdout)["model"]["rows"] == len(POOLED)
    assert "quartiles" in command("describe", "age", *flags[2:], "--csv", "one.csv").stdout
    assert [line["decision"] for line in sites.audit("north") if "decision" in line][-2:] == ["answered"] * 2
    for process in sites.processes.values():
        assert not [link for link in psutil.Process(process.pid).net_connections("all") if link.status == "LISTEN"]


@pytest.mark.slow
def test_a_strangers_key_gets_nothing_at_either_end(sites):
    public, secret = zmq.curve_keypair()
    sites.start("north", "royal")
    with zmq.Context() as context:
        with sites.open(timeout=6) as study, context.socket(zmq.DEALER) as caller:
            caller.linger, caller.probe_router = 0, 1
            caller.curve_publickey, caller.curve_secretkey = public, secret
            caller.curve_serverkey = sites.keys["analyst"].encode()
            caller.connect(f"tcp://127.0.0.1:{sites.port}")
            with pytest.raises(nrc.RunFailed, match=r"'west'.*A key from 127\.0\.0\.1 was refused"):
                nrc.fit("sick ~ age", study, "binomial")
            assert not caller.poll(0)
        with context.socket(zmq.ROUTER) as listener:  # one who has taken the analyst's address
            listener.linger, listener.curve_server, listener.curve_secretkey = 0, True, secret
            listener.bind(f"tcp://127.0.0.1:{sites.port}")
            assert not listener.poll(3_000)
    sites.start("west")
    with sites.open() as study:
        assert_right(nrc.fit("sick ~ age", study, "binomial"))


@pytest.mark.slow
def test_a_site_with_another_copy_of_the_study_file_is_named(sites):
    text = Path("study.toml").read_text()
    Path("other.toml").write_text(text.replace(sites.keys["north"], make_key(Path("other.key"))))
    head, *listed = text.strip().rsplit("\n", 3)
    Path("reordered.toml").write_text("\n".join([head.replace("127.0.0.1", "localhost"), *reversed(listed)]))
    sites.start("north").start("royal", study="reordered.toml").start("west", study="other.toml")
    with sites.open() as study, pytest.raises(nrc.InputError, match=r"^site 'west': its study file has other"):
        until(lambda: all("is there" in sites.log(name) for name in NAMES))
        nrc.fit("sick ~ age", study, "binomial")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[analyst]", "format = 2\n[analyst]", "later release"),
        ("address", "adress", "analyst.adress is not a key. Did you mean 'address'"),
        ("127.0.0.1", "a b", "is not an address"),
        ("north = '", "north = 'x", "sites.north is no public key"),
        ("{west}", "#" * 40, "sites.west is no public key"),
        ("{west}", "{north}", "sites.north, sites.west are the same key"),
        ("{analyst}", "0" * 40, "not the analyst's key in the study file"),
    ],
)
def test_a_bad_study_file_is_refused_with_its_place(sites, old, new, cause):
    path = Path("study.toml")
    path.write_text(path.read_text().replace(old.format(**sites.keys), new.format(**sites.keys)))
    with pytest.raises(nrc.InputError, match=cause):
        sites.open()


def test_a_site_or_an_analyst_that_cannot_start_says_why(sites):
    for flag, cause in (("--key=analyst.key", "not the key of any site"), ("--audit=west.csv", "would be spoilt")):
        assert cause in command(*sites.arguments("west"), flag, code=2).stderr
    with sites.open(), pytest.raises(nrc.InputError, match="Close any other Study"):
        sites.open()


def test_the_service_files_keep_odd_paths_as_text_and_the_units_command_runs(sites):
    odd = 'my $HOME 100% "data".csv'
    shutil.copy("west.csv", odd)
    command(*sites.arguments("west"), f"--data={odd}", "--service", "service")
    service = yaml.safe_load(Path("service/docker-compose.yml").read_text())["services"]["site"]
    assert "ports" not in service and f"--data=/site/data/{odd.replace('$', '$$')}" in service["command"]
    if shutil.which("systemd-analyze"):
        checked = subprocess.run(
            ["systemd-analyze", "verify", "service/nrc-site.service"], capture_output=True, text=True
        )
        assert checked.returncode == 0 and "nrc-site" not in checked.stderr, checked.stderr
    line = re.search("ExecStart=(.*)", Path("service/nrc-site.service").read_text())[1]
    words = shlex.split(line.replace("$$", "$").replace("%%", "%"))
    sites.processes["west"] = subprocess.Popen(words, cwd="/", stderr=subprocess.PIPE, text=True)
    assert "site 'west' is calling" in sites.processes["west"].stderr.readline()


@pytest.mark.slow
@pytest.mark.parametrize("is_there_first", [True, False])
def test_a_second_process_with_a_sites_key_is_refused_and_both_logs_say_so(sites, spawn, is_there_first):
    ROWS["west"][:50].to_csv("stale.csv", index=False)
    sites.start(*NAMES)
    until(lambda: "is calling" in sites.log("west"))
    with ExitStack() as stack:
        study = stack.enter_context(sites.open()) if is_there_first else None
        second = spawn("site", "study.toml", "--key=west.key", "--data=stale.csv", "--audit=stale.jsonl")
        assert "is calling" in second.stderr.readline()
        study = study or stack.enter_context(sites.open())
        until(lambda: "the analyst is there" in second.stderr.readline())
        until(lambda: "the analyst is there" in sites.log("west"))
        result = nrc.fit("sick ~ age", study, "binomial")
        assert_right(result)
        assert second.wait(30) == 2 and "another one already runs" in second.stderr.read()
        assert "two processes" in " ".join(result.warnings) and "a second process" in sites.log("west")
        assert not Path("stale.jsonl").read_text() and not nrc.fit("sick ~ age", study, "binomial").warnings


@pytest.mark.slow
def test_a_site_that_hangs_can_be_replaced(sites):
    with sites.start(*NAMES).open() as study:
        nrc.describe("age", study)
        sites.processes["hanging"] = sites.processes["west"]
        psutil.Process(sites.processes["hanging"].pid).suspend()
        sites.start("west")
        assert_right(nrc.fit("sick ~ age", study, "binomial"))


def test_a_unit_has_no_dots_in_its_paths(sites):
    Path("below").mkdir()
    command(*sites.arguments("west"), "--audit=below/../audit/west.jsonl", "--service", "below/../service")
    unit = Path("service/nrc-site.service").read_text()
    assert "/.." not in unit and f'ReadWritePaths="{Path("audit").resolve()}"' in unit


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can give a key to another user")
def test_the_owner_of_the_key_can_write_the_audit_file_or_is_told_why_not(sites):
    shutil.chown("west.key", "nobody")
    arguments = ["site", "study.toml", "--key=west.key", "--data=west.csv"]
    Path("roots").mkdir(mode=0o755)
    refusal = command(*arguments, "--audit=roots/audit.jsonl", "--service=refused", code=2).stderr
    assert "chown" in refusal and not Path("refused").exists()
    shutil.chown("roots", "nobody")
    command(*arguments, "--audit=roots/audit.jsonl", "--service=mended")
    done = command(*arguments, "--service=service")  # The test's own folder is closed to that user.
    assert Path("service/audit").owner() == "nobody"
    assert "unit cannot start" in done.stderr and "systemctl" not in done.stdout and "docker" in done.stdout
