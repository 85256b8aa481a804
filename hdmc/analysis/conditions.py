"""The papers' rank conditions, evaluated at a design's exact probabilities."""

from typing import TypeGuard

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.config.paper import PAPERS, Condition
from hdmc.discrete.model import DiscreteModel
from hdmc.errors import EstimationError
from hdmc.model.base import Model
from hdmc.model.beliefs import MOST_BELIEF_ROWS
from hdmc.model.needs import Need

#: A singular value or a gap counts as 0 below this share of the largest.
ZERO = 1e-9
MOST_STATES_EVALUATED = 1000


def rank_condition(name: str, matrix: Floats, rank: int | None = None, floor: float = 1e-13) -> Condition:
    """Test the rank of a matrix, for a paper's `conditions`.

    Parameters
    ----------
    name : str
        What the condition is called in the output of `identify`.
    matrix : numpy.ndarray
        The matrix.
    rank : int, optional
        The rank that it must have. The default is full column rank.
    floor : float
        A singular value counts as 0 below this, or below 1e-9 of the largest.

    Returns
    -------
    Condition
        The verdict, with the singular values.

    Examples
    --------
    >>> import numpy as np
    >>> hdmc.rank_condition("full rank", np.ones((2, 2))).holds
    False
    """
    values = np.linalg.svd(matrix, compute_uv=False) if matrix.size and np.isfinite(matrix).all() else np.zeros(0)
    found = np.sum(values > max(ZERO * values.max(initial=0), floor))
    return Condition(name, values, bool(found >= (matrix.shape[1] if rank is None else rank)))


def distinct(name: str, values: np.ndarray) -> Condition:
    ordered = np.sort(values.real)
    return Condition(name, ordered, bool(np.diff(ordered).min() > 1e-6 * abs(ordered).max()), "eigenvalues")


def is_small_markov(model: Model) -> TypeGuard[DiscreteModel]:
    return (
        isinstance(model, DiscreteModel) and Need.MARKOV in model.facts and model.states.size <= MOST_STATES_EVALUATED
    )


def beliefs_in_question(model: DiscreteModel) -> bool:
    """Is it the agent's beliefs, and not the discount factors, that choices have to reveal?"""
    plain = {"one-type", "time-consistent", "no-terminating", "normalised", "linear-utility"} <= model.features
    return plain and "correct-beliefs" not in model.features and model.belief_rows <= MOST_BELIEF_ROWS


def conditions_of(model: Model, values: Values) -> list[Condition]:
    """Those of every registered paper."""
    found: list[Condition] = []
    for paper in PAPERS.values():
        try:
            with np.errstate(all="ignore"):
                for condition in paper().conditions(model, values):
                    found.append(condition)
        except (EstimationError, np.linalg.LinAlgError) as error:
            found.append(Condition(f"further conditions cannot be evaluated: {error}", np.zeros(0), False, ""))
    return found
