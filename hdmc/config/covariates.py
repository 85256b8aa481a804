"""The key `covariates`: variables that a panel shows and that no action moves.

A model is solved for a finite list of their *combinations*. Those are the data's in a fit, and otherwise fixed points
that stand for the distributions under `draw`.
"""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from hdmc.arrays import Floats
from hdmc.config.dgp import normalised
from hdmc.model.quadrature import equally_likely
from hdmc.model.states import Lookup, Variable
from hdmc.settings import Number, Remark, Settings, review_distribution

USUAL_POINTS, MOST_COVARIATES = 500, 100
#: Combinations times states.
MOST_SOLVED = 10_000_000
#: Until there are data, a covariate with no `draw` takes the first of these at which the design's expressions are
#: finite.
PROVISIONAL_VALUES = (1.0, 0.5, 0.0, 30.0, 3e3, 1e6)
_LAWS = ("normal", "lognormal", "uniform", "values")


class Draw(Settings):
    normal: tuple[Number, Number] | None = None
    lognormal: tuple[Number, Number] | None = None
    uniform: tuple[Number, Number] | None = None
    values: list[Number | str] | None = Field(None, min_length=2)
    shares: list[Number] | None = None

    def at(self, normals: Floats) -> Floats:
        """The values of a continuous law that have the ranks of these standard normals."""
        from scipy.special import ndtr

        if self.uniform:
            return self.uniform[0] + (self.uniform[1] - self.uniform[0]) * ndtr(normals)
        mean, sd = self.normal or self.lognormal or (0.0, 1.0)
        found = mean + sd * normals / normals.std()
        return np.exp(found) if self.lognormal else found


class Covariate(Settings):
    draw: Draw | None = None


Covariates = Annotated[
    dict[str, Annotated[Covariate, BeforeValidator(lambda value: {} if value is None else value)]],
    BeforeValidator(lambda value: {name: {} for name in value} if isinstance(value, list) else value),
    Field(max_length=MOST_COVARIATES),
]


class Combinations(Settings):
    columns: dict[str, list[float] | list[str]]
    shares: list[float] = Field(min_length=1)
    absent: dict[str, list[str]] = {}


class Population(NamedTuple):
    covariates: tuple[Lookup, ...]
    shares: Floats
    undrawn: tuple[str, ...] = ()


def _review_draw(draw: Draw) -> Iterator[str]:
    if sum(getattr(draw, law) is not None for law in _LAWS) != 1:
        yield f"give one of the keys {', '.join(_LAWS)}"
    elif draw.shares is not None and len(draw.shares) != len(draw.values or ()):
        yield "give one share for each of the 'values'"
    elif draw.shares is not None:
        yield from (each.message for each in review_distribution((), draw.shares, what="list") if not each.notice)
    elif (law := draw.normal or draw.lognormal) and not law[1] > 0:
        yield "give the mean and a standard deviation above 0"
    elif draw.lognormal and abs(draw.lognormal[0]) + 6 * draw.lognormal[1] > 100:
        yield "give the mean and the standard deviation of its logarithm"
    elif draw.uniform and not draw.uniform[0] < draw.uniform[1]:
        yield "give the lower end first, and then a higher one"


def _count(written: Mapping[str, Covariate], points: int | None) -> int:
    draws = [each.draw for each in written.values() if each.draw]
    continuous = points or USUAL_POINTS if any(not draw.values for draw in draws) else 1
    return continuous * math.prod(len(draw.values or [0]) for draw in draws)


def review_covariates(
    written: Mapping[str, Covariate],
    given: Combinations | None,
    points: int | None,
    taken: Mapping[str, str],
    states: int,
) -> Iterator[Remark]:
    """`taken` says what each other name of the design is."""
    for name, each in written.items():
        if name in taken or not name.isidentifier():
            what = f"is also {taken[name]}" if name in taken else "is no word that an expression can use"
            yield Remark(
                ("covariates", name), f"this name {what}; rename it, and name its column under data.covariates"
            )
        yield from (
            Remark(("covariates", name, "draw"), fault) for fault in (_review_draw(each.draw) if each.draw else ())
        )
        if each.draw and given:
            why = "the covariates are the data's, under 'combinations', so this is not used"
            yield Remark(("covariates", name, "draw"), f"{why}; a scenario changes them by its key 'population'")
    if points and not any(each.draw and not each.draw.values for each in written.values()):
        yield Remark(("covariate_points",), "no covariate has a continuous 'draw'; remove this key")
    for name in written if given else ():
        if given and len(given.columns.get(name, ())) != len(given.shares):
            yield Remark(("combinations", "columns"), f"give {name} a value for each of the {len(given.shares)} shares")
    if given and not (min(given.shares) >= 0 < sum(given.shares)):
        yield Remark(("combinations", "shares"), "give shares of 0 or more, such as numbers of individuals")
    if (count := len(given.shares) if given else _count(written, points)) * states > MOST_SOLVED:
        message = f"{count:,} combinations of covariates times {states:,} states are past the limit of {MOST_SOLVED:,}"
        remedy = "round a covariate with data.define, as in floor(income / 1000)" if given else "lower covariate_points"
        yield Remark(("covariates",), f"{message}; {remedy}, or use fewer states")


def names_compared_with(name: str, texts: Any) -> list[str]:
    """The quoted names that expressions compare a variable with."""
    quoted, word = r"""\\?['"]([^'"\\]*)\\?['"]""", rf"(?<!\w){re.escape(name)}(?!\w)"
    pairs = re.findall(rf"{word}\s*[!=]=\s*{quoted}|{quoted}\s*[!=]=\s*{word}", repr(texts))
    return list(dict.fromkeys(after or before for after, before in pairs))


def _lookup(name: str, column: list[Any], absent: Sequence[str] = ()) -> Lookup:
    is_named = any(isinstance(each, str) for each in column[:1000])
    values, positions = np.unique(np.array([*column, *absent], str if is_named else float), return_inverse=True)
    return Lookup(Variable(name, tuple(values.tolist())), positions[: len(column)])


def _drawn(draws: Mapping[str, Draw], points: int) -> tuple[dict[str, list[Any]], Floats]:
    """They are independent. The continuous ones share their points, and every listed value meets each of those."""
    continuous = [name for name, draw in draws.items() if not draw.values]
    normals = equally_likely(len(continuous), points).points if continuous else np.zeros((0, 1))
    listed = {name: draw for name, draw in draws.items() if draw.values}
    shape = [*(len(draw.values or ()) for draw in listed.values()), normals.shape[1]]
    *positions, point = np.indices(shape).reshape(len(shape), -1)
    columns, shares = dict[str, list[Any]](), np.ones(len(point))
    for (name, draw), own in zip(listed.items(), positions, strict=True):
        columns[name] = [(draw.values or [])[k] for k in own.tolist()]
        shares *= np.array(draw.shares or [1.0] * len(draw.values or ()))[own]
    for name, own_normals in zip(continuous, normals, strict=True):
        columns[name] = [float(f"{value:.6g}") for value in draws[name].at(own_normals)[point].tolist()]
    return columns, shares


def populations_of(
    written: Mapping[str, Covariate], given: Combinations | None, points: int | None, texts: Any
) -> Iterator[Population]:
    """There is one, unless it is provisional. `texts` hold the design's expressions."""
    if given:
        yield Population(
            tuple(_lookup(name, given.columns[name], given.absent.get(name, ())) for name in written),
            normalised(given.shares),
        )
    elif not (undrawn := tuple(name for name, each in written.items() if not each.draw)):
        draws = {name: each.draw for name, each in written.items() if each.draw}
        columns, shares = _drawn(draws, points or USUAL_POINTS)
        yield Population(tuple(_lookup(name, columns[name]) for name in written), normalised(shares))
    else:
        named = {
            name: (each.draw and each.draw.values) or names_compared_with(name, texts) for name, each in written.items()
        }
        count = max(2, *map(len, named.values()))
        for value in PROVISIONAL_VALUES:
            cycles = {name: itertools.cycle(own or [value]) for name, own in named.items()}
            lookups = (_lookup(name, list(itertools.islice(cycle, count))) for name, cycle in cycles.items())
            yield Population(tuple(lookups), np.full(count, 1 / count), undrawn)
