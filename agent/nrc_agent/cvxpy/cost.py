"""Agents with CVXPY problems of their own: kind = "cvxpy"."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from msgspec.structs import replace

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError
from nrc_agent.common.extras import how_to_install
from nrc_agent.common.storage import dumps, loads
from nrc_agent.common.usercode import agent_argument, load_object, users_traceback
from nrc_agent.conic.cones import cones_of
from nrc_agent.conic.model import CoupledModel
from nrc_agent.costs.base import ConicCost
from nrc_agent.costs.digest import digest_of
from nrc_agent.costs.family import CoupledFamily, Deal
from nrc_agent.costs.share import Function, Holding, Share
from nrc_agent.costs.source import CostSource
from nrc_agent.cvxpy.border import agreed_border, by_name, inequalities_of, schema_of, size_of
from nrc_agent.cvxpy.usage import border_in_use
from nrc_protocol.control import NamedValues, Schema
from nrc_protocol.fronts import Front

if TYPE_CHECKING:
    from nrc_agent.conic.proximal import ProximalSolver
    from nrc_agent.cvxpy.local_solver import LocalSolver
    from nrc_agent.cvxpy.programme import CoupledProgramme


def check_cvxpy() -> None:
    if not find_spec("cvxpy"):
        raise InputError(f"CVXPY is not installed. {how_to_install('cvxpy')}")


class CoupledCost(ConicCost):
    def __init__(self, model: CoupledModel, schema: Schema, agent: str, front: Front | None = None) -> None:
        self._agent = agent
        self.front = front
        self.model = model
        self.schema = schema

    @cached_property
    def _programme(self) -> "CoupledProgramme":
        from nrc_agent.cvxpy.programme import CoupledProgramme

        return CoupledProgramme(self.model, self.schema, self._agent, self.front)

    def changed_to(self, model: CoupledModel) -> "CoupledCost":
        """Returns the cost of the same problem with other parameters. It keeps the matrices that have not changed."""
        cost = CoupledCost(model, self.schema, self._agent, self.front)
        if programme := self._programme.with_vectors_of(model):
            cost._programme = programme
        return cost

    @cached_property
    def local_solver(self) -> "LocalSolver":
        from nrc_agent.cvxpy.local_solver import LocalSolver

        return LocalSolver(self._programme.as_compiled, cones_of(self.model.cones), inequalities_of(self.schema))

    def proximal_solver(self) -> "ProximalSolver":
        from nrc_agent.conic.proximal import ProximalSolver

        programme = self._programme
        cones = cones_of(programme.model.cones)
        return ProximalSolver(programme.as_compiled, cones, programme.private, programme.held_columns)

    def programme(self) -> "CoupledProgramme":
        return self._programme

    def value(self, x: Array) -> float:
        """It depends on the private variables too."""
        return np.nan

    def held_entries(self, private: Array, border: Array) -> Array:
        """Returns the agent's estimate at a point of its programme."""
        programme = self._programme
        variables = np.append(private, border[: programme.shared])
        return np.append(variables[programme.held_columns], border[programme.shared :])

    def variables_at(self, private: Array, estimate: Array) -> Array:
        """Returns the programme's v for those private variables and that estimate of the agent's."""
        programme = self._programme
        variables = np.append(private, np.zeros(programme.shared))
        variables[programme.held_columns] = estimate[: len(programme.held_columns)]
        return variables

    def users_variables(self, private: Array, estimate: Array) -> Array:
        """Returns the user's private variables, and then the shared ones that the agent holds."""
        return np.append(self._programme.users_values(private), estimate[: len(self._programme.held_columns)])

    def private_by_name(self, private: Array) -> NamedValues:
        return by_name(self.model.private, self._programme.users_values(private))

    def duals_by_name(self, z: Array) -> NamedValues | None:
        """Returns the dual values of the user's constraints. A problem that an earlier release compiled has none."""
        if (duals := self._programme.model.duals) is None:
            return None
        matrix = duals.matrix
        terms = matrix.values * self._programme.compiled_multipliers(z)[matrix.columns]
        return by_name(duals.constraints, np.bincount(matrix.rows, terms, len(matrix)).astype(float))


class CoupledSource(CostSource):
    is_conic = True

    def __init__(self, model: CoupledModel, agent: str) -> None:
        self._model = model
        self._agent = agent
        self.schema = schema_of(border_in_use(model))

    @property
    def size(self) -> None:
        return None

    @cached_property
    def digest(self) -> str:
        # CVXPY numbers the variables that have no name, and those numbers vary from run to run.
        content = loads(dumps(replace(self._model, private=[], duals=None)))
        # Stored digests do not cover these fields. None changes the problem.
        del content["duals"]
        del content["maximises_constant"]
        del content["common_bounds"]
        content["border"].pop("used", None)
        if not self._model.border.unlimited:
            del content["border"]["unlimited"]
        return digest_of([content])

    def summary(self) -> list[str]:
        model = self._model
        return [f"{size_of(model.private):,} private variables, {len(model.rows.constants):,} rows of its own"]

    def build(self, agreed: Schema) -> CoupledCost:
        return CoupledCost(self._model, agreed, self._agent)

    def build_part(self, agreed: Schema, front: Front) -> CoupledCost:
        return CoupledCost(self._model, agreed, self._agent, front)


@dataclass(frozen=True)
class Cvxpy(CoupledFamily):
    function: str | None = None

    private_keys: ClassVar[tuple[str, ...]] = ("function",)
    extras: ClassVar[tuple[str, ...]] = ("cvxpy",)

    def deal(self, deal: Deal) -> list[Holding]:
        if self.function is None:
            raise InputError('a cvxpy cost needs cost.function = "file.py:name", which returns an nrc.Local. Add it.')
        return [Function(self.function, deal.folder)] * deal.agents

    def _model(self, holding: Holding, agent: str) -> CoupledModel:
        if isinstance(holding, CoupledModel):
            return holding
        assert isinstance(holding, Function)
        check_cvxpy()
        from nrc_agent.cvxpy.compilation import compile_local

        make = load_object(holding.reference, holding.folder)
        try:
            local = make(agent_argument(agent))
        except (Exception, SystemExit) as error:
            raise InputError(f"its function raised an error:\n{users_traceback(error)}") from None
        return compile_local(local).model()

    def source(self, share: Share, agent: str) -> CoupledSource:
        return CoupledSource(self._model(share.holding, agent), agent)

    def agreed_schema(self, schemas: Mapping[str, Schema], drop: bool) -> Schema:
        return agreed_border({who: schema.border for who, schema in schemas.items() if schema.border})
