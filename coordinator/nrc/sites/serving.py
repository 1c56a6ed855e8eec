"""The process of a standing site."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from nrc.common.interrupts import Interrupts
from nrc.common.key_files import read_key_pair
from nrc.common.keypairs import KeyPair
from nrc.sites.study_file import StudyFile, read_study_file
from nrc_agent.common import limits
from nrc_agent.common.errors import InputError, quoted, suggest
from nrc_agent.common.files import check_file
from nrc_agent.common.keys import Tables
from nrc_agent.process.site import Keys
from nrc_stats.analyses.site_table import SiteTable
from nrc_stats.formulas.keys import checked_reading
from nrc_stats.site.audit import AuditFile
from nrc_stats.site.calling import answer_orders
from nrc_stats.site.host import StandingHost
from nrc_stats.site.requests import LAYOUT_KEYS
from nrc_stats.site.responder import Responder
from nrc_stats.site.rules import read_rules


@dataclass(frozen=True)
class SiteFiles:
    study: Path
    key: Path
    data: Path
    rules: Path | None
    audit: Path


def checked_layout(assigned: Tables) -> Tables:
    """From what --set says."""
    layout = {key.removeprefix("cost."): value for key, value in assigned.items()}
    for key in (key for key in layout if key not in LAYOUT_KEYS):
        raise InputError(f"--set {quoted(key)} does not say how the file is laid out. {suggest(key, LAYOUT_KEYS)}")
    checked_reading(layout)
    return layout


def identify(files: SiteFiles) -> tuple[StudyFile, str, KeyPair]:
    """The study, and this site's name and keys in it."""
    study = read_study_file(files.study)
    pair = read_key_pair(files.key, "this site")
    names = [name for name, public in study.site_keys.items() if public == pair.public]
    if not names:
        raise InputError(
            f"{files.key} is not the key of any site in the study file {files.study}. Name the site's own key; or add "
            f"its public half, {pair.public}, under [sites] in every copy."
        )
    check_file(files.data, limits.DATA_BYTES)
    others = [files.study, files.key, files.data, *filter(None, [files.rules])]
    if files.audit.exists() and any(path.exists() and files.audit.samefile(path) for path in others):
        raise InputError(
            f"--audit: {files.audit} is one of the site's other files, and would be spoilt. Name a new one."
        )
    return study, names[0], pair


def serve(files: SiteFiles, layout: Tables, show: Callable[[str], None]) -> bool:
    """Until Ctrl-C or SIGTERM. Returns whether it was the second."""
    study, name, pair = identify(files)

    def say(text: str) -> None:
        show(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}")

    audit = AuditFile(files.audit)
    host = StandingHost(study.digest, SiteTable(name, files.data), layout, files.rules, audit, say)
    names = list(study.site_keys)
    responder = Responder(host, study.keyring(name, pair.secret), names.index(name), len(names))
    say(f"site {quoted(name)} is calling {study.address.removeprefix('tcp://')}, and listens on no port")
    say(f"rules: {files.rules or 'the defaults'}; audit file: {files.audit}")
    try:
        read_rules(files.rules)
        audit.check()
    except InputError as error:
        say(f"error: {error} Until then, every request is refused.")
    except OSError as error:
        say(f"error: cannot write {files.audit}: {error.strerror}. Until that is mended, every request is refused.")
    with Interrupts() as interrupts:
        answer_orders(
            responder,
            study.address,
            Keys(pair.secret, pair.public, study.analyst_key, {}),
            should_stop=lambda: interrupts.caught or responder.is_duplicate,
            on_connection=lambda is_there: say("the analyst is there" if is_there else "the analyst has gone"),
        )
    if responder.is_duplicate:
        raise InputError(
            f"the analyst has refused this process, because another one already runs with the key {files.key}. "
            "Stop that one first, if this one is to take its place."
        )
    say("stopped")
    return interrupts.terminated
