"""nrc site, and the options with which an analyst reaches such sites."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from nrc.cli.options import PATH, F, assigned, say, show
from nrc_agent.common.errors import InputError, printable

if TYPE_CHECKING:
    from nrc.sites.study import Study


def study_options(command: F) -> F:
    """To be passed on to `opened_study`."""
    for option in (
        click.option("--listen", metavar="HOST[:PORT]", help="With --study: the local address to listen on."),
        click.option("--timeout", type=float, metavar="SECONDS", help="With --study: to wait for a site; default 60."),
        click.option("--key", type=PATH, metavar="FILE", help="With --study: the analyst's secret key."),
        click.option("--study", type=PATH, metavar="FILE", help="In place of files: sites that run `nrc site`."),
    ):
        command = option(command)
    return command


@contextmanager
def opened_study(
    files: Sequence[Path], study: Path | None, key: Path | None, timeout: float | None, listen: str | None
) -> Iterator["Study | None"]:
    if bool(files) == bool(study):
        raise InputError("give either a file for each site, or --study with --key.")
    if not study:
        if key or listen or timeout is not None:
            raise InputError("--key, --timeout and --listen are for --study. Leave them out.")
        yield None
        return
    if not key:
        raise InputError("--study needs the analyst's secret key. Name it with --key.")
    from nrc.sites.study import DEFAULT_TIMEOUT, Study

    with Study(study, key, DEFAULT_TIMEOUT if timeout is None else timeout, listen=listen) as opened:
        yield opened


@click.command()
@click.argument("study", type=PATH)
@click.option("--key", type=PATH, required=True, metavar="FILE", help="This site's secret key.")
@click.option("--data", type=PATH, required=True, metavar="FILE", help="Its table, which is read for each request.")
@click.option(
    "--rules", type=PATH, metavar="FILE", help="Its rules, which are read for each request; without this, the defaults."
)
@click.option("--audit", type=PATH, metavar="FILE", help="Where it records each request; default: audit.jsonl.")
@click.option("--set", "assignments", multiple=True, metavar="cost.KEY=VALUE", help="How its table is laid out.")
@click.option("--service", type=PATH, metavar="DIR", help="Only write a Compose file and a systemd unit that run this.")
def site(
    study: Path,
    key: Path,
    data: Path,
    rules: Path | None,
    audit: Path | None,
    assignments: Sequence[str],
    service: Path | None,
) -> None:
    """Stay up, call the analyst of STUDY, and answer the requests that this site's rules allow."""
    from nrc.sites.serving import SiteFiles, checked_layout, serve

    layout = checked_layout(assigned(assignments))
    files = SiteFiles(study, key, data, rules, audit or (service / "audit" if service else Path()) / "audit.jsonl")
    if service is None:
        was_terminated = serve(files, layout, say)
        sys.exit(0 if was_terminated else 130)
    from nrc.deploy.site_service import write_service
    from nrc_stats.formulas.keys import checked_reading

    commands, notices = write_service(service, files, checked_reading(layout), assignments)
    for notice in notices:
        say(f"notice: {notice}")
    show(
        "\n".join(map(printable, [f"wrote {service}; start the site with one of:", *(f"  {one}" for one in commands)]))
    )
