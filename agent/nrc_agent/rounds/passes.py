"""How large the sums of a run's task can be."""

from nrc_agent.aggregation.queries.optimality import lagrangian_size
from nrc_agent.aggregation.queries.values import MOST_POINTS
from nrc_agent.common import limits
from nrc_agent.conic.records import largest_term
from nrc_agent.elimination.smooth.records import optimality_size
from nrc_agent.methods.base import Method, TaskMethod
from nrc_agent.spec import Spec

_FEW_VARIABLES = 100  # up to which one Hessian costs less than the products that would replace it


def needs_hessian(spec: Spec, is_conic: bool) -> bool:
    """Constraints and kinks need the Hessian itself. So does an asynchronous run, where products cost steps."""
    return spec.constraints.exist or is_conic or spec.is_asynchronous


def sums_full_hessian(method: Method, n: int, needs_hessian: bool = False) -> bool:
    """Otherwise a pass holds the Hessian's diagonal, or its product with a vector."""
    if isinstance(method, TaskMethod) or needs_hessian:
        return n <= limits.FULL_HESSIAN_DIMENSION
    return method.full_hessian or n <= _FEW_VARIABLES


def largest_note(method: Method, n: int, needs_hessian: bool, further_sums: int) -> int:
    """In numbers. One message may hold both a question, with an estimate and the means, and an answer."""
    question = (MOST_POINTS + 2) * n
    answers = [lagrangian_size(n, sums_full_hessian(method, n, needs_hessian))]  # an evaluation is smaller
    if needs_hessian:  # on a working set, if not on all of x
        answers.append(largest_term(min(n, limits.FULL_HESSIAN_DIMENSION)))
        answers.append(optimality_size(min(n, limits.FULL_HESSIAN_DIMENSION)))
    if isinstance(method, TaskMethod):
        answers.append(method.largest_sum(n))
    return question + max(answers) + MOST_POINTS + 2 * further_sums
