"""Fixtures for three standing sites. One set serves a file of tests, since sites read their files anew."""

import numpy as np
import pytest

from consortium import NAMES, Consortium
from nrc.sites.listener import Listener
from nrc_protocol import study as wire
from nrc_protocol.control import RULES


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Consortium(tmp_path_factory.mktemp("sites")).start(*NAMES) as sites, sites.open() as study:
        yield sites, study


@pytest.fixture
def sites(running):
    step = wire.Step(np.random.default_rng().bytes(16), 1)
    running[1]._listener.exchange(step, wire.Request("", RULES, True, "fit", b""))  # it ends the last test's request
    running[0].reset()
    return running[0]


@pytest.fixture
def study(running, sites):
    return running[1]


@pytest.fixture
def replies(monkeypatch, study):
    """All that reaches the analyst, by site."""
    seen, exchange = {name: [] for name in NAMES}, Listener.exchange

    def recorded(self, step, order):
        found = exchange(self, step, order)
        for name, reply in found.items():
            seen[name].append(reply)
        return found

    monkeypatch.setattr(Listener, "exchange", recorded)
    return seen
