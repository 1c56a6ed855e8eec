"""What each page of the reference holds. The texts here open the pages, and all else comes from the source."""

from pathlib import Path

from nrc_scenarios import schema
from nrc_scenarios.kinds import all_families
from nrc_stats.tables import reading
from reference_writer import keys
from reference_writer.commands import commands
from reference_writer.docstrings import docstrings
from reference_writer.python_names import entry, handed

ROOT = Path(__file__).parents[2]
_NOTICE = "<!-- `make reference` writes this page from the source. docs/reference_writer/pages.py says from where. -->"


def _keys():
    cost_defaults = keys.shared_defaults([schema.Cost, reading.Reading, *all_families().values()])
    return [
        "# Scenario keys",
        "Here you can look up every key of [a scenario](../scenarios.md), with its default. Each heading below is a "
        "table of the TOML file. On the command line, `--set run.rounds=50` sets the key `rounds` of the table `run`.",
        "## At the top",
        keys.table(schema.Settings),
        "## topology",
        keys.table(schema.Topology),
        "## cost",
        keys.described(schema.Cost, cost_defaults),
        "### How a table is read",
        keys.described(reading, cost_defaults),
        "### Which kind takes which key",
        "Every kind that is fitted to data also takes the keys that choose columns and rows, and that read a table.",
        keys.kinds(),
        "## algorithm",
        keys.table(schema.Algorithm, without=["name"]),
        "[The equations](../equations.md) say what each of the methods' own keys means.",
        keys.methods(),
        "## run",
        keys.table(schema.Run),
        "## faults",
        keys.table(schema.LinkFaults),
        keys.table(schema.Faults),
        "## dynamics",
        keys.table(schema.Dynamics),
        "## constraints",
        keys.table(schema.ConstraintsTable),
    ]


def _commands():
    return [
        "# Command line",
        "Here you can look up every command and flag, as `nrc COMMAND --help` shows them. "
        "[Commands and results](../commands.md) explains what a run prints, and its exit codes.",
        commands(),
    ]


def _python():
    return [
        "# Python reference",
        "Here you can look up every public function and result, with its arguments and their defaults. Import only "
        "from `nrc` and `nrc.testing`. A class that is shown without a signature is one that you are handed, and do "
        "not construct. You may import it for type annotations.",
        "## Solving",
        *map(entry, ("nrc.minimize", "nrc.solve", "nrc.Local", "nrc.run", "nrc.resume", "nrc.load")),
        entry("nrc.Scenario", "load set from_costs from_problems"),
        *map(handed, ("nrc.InputError", "nrc.RunFailed")),
        "## Models",
        *map(entry, ("nrc.fit", "nrc.describe", "nrc.survival", "nrc.Study")),
        "## Results",
        handed(
            "nrc.Result", "summary to_frame conf_int cov_params wald_test_terms compare_lr_test predict history as_dict"
        ),
        handed("nrc.History", "to_frame"),
        "## The JSON result",
        docstrings("nrc.core.log.record"),
        "## The run folder",
        docstrings("nrc.core.log"),
        "## Comparisons",
        *map(entry, ("nrc.compare", "nrc.sweep")),
        handed("nrc.Comparison", "to_frame"),
        handed("nrc.Trial"),
        "## Programs",
        *map(entry, ("nrc.launch", "nrc.join")),
        handed("nrc.Participant", "exchange sum minimize solve"),
        handed("nrc.CallResult"),
        "## Methods",
        handed("nrc.Method", "start send receive size"),
        "### `nrc.State`",
        "A method's state is an `nrc.State(**fields)`, whose fields are its attributes. It is Python's "
        "`types.SimpleNamespace`. The field `x` must hold the agent's estimate.",
        *map(entry, ("nrc.Needs", "nrc.Takes")),
        handed("nrc.Node", "random minibatch_gradient prox"),
        handed("nrc.Cost", "value gradient newton jacobi prox"),
        handed("nrc.GraphFacts"),
        "## Testing",
        *map(entry, ("nrc.testing.Network", "nrc.testing.ScriptedNeighbours")),
        handed("nrc.testing.Packet", "values altered"),
    ]


def _sections(sources):
    return [f"## {title}\n\n{docstrings(*names.split())}" for title, names in sources.items()]


def _data():
    sources = {
        "Tables": "nrc_stats.tables.formats",
        "Doubts": "nrc_stats.formulas.doubts",
        "Graphs": "nrc_scenarios.graphs nrc_scenarios.weights",
        "Limits": "nrc_agent.common.limits",
        "Formulas": "nrc_stats.formulas.parsing",
        "Conditions": "nrc_stats.formulas.where",
        "Levels": "nrc_stats.tables.levels",
        "Checks of the data": "nrc_stats.datasets.site_checks nrc_stats.datasets.data_checks",
        "The audit file": "nrc_stats.site.audit",
    }
    return [
        "# Files, formulas and limits",
        "Here you can look up how each kind of file is read, what a formula may contain, and the limits on size. "
        "[The keys that override a guess](keys.md#how-a-table-is-read) are with the other scenario keys.",
        *_sections(sources),
    ]


def _algorithms():
    sources = {
        "guarded": "nrc_agent.methods.guarded",
        "gossip": "nrc_agent.methods.gossip",
        "Newton's method": "nrc_agent.tasks.newton nrc_agent.tasks.newton.convergence",
        "Verification": "nrc_agent.tasks.verification",
        "Stopping": "nrc_agent.tasks.stopping_rule",
        "Why a run fails": "nrc_agent.tasks.newton.diagnosis",
        "Constraints": "nrc_agent.constraints",
        "The interior-point method": "nrc_agent.methods.interior_point",
        "The warm start": "nrc_agent.tasks.interior_point.active_set",
        "Elimination": "nrc_agent.elimination nrc_agent.rounds.timetable",
        "Masks": "nrc_agent.aggregation.secure",
        "Quartiles": "nrc_stats.analyses.description.quartiles",
        "Comparisons": "nrc.comparisons.tuning nrc.simulation.stacked",
        "The paper's experiments": "nrc.paper",
        "Containers": "nrc.deploy.provision",
    }
    return [
        "# Algorithms",
        "Here you can read how each of our own algorithms works. Each text opens the code that it describes, and names "
        "files beside that code. [The untuned methods](../method.md) defines a pass, a query and a task, and "
        "[the equations](../equations.md) have the published methods.",
        *_sections(sources),
    ]


def _protocol():
    sources = {
        "Between neighbours": "nrc_protocol.messages",
        "Long messages": "nrc_protocol.pieces",
        "Queries": "nrc_agent.aggregation.queries nrc_stats.models.inference",
        "Between programs": "nrc_agent.programs.calls nrc_agent.programs.opening",
        "With the coordinator": "nrc_protocol.control nrc_protocol.fronts.Front",
        "With an analyst": "nrc_protocol.study",
    }
    return [
        "# The wire protocol, version 1",
        "With this page you can decode what an agent sends, or write an agent in another language. Each message is one "
        "msgpack array, in one ZeroMQ frame unless it is [long](#long-messages). A vector is a msgpack `bin` of "
        "little-endian float64 numbers.",
        "Agents are numbered from 0, in the scenario's order. An agent's `bundle.json` has its specification: its "
        "`index`, its `sources` (the in-neighbours), its `targets` (the out-neighbours), the `weights`, the `facts` "
        "of the graph, its place in the `tree`, the method and the keys.",
        *_sections(sources),
    ]


def _internals():
    sources = {"An agent": "nrc_agent", "Queries and tasks": "nrc_agent.aggregation.query nrc_agent.tasks.task"}
    example = (ROOT / "tests/agent/pooled_mean.py").read_text(encoding="utf-8")
    return [
        "# Inside the code",
        "With this page you can add a sum over the network, or something that is computed from such sums, and keep to "
        "the rules of the design. [Architecture](../architecture.md) says where things are.",
        *_sections(sources),
        "This is a whole query and its task, as the tests run them:",
        f"```py\n{example}```",
        "## An analysis",
        docstrings("nrc_stats.analyses.base"),
    ]


def all_pages():
    """Returns the text of each page, by the name of its file."""
    pages = (_keys, _commands, _python, _data, _algorithms, _protocol, _internals)
    return {f"{page.__name__[1:]}.md": "\n\n".join([_NOTICE, *page()]) + "\n" for page in pages}
