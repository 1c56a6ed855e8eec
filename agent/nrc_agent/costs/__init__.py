"""From the cost part of an agent's specification to its cost."""

import hashlib
import pickle
import sys
from pathlib import Path
from typing import Any

import numpy as np

from nrc_agent.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.costs.custom import Custom, bind_agent
from nrc_agent.costs.formulas import Exponential, Quadratic
from nrc_agent.costs.rows import Huber, LeastSquares, Logistic
from nrc_agent.data.dataset import Dataset, Schema, load_dataset
from nrc_agent.errors import AgentError
from nrc_agent.storage import dumps
from nrc_agent.usercode import load_object, source_file, users_traceback

ROW_KINDS = ("logistic", "huber", "least-squares")


def row_cost(settings: dict[str, Any], features: Array, target: Array) -> Cost:
    if settings["kind"] == "huber":
        return Huber(features, target, settings["gamma"], settings["beta"])
    return (Logistic if settings["kind"] == "logistic" else LeastSquares)(features, target, settings["gamma"])


class CostSource:
    """An agent's cost in two steps: read what it holds, then build it on the columns that all sites agreed."""

    def __init__(self, settings: dict[str, Any], agent: str) -> None:
        self._settings, self._agent = settings, agent
        self._dataset: Dataset | None = None
        if "file" in settings:
            self._dataset = load_dataset(Path(settings["file"]), settings["reading"], settings["kind"] == "logistic")
        self.schema: Schema = self._dataset.schema() if self._dataset else settings["schema"]

    def digest(self) -> str:
        """Changes whenever the numbers or the code behind the cost do."""
        settings, digest = self._settings, hashlib.sha256()
        if self._dataset:
            digest.update(dumps([self._dataset.features, self._dataset.target, self.schema["classes"]]))
        elif "function" in settings:
            path = source_file(settings["function"], settings["folder"])
            digest.update(path.read_bytes() if path and path.is_file() else b"")
        else:
            digest.update(dumps([settings.get(key) for key in ("features", "target", "a", "b", "c", "d")]))
        return digest.hexdigest()

    def build(self, agreed: Schema) -> Cost:
        settings = self._settings
        if self._dataset:
            return row_cost(settings, *self._dataset.arranged(agreed))
        if settings["kind"] in ROW_KINDS:
            return row_cost(settings, settings["features"], settings["target"])
        if settings["kind"] == "exponential":
            return Exponential(*(settings[key] for key in "abcd"))
        if settings["kind"] == "quadratic":
            return Quadratic(np.array(settings["a"], dtype=float), np.array(settings["b"], dtype=float))
        if "function" in settings:
            return Custom(bind_agent(load_object(settings["function"], settings["folder"]), self._agent))
        sys.path.extend(entry for entry in settings["path"] if entry not in sys.path)
        try:
            # This pickle came from the user's own process through a private file, never from a socket.
            return Custom(pickle.loads(settings["pickled"]))
        except Exception as error:
            raise AgentError(f"its cost cannot be loaded in a new process:\n{users_traceback(error)}") from None
