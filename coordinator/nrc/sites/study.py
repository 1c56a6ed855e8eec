"""nrc.Study: the analyst's end of a study of standing sites."""

import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from pathlib import Path
from typing import Self

from nrc.common.addresses import listen_address
from nrc.common.key_files import read_key_pair
from nrc.common.wording import in_pythons_words
from nrc.sites.listener import Listener
from nrc.sites.sites import Sites
from nrc.sites.study_file import read_study_file
from nrc_agent.common.errors import AgentError, InputError, listing, quoted

DEFAULT_TIMEOUT = 60.0


class Study:
    """A study stands for sites that run `nrc site`. Pass it to `fit`, `describe` or `survival` in place of the data.

    Args:
        file: The study file, of which each site has the same copy.
        key: The analyst's secret key, from `nrc keygen`.
        timeout: The seconds to wait for a site, each time that it is asked for something. Time in which its bytes
            are moving does not count.
        listen: The local address to listen on. By default it is the study file's port, on all of this machine's.

    >>> import nrc
    >>> try:
    ...     with nrc.Study("absent.toml", key="analyst.key") as study:
    ...         nrc.fit("died ~ age", study, "binomial")
    ... except nrc.InputError as error:
    ...     print(str(error)[:26])
    absent.toml: no such file.
    """

    @in_pythons_words
    def __init__(
        self,
        file: str | os.PathLike[str],
        key: str | os.PathLike[str],
        timeout: float = DEFAULT_TIMEOUT,
        *,
        listen: str | None = None,
    ) -> None:
        if not (isinstance(timeout, int | float) and 0 < timeout < inf):
            raise InputError(f"the timeout is {quoted(timeout)}. Give a number of seconds above 0.")
        self._file = read_study_file(Path(file))
        pair = read_key_pair(Path(key), "the analyst")
        if pair.public != self._file.analyst_key:
            raise InputError(
                f"{key} is not the analyst's key in the study file {file}. Name that one, or mend the file."
            )
        try:
            self._listener = Listener(
                listen_address(self._file.address, listen), pair.secret, self._file.site_keys, timeout
            )
        except AgentError as error:
            cause = str(error).partition(". ")[0]
            raise InputError(
                f"{file}: {cause}. Close any other Study of this file; or name one of this machine's own addresses, "
                "with --listen."
            ) from None
        self._listener.digest = self._file.digest
        self._closing = weakref.finalize(self, self._listener.close)
        self._turn = threading.Lock()

    @property
    def sites(self) -> list[str]:
        """The list of the sites' names."""
        return list(self._file.site_keys)

    def close(self) -> None:
        """Give up the port. The sites stay up."""
        with self._turn:
            self._closing()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Study({str(self._file.path)!r}, sites={self.sites!r})"


@contextmanager
def sites_of(study: Study, waiting: Callable[[str], None]) -> Iterator[Sites]:
    """For one request, since sites answer one at a time. `waiting` is told for whom."""
    with study._turn:
        if not study._closing.alive:
            raise InputError("the study is closed. Use it inside its `with`, or open it again.")
        study._listener.while_waiting = lambda names: waiting(listing(names))
        study._listener.bytes = 0
        yield study._listener
