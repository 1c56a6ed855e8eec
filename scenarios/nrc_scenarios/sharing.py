"""What a plan can know of which agents hold which entries, before any agent has opened its own cost."""

from collections.abc import Sequence

from msgspec.structs import replace

from nrc_agent.conic.model import CoupledModel
from nrc_agent.constraints.records import Constraints
from nrc_agent.costs.share import Share
from nrc_agent.cvxpy.usage import border_in_use
from nrc_protocol.control import Schema
from nrc_scenarios.fronts import held_entries
from nrc_scenarios.uses import held_for, in_shared_rows


def with_uses(shares: Sequence[Share], uses: Sequence[list[int]], constraints: Sequence[Constraints]) -> list[Share]:
    parts = zip(shares, uses, constraints, strict=True)
    return [replace(share, uses=own, held=held_for(own, limits, _schema(share))) for share, own, limits in parts]


def with_shared_rows(share: Share, constraints: Constraints) -> Share:
    """Returns the root's share."""
    if share.held is None:
        return share
    return replace(share, held=sorted({*share.held, *in_shared_rows(constraints, _schema(share))}))


def known_schema(share: Share) -> Schema:
    """Returns as much of the schema that an agent will report as says which entries it uses."""
    if isinstance(share.holding, CoupledModel):
        return Schema([], border=border_in_use(share.holding))
    return Schema([], held=share.held)


def known_holdings(shares: Sequence[Share]) -> list[list[int]] | None:
    """Returns each agent's entries. It is None if all hold all, or if each is still to compile its own problem."""
    if shares[0].schema is None:
        return None
    held = held_entries([known_schema(share) for share in shares], _schema(shares[0]))
    return [own.tolist() for own in held] if held else None


def _schema(share: Share) -> Schema:
    assert share.schema
    return share.schema
