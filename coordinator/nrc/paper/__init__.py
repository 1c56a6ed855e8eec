"""Every experiment in the paper's numerical section.

The paper leaves out its graph, c, Spambase's γ and Housing's features. We take a graph with the same ρ, c = 0.001, γ =
1, and crim, rm, rad and lstat. Spambase has 4,601 e-mails where the paper counts 5,000. The 300 runs for each σ advance
side by side, as the entries of one vector.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

from nrc.common.text import write_csv
from nrc.paper.costs import cost_findings
from nrc.paper.finding import Finding
from nrc.paper.races import graph_finding, race_findings
from nrc.paper.ring import ring_findings
from nrc.reports.page import Page
from nrc.simulation.workers import Progress
from nrc_agent.methods.nrc import Nrc

_SETTING = (
    "Varagnolo, Zanella, Cenedese, Pillonetto and Schenato, "
    "Newton-Raphson Consensus for Distributed Convex Optimization. "
    f"The paper leaves out its graph, its random draws, c, Spambase's γ and Housing's features. We take c = {Nrc.c}, "
    "γ = 1, the features crim, rm, rad and lstat, Spambase's 4,601 e-mails, and a round-robin split. "
    "A claim that fails here may hold for the authors' own choices."
)


def reproduce(folder: Path, quick: bool, bar: Callable[[str], AbstractContextManager[Progress]]) -> list[Finding]:
    """Run the experiments, and write report.html with a PDF, an SVG, a PNG and a CSV for each figure."""
    stages: dict[str, Callable[[bool, Progress], list[Finding]]] = {
        "the ring": ring_findings,
        "the graph": lambda _quick, _progress: [graph_finding()],
        "Spambase": partial(race_findings, "spambase"),
        "Housing": partial(race_findings, "housing"),
        "the costs of a round": cost_findings,
    }
    findings = []
    for title, stage in stages.items():
        with bar(title) as progress:
            findings += stage(quick, progress)
    page = Page("The paper's experiments, redone")
    claims = [claim for finding in findings for claim in finding.claims]
    page.paragraph(_SETTING)
    page.paragraph(
        f"Our numbers bear out {sum(claim.holds for claim in claims)} of {len(claims)} claims. "
        + ("This is the quick version, with coarse grids and few runs. " if quick else "")
        + f"Repeat it with: nrc paper{' --quick' if quick else ''} --out DIR"
    )
    for finding in findings:
        write_csv(folder / f"{finding.name}.csv", finding.header, finding.rows)
        page.heading(finding.label)
        finding.figure.suptitle(finding.label, fontsize="medium")
        page.figure(finding.figure, finding.caption, folder / finding.name)
        if finding.table:
            page.table(finding.table)
        for claim in finding.claims:
            lead = "Borne out." if claim.holds else "Not borne out."
            page.verdict(claim.holds, lead, f"The paper's claim: {claim.text} Our numbers: {claim.evidence}")
    rows = ([finding.name, claim.text, claim.holds, claim.evidence] for finding in findings for claim in finding.claims)
    write_csv(folder / "claims.csv", ["figure", "claim", "holds", "evidence"], rows)
    page.save(folder)
    return findings
