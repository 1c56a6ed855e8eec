"""From a scenario's [algorithm] to what agents are told about their method."""

from dataclasses import fields

from nrc_agent.common.errors import InputError
from nrc_agent.common.storage import dumps
from nrc_agent.methods.base import Method
from nrc_agent.methods.choice import default_method, most_variables_to_average
from nrc_agent.spec import MethodChoice
from nrc_scenarios.dynamics import links_of
from nrc_scenarios.pickling import pickled
from nrc_scenarios.scenario import PASSED_CLASS, Scenario, plain
from nrc_scenarios.schema import Settings


def method_choice(
    scenario: Scenario, settings: Settings, is_conic: bool, waits_for_answer: bool = False, has_uses: bool = False
) -> MethodChoice:
    algorithm = settings.algorithm
    parameters = algorithm.model_extra or {}
    passed = scenario.passed_method
    if isinstance(passed, Method):
        parameters = plain({key.name: getattr(passed, key.name) for key in fields(passed) if key.init}) | parameters
    for key, value in parameters.items():
        try:
            dumps(value)
        except (TypeError, OverflowError):
            raise InputError(
                f"algorithm.{key} is a {type(value).__name__}, which agents cannot be told. Use numbers, text or lists."
            ) from None
    kind = type(passed) if isinstance(passed, Method) else passed
    copied = pickled(kind, f"the method {algorithm.name.removeprefix(PASSED_CLASS)}") if kind else None
    by_default = "name" not in algorithm.model_fields_set
    default = default_method(
        links_of(settings, directed=False),
        is_conic=is_conic,
        has_masks="masked" in parameters,
        waits_for_answer=waits_for_answer,
        has_uses=has_uses,
    )
    faults = settings.faults
    has_keys_for_averaging = settings.topology.weights != "metropolis" or bool(
        faults.noise or faults.bits or faults.link
    )
    return MethodChoice(
        name=default if by_default else algorithm.name,
        folder=str(scenario.folder),
        parameters=parameters,
        pickled=copied,
        by_default=by_default,
        tree_above=most_variables_to_average(has_keys_for_averaging),
    )
