"""Starting values that suit the sample, for a model that is not linear in its parameters. No true value is used.

1. The outcomes and the moves alone give the parameters that stand in them.
2. The parameters that enter linearly move next, with the others held. Far from the maximum, a step in both a and b of
   a * exp(b * x) can change both signs and never come back.
3. If the Gumbel shocks are so small that the start makes many choices nearly impossible, an outer product of scores
   says little about the curvature. The search then begins with larger shocks, and shrinks them in stages.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hdmc.arrays import Bools, Floats
from hdmc.kernels import ascent
from hdmc.likelihood.base import DiscreteLikelihood
from hdmc.likelihood.outcomes_alone import OutcomesAlone
from hdmc.model.algebra import lone_name
from hdmc.model.expressions import Expression
from hdmc.model.likelihood import Likelihood

#: The Gumbel shocks shrink by this factor from one stage to the next, in at most so many stages.
SHRINKING, MOST_STAGES = 4.0, 10


def _among_free(likelihood: DiscreteLikelihood, roles: Iterable[str | None]) -> Bools:
    return np.isin(likelihood.free, [kind.named(role) for role in roles if role for kind in likelihood.model.types])


def _spread_apart(likelihood: DiscreteLikelihood, x: Floats, start: Floats, information: Floats) -> Floats:
    """Each type's own value goes to the side on which it started, by about half of what one row could show."""
    x, types = x.copy(), likelihood.model.types
    for role in types[0].own:
        own = np.flatnonzero(_among_free(likelihood, [role]) & (information.diagonal() > 0))
        if len(own) > 1 and (reach := np.ptp(start[own])):
            rows = likelihood.visits.counts.sum() / len(types)
            x[own] += 0.5 * (start[own] - start[own].mean()) / reach * np.sqrt(rows / information[own, own])
    return x


def _from_outcomes(likelihood: DiscreteLikelihood, search: ascent.Search, starts: Floats, stated: Bools) -> Bools:
    """Changes the starts, and says which parameters the outcomes and moves tell of."""
    likelihood.visit()
    alone = OutcomesAlone(likelihood.observations)
    told = alone.at(starts[0])[2].diagonal() > 0
    for start in starts if (moving := told & ~stated).any() else ():
        x = alone.moved_alone(search, start, moving, 1e-3)
        apart = _spread_apart(likelihood, x, start, alone.at(x)[2] * moving).clip(
            search.region.lower, search.region.upper
        )
        start[:] = apart if alone.at(apart)[0] > -np.inf else x
    return told


def _widened(likelihood: DiscreteLikelihood, start: Floats, sizes: Bools) -> Floats:
    """With these sizes of the shocks ever larger, while that fits much better."""
    height = likelihood.at(start)[0]
    for _ in range(MOST_STAGES):
        wider = np.where(sizes, SHRINKING * start, start)
        if not (higher := likelihood.at(wider)[0]) > height + likelihood.visits.counts.sum():
            break
        start, height = wider, higher
    return start


def _stages(likelihood: DiscreteLikelihood, start: Floats) -> list[DiscreteLikelihood]:
    """The likelihood with ever larger Gumbel shocks, while those fit the start better. The largest come first."""
    model, shocks, found = likelihood.model, likelihood.model.shocks, [likelihood]
    if not shocks or not shocks.sd or shocks.scale.names:
        return found
    height = likelihood.at(start)[0]
    for stage in range(1, MOST_STAGES):
        scale = Expression(float(shocks.scale.numbers({})) * SHRINKING**stage)
        wider = type(likelihood)(replace(model, shocks=replace(shocks, scale=scale)), likelihood.free, likelihood.fixed)
        wider.load(likelihood.sample)
        if not (higher := wider.at(start)[0]) > height + likelihood.visits.counts.sum():
            break
        found, height = [wider, *found], higher
    return found


def _through_stages(
    stages: list[DiscreteLikelihood], search: ascent.Search, x: Floats, sizes: Bools, enough: float
) -> Floats:
    """The `sizes` of the normal shocks shrink with the Gumbel ones while the fit improves. Then they are free."""
    tied, height = sizes, -np.inf
    for k, stage in enumerate(stages[:-1]):
        smaller = np.where(tied & (k > 0), x / SHRINKING, x).clip(search.region.lower, search.region.upper)
        found = stage.moved_alone(search, smaller, ~tied, enough)
        if tied.any() and search.current[1] < height:
            tied = np.zeros(len(x), bool)
            found = stage.moved_alone(search, x, ~tied, enough)
        x, height = found, search.current[1]
    return x


def improved_starts(likelihood: Likelihood, search: ascent.Search, starts: Floats, stated: Bools) -> Floats:
    """After the likelihood has its sample. `stated` are the parameters whose starts the user has given."""
    if not isinstance(likelihood, DiscreteLikelihood):
        return starts
    model, shocks = likelihood.model, likelihood.model.shocks
    primitives = [model.utility, model.terminal, *(each for own in model.believed for each in own.formulas)]
    roles = [role for each in primitives if each for role in each.curved_names]
    if not roles and not shocks and not model.explains_more_than_choices:
        return starts
    search.forget_ends()
    starts, told, enough = starts.copy(), np.zeros(len(stated), bool), 1e-4 * likelihood.sample.n
    if model.explains_more_than_choices:
        told = _from_outcomes(likelihood, search, starts, stated)
    curved, stages = (
        _among_free(likelihood, [*roles, *(shocks.names if shocks else ())]) | told,
        _stages(likelihood, starts[0]),
    )
    sizes = _among_free(likelihood, map(lone_name, shocks.sd.values() if shocks else ())) & ~told & ~stated
    starts = starts[:1] if len(stages) > 1 else starts  # the stages are slow, and forget where they began
    scale = _among_free(likelihood, [lone_name(shocks.scale)] if shocks else ()) & ~stated
    for start in starts:
        start[:] = _widened(likelihood, start, sizes | scale) if scale.any() else start
        start[:] = np.where(sizes, SHRINKING ** (len(stages) - 1) * start, start).clip(
            search.region.lower, search.region.upper
        )
        if curved.any() and not curved.all():
            with stages[0].reusing():
                start[:] = stages[0].moved_alone(search, start, ~curved, enough if len(stages) == 1 else 1000 * enough)
        start[:] = _through_stages(stages, search, start, sizes, 1000 * enough)
    return starts
