"""How the sites' rows become the same columns of one model."""

from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError, listing
from nrc_agent.common.user_text import name_key
from nrc_agent.costs.share import Rows
from nrc_protocol.control import Coding, Label, Schema
from nrc_stats.datasets.agreement import agree
from nrc_stats.datasets.dataset import INTERCEPT, Dataset
from nrc_stats.formulas import terms
from nrc_stats.models.family import DataFamily
from nrc_stats.tables.cells import show_label
from nrc_stats.tables.levels import Fold, agreed_places


def agreed_schema(schemas: Mapping[str, Schema], family: DataFamily, drop: bool) -> Schema:
    """The one schema that all sites use. `schemas` has each site's own, under the name that messages call it by."""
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
    if name_key(own.response or "") != name_key(agreed.response or ""):
        odd.append(own.response)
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
    warnings = list(own.warnings)
    if own.dropped:
        warnings.append("dropped rows with missing values")
    if not own.has_rows:
        warnings.append("there are no rows")
    return [f"{who}: {text}" for text in warnings]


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
