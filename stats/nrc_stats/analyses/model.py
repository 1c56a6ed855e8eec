"""The analysis that fits a model. The analyst runs the task of any run's root, with the sites as its agents."""

from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.checking import checked_keys
from nrc_agent.common.errors import InputError, quoted, suggest
from nrc_agent.common.keys import Tables, key_names
from nrc_agent.common.sparse import SparseMatrix
from nrc_agent.common.user_text import name_key
from nrc_agent.constraints.resolve import feasible_point, region_of
from nrc_agent.methods.base import Method, is_masked
from nrc_agent.methods.suitability import check_problem
from nrc_agent.rounds.main_task import main_task
from nrc_agent.rounds.solver import starting_point
from nrc_agent.spec import Spec
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.runner import TaskRunner
from nrc_agent.tasks.task import Start, Task
from nrc_protocol.control import Schema
from nrc_protocol.errors import ProtocolError
from nrc_protocol.study import Findings
from nrc_stats.analyses.base import Analysis, Cells, Products, SiteRows, check_size, grouping, has_two_values
from nrc_stats.analyses.site_table import SiteTable
from nrc_stats.datasets.dataset import Dataset
from nrc_stats.formulas import terms
from nrc_stats.formulas.selection import names_in_use
from nrc_stats.models import MODELS
from nrc_stats.models.columns import agreed_schema, variables_of
from nrc_stats.models.family import DataFamily
from nrc_stats.models.inference.extension import findings_in
from nrc_stats.models.keys import checked_model
from nrc_stats.models.own_file import cost_of_dataset
from nrc_stats.tables import table as tables

ROUNDS_A_PASS = 2  # A query goes down to the sites, and their terms come back.


class Solving(NamedTuple):
    """How the analyst solves. The sites need none of it."""

    method: Method
    spec: Spec  # It has the start, the constraints, the tolerance and the limit on rounds.


class Pass(NamedTuple):
    """The analyst's estimate after one sum."""

    x: Array
    error: float


class Fit(NamedTuple):
    passes: list[Pass]
    solution: Solution | None  # It is None if the rounds ran out.
    context: TaskContext


class Model(Analysis[Fit]):
    kind = "fit"
    own_keys = ("kind", "exclude", "missing", *(key for family in MODELS.values() for key in key_names(family)))
    settings = tuple(set(own_keys) - {key for family in MODELS.values() for key in family.role_keys})

    def __init__(self, keys: Tables, solving: Solving | None = None) -> None:
        super().__init__(keys)
        self._model = checked_model(keys["kind"], checked_keys(MODELS[keys["kind"]], keys), keys)
        self._solving = solving
        family, reading, formula = self._model
        assert formula
        self.columns = names_in_use(reading, formula, family.roles())
        self.terms = len(formula.terms)
        self.is_masked = solving is None or is_masked(solving.method)

    @classmethod
    def check_request(cls, keys: Tables) -> None:
        if str(keys.get("kind")) not in MODELS:
            raise InputError(f"a request cannot have the kind {quoted(keys.get('kind'))}. {suggest('', MODELS)}")

    def read(self, table: SiteTable) -> "ModelRows":
        return ModelRows(table.dataset(self._model), self._model.family)

    def coefficients(self, agreed: Schema) -> int:
        return len(agreed.variables)

    def agree(self, schemas: Mapping[str, Schema], is_one_table: bool) -> Schema:
        agreed = agreed_schema(schemas, self._model.family, drop=self._model.reading.missing == "drop")
        if self._solving:  # A problem that does not fit is refused before any site has answered.
            method, spec = self._solving
            check_problem(method, spec, len(agreed.variables), self._model.family.is_conic)
            region_of(spec.constraints, agreed)
        return agreed

    def task(self, agreed: Schema) -> Task[Fit]:
        assert self._solving
        method, spec = self._solving
        n = len(agreed.variables)
        family = self._model.family
        region = region_of(spec.constraints, agreed) if spec.constraints.exist else None
        x0 = feasible_point(region, starting_point(spec, n)) if region else starting_point(spec, n)
        context = TaskContext(
            cost=cost_of_dataset(Dataset.empty(family.labelled), agreed, family, is_masked=True),
            members=spec.facts.agents,
            tolerance=spec.tolerance,
            region=region and region.scaled(spec.facts.agents),
            has_private_constraints=False,
            full_hessian=True,
            masked=True,
        )
        runner = TaskRunner(main_task(method, context, n))
        passes: list[Pass] = []
        while runner.request is not None and ROUNDS_A_PASS * len(passes) < spec.rounds:
            if not isinstance(runner.request, Query):
                runner.resume(Start([x0], is_near=False))
                continue
            self.means = context.centring.means
            runner.resume((yield runner.request))
            progress = context.progress
            passes.append(Pass(progress.estimate, progress.error) if progress else Pass(x0, np.inf))
        return Fit(passes, runner.result, context)


class ModelRows(SiteRows):
    def __init__(self, data: Dataset, family: DataFamily) -> None:
        self._data = data
        self._family = family
        self.schema = data.masked_schema()
        self.count = len(data.response)
        self.notices = data.schema().warnings

    def disclosures(self) -> Iterator[Cells | Products]:
        """A model sums over each level and each class, and over the products of all its columns."""
        data = self._data
        if not self.count:
            return
        self._check_size(len(data.names))
        features = data.features.dense() if isinstance(data.features, SparseMatrix) else data.features
        factors = dict(zip(data.names, features.T, strict=True))
        term_list = data.terms if data.terms is not None else [[name] for name in data.names]
        yield from self._cells(factors, term_list)
        yield self._products(factors, term_list)

    def _check_size(self, columns: int) -> None:
        check_size(columns)
        tables.check_cells(Path("the model"), self.count, columns)

    def _cells(self, factors: Mapping[str, Array], term_list: list[list[str]]) -> Iterator[Cells]:
        data = self._data
        discrete = {
            name: grouping(data, name, column)
            for name, column in factors.items()
            if name in data.levels or has_two_values(column)
        }
        for name, column in discrete.items():
            yield Cells(name, [column])
        for term in term_list:
            crossed = [name for name in term if name in discrete]
            if len(crossed) > 1:
                yield Cells(":".join(crossed), [discrete[name] for name in crossed])
        if data.classes is not None or has_two_values(data.response):
            yield Cells(data.response_name or "", [grouping(data, data.response_name or "", data.response)])
        for key, column in data.roles.items():
            if has_two_values(column):
                # A cluster lies within one site, so its number means nothing at another.
                yield Cells(data.role_names[key], [column], largest=0 if key == "cluster" else 2)

    def _products(self, factors: Mapping[str, Array], term_list: list[list[str]]) -> Products:
        """Each column is named by its term, and never by a level, which would tell of this site's rows."""
        data = self._data
        by_term = list(islice(terms.recipes_by_term(term_list, data.levels, True), limits.FULL_HESSIAN_DIMENSION + 1))
        self._check_size(len(by_term))
        design = terms.build([recipe for _, recipe in by_term], factors, self.count).T
        outcomes = _outcomes(data)
        amounts = [key for key in data.roles if key != "cluster"]
        names = [":".join(term) for term, _ in by_term]
        names += [data.response_name or ""] * len(outcomes)
        names += [data.role_names[key] for key in amounts]
        return Products(names, np.vstack([design, *outcomes, *(data.roles[key] for key in amounts)]))

    def oracle(self, agreed: Schema) -> LocalOracle:
        """The analyst has a say in the levels and in the order, but the terms are those that this site has checked."""
        has_other_terms = self.schema.has_rows and _terms(agreed) != _terms(self.schema)
        if has_other_terms or agreed.variables != variables_of(agreed, self._family):
            raise ProtocolError("the agreed model is not that of the request")
        return LocalOracle(cost_of_dataset(self._data, agreed, self._family, is_masked=True), len(agreed.variables))

    def contributions(self, oracle: LocalOracle) -> Array:
        """Every family's likelihood gains from any row, except that of one which compares rows with events alone."""
        tally = oracle.cost.tally()
        return np.array([float((tally.rows if self._family.poolable else tally.events) > 0)])

    def findings(self, oracle: LocalOracle) -> Findings:
        return findings_in(oracle)


def _outcomes(data: Dataset) -> list[Array]:
    """The response, or a column for each of its classes but the first."""
    if data.classes is None:
        return [data.response]
    return [(data.response == place).astype(float) for place in range(1, len(data.classes))]


def _terms(schema: Schema) -> set[frozenset[str]]:
    return {frozenset(map(name_key, term)) for term in schema.term_list}
