"""Which search a problem needs."""

from nrc_agent.tasks.newton.augmented_lagrangian import TighteningSearch
from nrc_agent.tasks.newton.damped import Search
from nrc_agent.tasks.newton.problem import Problem
from nrc_agent.tasks.newton.proximal import RestrictedSearch
from nrc_agent.tasks.newton.working_set import FocusedSearch


def search_for(problem: Problem) -> type[Search]:
    if not problem.region:
        return Search
    return TighteningSearch if problem.private else RestrictedSearch if problem.dense else FocusedSearch
