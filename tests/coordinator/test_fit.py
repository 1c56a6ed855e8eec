"""`fit` and `predict`, as an analyst uses them."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import nrc
from support import command, free_ports, trial

FILES = ["north.csv", "royal.csv", "west.csv"]
FORMULA = "sick ~ age + arm"


@pytest.fixture
def pooled():
    frames = [trial(seed, 90) for seed in range(3)]
    for frame, name in zip(frames, FILES, strict=True):
        frame.to_csv(name, index=False)
    return pd.concat(frames, ignore_index=True)


@pytest.mark.slow
def test_three_files_give_the_table_a_report_and_predictions(pooled):
    printed = command("fit", FORMULA, *FILES, "--family", "binomial", "--out", "fit").stdout
    theirs, ours = smf.logit(FORMULA, pooled).fit(disp=False), nrc.load("fit")
    row = next(line for line in printed.splitlines() if "arm[T.drug]" in line).split()
    assert (
        float(row[5]) == pytest.approx(np.exp(theirs.params["arm[T.drug]"]), rel=1e-3) and "the odds ratio" in printed
    )
    assert max(map(len, printed.splitlines())) <= 80 and [agent["id"] for agent in ours.agents][1] == "royal"
    assert ours.scenario["algorithm"]["masked"] and "<table>" in ours._repr_html_()
    command("report", "fit")
    assert "no effect" in Path("fit/report.html").read_text()
    assert json.loads(command("run", "fit/scenario.toml", "--json").stdout)["x"] == ours.x.tolist()

    for name in FILES:
        Path(name).unlink()
    shutil.move("fit", "moved")
    new = pooled[["arm", "age"]][:5].assign(age=[50, 60, None, 70, 80])
    new.to_csv("new.csv", index=False)
    done = command("predict", "moved", "new.csv")
    predicted = pd.read_csv(io.StringIO(done.stdout), skip_blank_lines=False).prediction
    assert np.allclose(predicted, theirs.predict(new), equal_nan=True) and "no prediction" in done.stderr
    new.assign(arm="aspirin").to_csv("new.csv", index=False)
    assert "'arm' has the level 'aspirin'" in command("predict", "moved", "new.csv", code=2).stderr


def test_frames_files_and_a_site_column_give_one_answer(pooled):
    ordered = pooled.assign(arm=pd.Categorical(pooled.arm, ["unused", "placebo", "drug", "Z ray"]))
    mixed = nrc.fit(FORMULA, {"north": ordered[:90], 2: "royal.csv", "a/b": ordered[180:]}, "binomial")
    cut = nrc.fit(FORMULA, ordered.assign(site=pooled.index % 4), "binomial", site="site", engine="in-process")
    assert list(mixed.params.index) == ["age", "arm[T.drug]", "arm[T.Z ray]", "intercept"] and len(cut.agents) == 4
    assert np.allclose(mixed.params, cut.params) and np.allclose(mixed.bse, cut.bse)
    assert list(cut.predict(pooled[7:9]).index) == [7, 8] and "std err" in str(cut.summary())
    assert cut.predict({"age": pooled.age[7], "arm": pooled.arm[7]})[0] == cut.predict(pooled[7:9])[7]
    assert sorted(path.name for path in Path().iterdir()) == FILES


def test_users_text_stays_text():
    frame = trial(0, 90).replace({"a": "=1+1", "b": "<b>"}).assign(site=lambda rows: rows.index % 3)
    frame.to_csv("t.csv", index=False)
    result = nrc.fit("grade ~ age", "t.csv", "multinomial", site="site", out="fit", engine="in-process")
    assert "<b>" not in result._repr_html_() and "'=1+1" in command("predict", "fit", "t.csv").stdout.splitlines()[0]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (FILES, {"family": "binomal"}, "Did you mean 'binomial'"),
        ([*FILES, "./west.csv"], {}, "given twice"),
        (FILES, {"site": "stage"}, "cuts up one table"),
        ({"a": pd.DataFrame({"sick": [1.0], "arm": ["x"]})}, {}, "a: formula names 'age'"),
        ({"a": 5}, {}, "Pass a pandas DataFrame"),
        (FILES, {"wieghts": "copies"}, "Did you mean 'weights'"),
    ],
)
def test_a_refused_fit_leaves_nothing(pooled, data, options, words):
    for out in (None, "fit"):
        with pytest.raises(nrc.InputError, match=words.removeprefix("a: " * bool(out))):
            nrc.fit(FORMULA, data, out=out, engine="in-process", **options)
    assert not Path("fit").exists()


@pytest.mark.slow
def test_the_scenario_deploys_to_sites_with_their_own_keys(pooled, spawn):
    local, first = nrc.fit(FORMULA, FILES, "binomial", out="fit", engine="in-process"), free_ports(4)
    names = [name.removesuffix(".csv") for name in FILES]
    keys = "".join(f"{name} = {json.dumps(command('keygen', name).stdout.strip())}\n" for name in names)
    host = f'[hosts.here]\naddress = "127.0.0.1"\nport = {first}\nagents = {names}\n'
    Path("hosts.toml").write_text(f'coordinator = "here"\n{host}[keys]\n{keys}')
    assert "--insecure" in command("deploy", "fit/scenario.toml", "--out", "d", "--insecure", code=2).stderr
    command("deploy", "fit/scenario.toml", "--placement", "hosts.toml", "--out", "d")
    agents = [spawn("agent", f"d/here/agent-{name}", "--key", name) for name in names]
    remote = json.loads(command("coordinator", "d/here/coordinator", "--json", "--out", "far").stdout)
    assert [agent.wait(30) for agent in agents] == [0] * 3 and remote["model"] == local.model
    assert nrc.load("far").predict(pooled).equals(local.predict(pooled))


def test_a_run_of_the_first_release_predicts():
    stored = nrc.load(Path(__file__).parents[1] / "formats/run-1-ended")
    row = dict.fromkeys(stored.variables[:-1], 1.0)
    assert stored.predict(row)[0] == pytest.approx(1 / (1 + np.exp(-stored.x.sum())))
