"""What each agent holds of the costs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from nrc_agent.constraints.records import Nonlinear
from nrc_agent.costs.share import Holding, Share
from nrc_protocol.control import Schema
from nrc_scenarios.cost_settings import CostSettings

CALLABLES = "(callables)"  # in place of cost.function, where the costs are Python objects


@dataclass
class Holdings:
    each: Sequence[Holding]  # one for each agent
    schema: Schema | None  # None until agents have opened their private files
    notes: list[str] = field(default_factory=list)
    nonlinear: dict[str, list[Nonlinear]] = field(default_factory=dict)  # constraints from Python, by their owner

    def shares(self, cost: CostSettings, masked: bool) -> list[Share]:
        public = {key: value for key, value in vars(cost.family).items() if key not in cost.family.private_keys}
        return [Share(cost.kind, public, holding, self.schema, masked) for holding in self.each]
