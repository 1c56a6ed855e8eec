"""new/histogram.py is a whole analysis. It runs wherever a description does, and under the sites' rules."""

import sys
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import nrc
from consortium import NAMES, POOLED, ROWS, Consortium
from nrc.api.analyse import analyse
from nrc.core.spawning.launcher import Launcher

HERE = str(Path(__file__).parent)
# A site has the analyses that lie in the package's folder, so this puts the file there without copying it.
WITH_HISTOGRAM = f"import nrc_stats.analyses as a, nrc.__main__ as m; a.__path__.append({HERE!r} + '/new'); m.main()"
EDGES = [55, 60, 65]
EXPECTED = np.bincount(np.digitize(POOLED.age, EDGES))


@pytest.fixture
def histogram(monkeypatch):
    monkeypatch.syspath_prepend(f"{HERE}/new")
    return lambda column, edges: import_module("histogram").Histogram({"formula": column, "edges": edges})


@pytest.mark.parametrize("launching", [nullcontext, Launcher])
def test_it_runs_on_local_tables(histogram, launching):
    with launching() as launcher:
        assert np.array_equal(analyse(histogram("age", EDGES), ROWS, launcher=launcher).result, EXPECTED)


@pytest.mark.slow
def test_standing_sites_answer_it_and_refuse_it_by_their_rules(histogram):
    with Consortium(".").start(*NAMES, program=[sys.executable, "-c", WITH_HISTOGRAM]) as sites, sites.open() as study:
        assert np.array_equal(analyse(histogram("age", EDGES), study).result, EXPECTED)
        with pytest.raises(nrc.InputError, match="site 'north': refused by the rule min_cell"):
            analyse(histogram("age", [float(ROWS["north"].age.max())]), study)
        sites.rule("royal", "deny_columns = ['age']")
        with pytest.raises(nrc.InputError, match="site 'royal': refused by the rule deny_columns"):
            analyse(histogram("age", EDGES), study)
    assert {line["kind"] for line in sites.audit("royal") if "decision" in line} == {"histogram"}


@pytest.mark.slow
def test_a_site_that_lacks_the_analysis_says_so(histogram):
    with Consortium(".").start(*NAMES) as sites, sites.open() as study:
        with pytest.raises(nrc.InputError, match="has no analysis 'histogram'"):
            analyse(histogram("age", EDGES), study)
        assert nrc.describe("age", study).attrs["rows"] == len(POOLED)
