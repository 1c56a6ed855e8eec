"""From an agent's share to its cost."""

import hashlib
import hmac
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError, listing
from nrc_agent.common.names import name_key
from nrc_agent.common.usercode import source_file
from nrc_agent.conic.model import CoupledModel
from nrc_agent.costs import make_family
from nrc_agent.costs.base import Cost
from nrc_agent.costs.checks import checks_of
from nrc_agent.costs.digest import digest_of
from nrc_agent.costs.family import CoupledFamily, DataFamily, Family, FormulaFamily
from nrc_agent.costs.share import Function, Numbers, PrivateTable, Rows, Share
from nrc_agent.cvxpy.border import agreed_border, schema_of
from nrc_agent.data import terms
from nrc_agent.data.agreement import agree
from nrc_agent.data.cells import show_label
from nrc_agent.data.data_checks import COUNTS_FOR_A_COEFFICIENT, sums_of
from nrc_agent.data.dataset import INTERCEPT, Dataset
from nrc_agent.data.formula import Formula
from nrc_agent.data.levels import Fold, agreed_places
from nrc_agent.data.loading import ColumnCheck, load_dataset
from nrc_agent.data.reading import Column, Reading
from nrc_protocol.control import Coding, KeyedDigest, Label, Schema


def read_table(
    path: Path,
    reading: Reading,
    formula: Formula | None,
    family: DataFamily,
    group: Column | None = None,
    site: str | None = None,
    check: ColumnCheck | None = None,
) -> Dataset:
    roles = family.roles() | ({} if group is None else {"split": group})
    data = load_dataset(path, reading, family.labelled, roles, formula, site, check)
    if data.classes:
        family.check_classes(str(path), data.response_name or "", data.classes)
    if len(data.response):
        family.check_values(str(path), data)
        data.doubts |= family.doubts(data)
    return data


def agreed_schema(schemas: Mapping[str, Schema], family: Family, drop: bool) -> Schema:
    """The one schema that all sites use. `schemas` has each site's own, under the name that messages call it by."""
    if isinstance(family, CoupledFamily):
        return agreed_border({who: schema.border for who, schema in schemas.items() if schema.border})
    assert isinstance(family, DataFamily)
    schema = agree(schemas, family.order_classes, drop)
    variables = variables_of(schema, family)
    width = len(variables) // len(family.block_names(schema.class_names))
    if not 0 < len(variables) <= limits.DIMENSION:
        raise InputError(f"the model has {len(variables):,} variables. Give it from 1 to {limits.DIMENSION:,}.")
    intercepts = list(range(width - 1, len(variables), width)) if family.has_intercept else []
    return replace(schema, variables=variables, factors=schema.factor_names, intercepts=intercepts)


def variables_of(schema: Schema, family: DataFamily) -> list[str]:
    """The names of the entries of x, from agreed terms, levels and classes."""
    columns = schema.factor_names
    if schema.terms is not None or schema.levels:
        columns = [terms.name_of(one) for one in terms.recipes(schema.term_list, schema.levels, family.spans_constant)]
    if family.has_intercept:
        columns = [*columns, INTERCEPT]
    return [start + column for start in family.block_names(schema.class_names) for column in columns]


def check_latecomer(who: str, own: Schema, agreed: Schema) -> list[str]:
    """An agent that joins late has no say in the model, and must fit it. Returns its warnings."""
    keyed = {name_key(name): levels for name, levels in agreed.levels.items()}
    ours, theirs = ({name_key(name) for name in one.factor_names} for one in (agreed, own))
    odd: list[object] = [*sorted(theirs - ours if own.sparse else theirs ^ ours)]
    odd += [own.response] * (name_key(own.response or "") != name_key(agreed.response or ""))
    coding = own.codings.get(own.response or "", Coding())
    odd += [f"the class {one}" for one in _strangers(own.classes or [], coding, agreed.classes or [], name_key)]
    odd += [name for name in own.factor_names if (name in own.levels) != (name_key(name) in keyed)]
    for name, levels in own.levels.items():
        known = keyed.get(name_key(name), levels)
        odd += [f"{name} = {one}" for one in _strangers(levels, own.codings[name], known, str.strip)]
    if odd and own.has_rows:
        raise InputError(
            f"{who} joins late, and its data do not fit the model that the others agreed on: {listing(odd)}. "
            "Give it the same columns, and declare all levels with cost.levels."
        )
    dropped = ["dropped rows with missing values"] * bool(own.dropped)
    return [f"{who}: {text}" for text in (*own.warnings, *dropped, *["there are no rows"] * (not own.has_rows))]


def _strangers(levels: list[Label], coding: Coding, agreed: list[Label], fold: Fold) -> list[str]:
    places = agreed_places(levels, coding, agreed, fold)
    return [show_label(level) for level, place in zip(levels, places, strict=True) if place < 0]


def arranged_rows(data: Dataset, agreed: Schema, family: DataFamily) -> Rows:
    if not data.fits(agreed) or not len(data.response):
        width = len(agreed.variables) // len(family.block_names(agreed.class_names)) - family.has_intercept
        return Rows.of(
            np.zeros((0, width)), np.zeros(0), dropped=data.dropped + len(data.response), excluded=data.excluded
        )
    features = data.design(agreed, family.spans_constant)
    return Rows.of(features, family.encode(data.agreed_response(agreed)), data.roles, data.dropped, data.excluded)


def _cost_of_rows(rows: Rows, agreed: Schema, family: DataFamily) -> Cost:
    cost = family.cost(rows, agreed)
    cost.family = family
    return cost


def cost_of_dataset(data: Dataset, agreed: Schema, family: DataFamily, is_masked: bool) -> Cost:
    rows = arranged_rows(data, agreed, family)
    cost = _cost_of_rows(rows, agreed, family)
    cost.checks = checks_of(data, rows, agreed, family, is_masked)
    return cost


class CostSource:
    """An agent's cost in two steps: read what it holds, then build it on the columns that all sites agreed."""

    def __init__(self, share: Share, agent: str) -> None:
        self._holding, self._agent, self._family = share.holding, agent, make_family(share.kind, share.keys)
        self.dataset: Dataset | None = None
        if isinstance(table := share.holding, PrivateTable) and isinstance(self._family, DataFamily):
            self.dataset = read_table(Path(table.file), table.reading, table.formula, self._family, site=agent)
        self._is_masked = share.masked
        schema = share.schema
        if self.dataset:
            schema = self.dataset.masked_schema() if share.masked else self.dataset.schema()
        self.model: CoupledModel | None = None
        if isinstance(self._family, CoupledFamily):
            self.model = self._family.model(share.holding, agent)
            schema = schema_of(self.model.border)
        assert schema
        self.schema = schema

    @property
    def size(self) -> int | None:
        """The number of variables, unless other sites have a say in it."""
        own, family = self.schema, self._family
        if self.model:
            return None
        if not (self.dataset and isinstance(family, DataFamily)):
            return len(own.variables)
        if not own.has_rows or own.sparse or own.levels or family.block_names(["", "", ""]) != [""]:
            return None
        return len(own.term_list) + family.has_intercept

    def check_sums(self, n: int) -> int:
        """A bound on how many sums check the data. Another site's reading of the columns may have more."""
        return 2 * sums_of(self.schema.checks) + COUNTS_FOR_A_COEFFICIENT * n if self.dataset else 0

    def keyed_digest(self, key: bytes) -> KeyedDigest:
        """What may leave the agent. It also covers the counts of the rows left out, which are in the sums."""
        content = f"data {self.digest} {self.dataset.dropped if self.dataset else 0}"
        if self.dataset and self.dataset.excluded:
            content += f" {self.dataset.excluded}"
        value, key_id = (hmac.digest(key, text.encode(), "sha256").hex() for text in (content, "id"))
        return KeyedDigest(value, key_id)

    @cached_property
    def digest(self) -> str:
        """Changes whenever the numbers or the code behind the cost do. Checkpoints hold it, so its form is fixed."""
        holding = self._holding
        if model := self.model:
            return digest_of([replace(model, private=[])])  # CVXPY numbers the variables that have no name
        if data := self.dataset:
            return digest_of([data.features, data.response, data.classes, *filter(None, (data.roles, data.levels))])
        if isinstance(holding, Function):
            path = source_file(holding.reference, holding.folder)
            return hashlib.sha256(path.read_bytes() if path and path.is_file() else b"").hexdigest()
        rows = [holding.features, holding.response] if isinstance(holding, Rows) else [None, None]
        numbers = list(holding.values.values()) if isinstance(holding, Numbers) else []
        roles = [holding.roles] if isinstance(holding, Rows) and holding.roles else []
        return digest_of([*rows, *numbers, *[None] * (4 - len(numbers)), *roles])

    def build(self, agreed: Schema) -> Cost:
        family = self._family
        if isinstance(family, CoupledFamily):
            assert self.model
            return family.cost(self.model, agreed, self._agent)
        if isinstance(family, FormulaFamily):
            return family.cost(self._holding, self._agent)
        assert isinstance(family, DataFamily)
        if self.dataset:
            return cost_of_dataset(self.dataset, agreed, family, self._is_masked)
        assert isinstance(self._holding, Rows)
        return _cost_of_rows(self._holding, agreed, family)
