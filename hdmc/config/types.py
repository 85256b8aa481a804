"""The key `types:` of a design: a mixture of agents with their own discount factors, utilities or beliefs."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from hdmc.arrays import Floats, Values
from hdmc.config.dgp import normalised
from hdmc.errors import Key, suggest
from hdmc.model.agents import AgentType
from hdmc.model.parameters import FACTORS, factor_fault
from hdmc.model.variant import Agent
from hdmc.settings import MOST_TYPES, Matrix, Number, Remark, Settings, Text, review_distribution, review_matrix


class TypeDesign(Settings):
    name: Text
    share: Number = Field(gt=0, le=1)
    agent: Agent | None = None
    parameters: dict[str, Number] = {}
    beliefs: dict[str, Matrix] = {}


def _named(value: Any) -> Any:
    """Types may be listed, with or without names, or given as a mapping from their names."""
    if isinstance(value, dict):
        return [{"name": name, **each} if isinstance(each, dict) else each for name, each in value.items()]
    if isinstance(value, list):
        return [{"name": f"type{k + 1}", **each} if isinstance(each, dict) else each for k, each in enumerate(value)]
    return value


Types = Annotated[list[TypeDesign], BeforeValidator(_named), Field(max_length=MOST_TYPES)]


def agent_for(given: Collection[str]) -> Agent:
    """beta defaults to 1 and beta_tilde to beta."""
    return "partially-naive" if "beta_tilde" in given else "sophisticated" if "beta" in given else "consistent"


def review_beliefs(key: Key, beliefs: Mapping[str, Matrix], actions: Sequence[str], size: int) -> Iterator[Remark]:
    for action, matrix in beliefs.items():
        if action in actions:
            yield from review_matrix((*key, action), matrix, size)
        else:
            yield Remark((*key, action), f"'{action}' is not an action that leads on; {suggest(action, actions)}")


def review_types(
    types: Sequence[TypeDesign], roles: Collection[str], actions: Sequence[str], size: int, finite: bool
) -> Iterator[Remark]:
    if len(types) == 1:
        yield Remark(("types",), "a mixture needs at least two types; add one, or remove the key")
    elif types:
        yield from review_distribution(("types",), [kind.share for kind in types], what="list of shares")
    for k, kind in enumerate(types):
        if not re.fullmatch(r"[^\W_][\w-]*", kind.name) or kind.name in ["tilde", *(t.name for t in types[:k])]:
            yield Remark(("types", k, "name"), "give each type its own name, of letters, digits and dashes")
        for role, value in kind.parameters.items():
            key = ("types", k, "parameters", role)
            if role not in (*FACTORS, *roles):
                yield Remark(key, f"there is no such parameter; {suggest(role, (*FACTORS, *roles))}")
            elif role in FACTORS and (fault := factor_fault(role, value, finite)):
                yield Remark(key, fault)
        yield from review_beliefs(("types", k, "beliefs"), kind.beliefs, actions, size)


def agent_types(
    types: Sequence[TypeDesign], agent: Agent, actions: Sequence[str], beliefs: Mapping[str, Floats]
) -> tuple[AgentType, ...]:
    """A parameter that any type sets is each type's own. So are the beliefs."""

    def stated(own: Mapping[str, Matrix]) -> tuple[Floats | None, ...]:
        matrices = {**beliefs, **{action: normalised(matrix) for action, matrix in own.items()}}
        return tuple(matrices.get(action) for action in actions) if matrices else ()

    if not types:
        return (AgentType(agent, beliefs=stated({})),)
    own = frozenset(role for kind in types for role in kind.parameters)
    own_beliefs = any(kind.beliefs for kind in types)
    found = []
    for kind in types:
        implied = agent_for(kind.parameters)
        wider = agent == "consistent" or implied == "partially-naive"
        found.append(
            AgentType(kind.agent or (implied if wider else agent), kind.name, own, stated(kind.beliefs), own_beliefs)
        )
    return tuple(found)


def type_values(types: Sequence[TypeDesign], shared: Values) -> dict[str, float]:
    """The values of the types' own parameters. One that a type omits has the shared value."""
    found: dict[str, float] = {}
    total = sum(kind.share for kind in types)
    for kind in types:
        values = {"beta": 1.0, **shared, **kind.parameters}
        values.setdefault("beta_tilde", values["beta"])
        own = [role for other in types for role in other.parameters if role in values]
        found |= {f"{role}_{kind.name}": values[role] for role in own} | {f"share_{kind.name}": kind.share / total}
    return found
