"""The key `data.define`: columns that are made from others, with lags, first values and means within an individual."""

import ast
import re
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hdmc.arrays import Bools, Floats, Ints, sums_at
from hdmc.errors import InputError
from hdmc.files.cells import Column
from hdmc.model.expressions import Expression, ExpressionError, Named
from hdmc.model.syntax import parsed

WITHIN = ("lag", "first", "mean")
#: The end of the name under which `simulate` writes a column that a reader would otherwise make again from the others.
AS_DEFINED = "_as_defined"


class Definition(NamedTuple):
    """An expression in which each call of a function within individuals stands as a name."""

    expression: Expression
    calls: Mapping[str, tuple[str, "Definition"]]  # by that name: the function and its argument

    @classmethod
    def of(cls, text: str) -> "Definition":
        calls: dict[str, tuple[str, Definition]] = {}

        class Replacer(ast.NodeTransformer):
            def visit_Call(self, node: ast.Call) -> ast.AST:
                if (function := getattr(node.func, "id", "")) not in WITHIN:
                    return self.generic_visit(node)
                if len(node.args) != 1 or node.keywords:
                    raise ExpressionError(f"give {function} one argument; for two periods back, write lag(lag(x))")
                calls[name := f"{function}_{len(calls) + 1}_"] = function, cls.of(ast.unparse(node.args[0]))
                return ast.Name(name)

        Expression(re.sub(rf"\b({'|'.join(WITHIN)})\s*\(", "max(0, ", text))  # refuses what cannot be read
        return cls(Expression.of_tree(Replacer().visit(parsed(" ".join(text.split())))), calls)

    @property
    def columns(self) -> list[str]:
        inner = [name for _, argument in self.calls.values() for name in argument.columns]
        return list(dict.fromkeys([*(name for name in self.expression.names if name not in self.calls), *inner]))

    @property
    def is_copy(self) -> bool:
        """Is it a column's own value, in this row or another?"""
        is_name = isinstance(self.expression.tree, ast.Name)
        return is_name and all(function != "mean" and each.is_copy for function, each in self.calls.values())

    def compared_with_names(self) -> set[str]:
        comparisons = (node for node in ast.walk(self.expression.tree) if isinstance(node, ast.Compare))
        sides = [[node.left, *node.comparators] for node in comparisons]
        quoted = (own for own in sides if any(isinstance(getattr(each, "value", 0), str) for each in own))
        return {each.id for own in quoted for each in own if isinstance(each, ast.Name)}


def definitions_of(written: Mapping[str, str]) -> dict[str, Definition]:
    found = {}
    for name, text in written.items():
        try:
            found[name] = Definition.of(text)
        except ExpressionError as error:
            raise InputError(f"data.define.{name}: {error}") from None
    return found


def in_use(definitions: Mapping[str, Definition], wanted: Collection[str], action: str) -> tuple[list[str], list[str]]:
    """The definitions that lead to the wanted columns, in order, and the file's columns that are then needed."""
    needed, used = dict.fromkeys(wanted), list[str]()
    for name in (name for name in reversed(list(definitions)) if name in needed):
        used.insert(0, name)
        del needed[name]
        needed |= dict.fromkeys(action if each == "action" else each for each in definitions[name].columns)
    return used, list(needed)


class Individuals(NamedTuple):
    """Which rows belong together. A row with no id or no period has the id -1."""

    id: Ints
    period: Ints
    step: int
    order: Ints  # the placed rows, by individual and period

    @classmethod
    def of(cls, ids: Ints, period: Ints, step: int) -> "Individuals":
        placed = np.flatnonzero(ids >= 0)
        return cls(ids, period, step, placed[np.lexsort((period[placed], ids[placed]))])

    def before(self, periods: int) -> Ints:
        """By row: the same individual's row of so many periods earlier, or -1."""
        rows, found = self.order, np.full(len(self.id), -1)
        for distance in range(1, periods + 1):
            now, then = rows[distance:], rows[:-distance]
            fits = (self.id[now] == self.id[then]) & (self.period[now] - self.period[then] == periods * self.step)
            found[now[fits]] = then[fits]
        return found

    def first(self, known: Bools) -> Ints:
        """By row: its individual's first row in which a value is known, or -1."""
        rows, found = self.order[known[self.order]][::-1], np.full(self.id.max(initial=0) + 2, -1)
        individuals, last = np.unique(self.id[rows][::-1], return_index=True)
        found[individuals] = rows[::-1][last]
        return found[self.id]


class Values(NamedTuple):
    values: Floats | Named
    known: Bools


#: The values of a column, as names if that is asked for and otherwise as numbers.
Reader = Callable[[str, bool], Values]


def _within(function: str, argument: Values, individuals: Individuals, lags: int) -> Values:
    values, known = argument
    if function == "mean":
        assert not isinstance(values, Named)
        ids, own = individuals.id, known & (individuals.id >= 0)
        totals, counts = (sums_at(ids[own], each, ids.max(initial=0) + 2) for each in (values[own], np.ones(own.sum())))
        return Values((totals / np.maximum(counts, 1))[ids], counts[ids] > 0)
    rows = individuals.before(lags) if function == "lag" else individuals.first(known)
    moved = values._replace(positions=values.positions[rows]) if isinstance(values, Named) else values[rows]
    return Values(moved, known[rows] & (rows >= 0))


def evaluated(definition: Definition, read: Reader, individuals: Individuals, as_names: bool) -> Values:
    """It is unknown wherever a value that it uses is."""
    named = set(definition.expression.names) if as_names and definition.is_copy else definition.compared_with_names()
    scope, known = {}, np.ones(len(individuals.id), bool)
    for name in definition.expression.names:
        if name in definition.calls:
            (function, argument), lags = definition.calls[name], 1
            while function == "lag" and (inner := argument.calls.get(argument.expression.text)) and inner[0] == "lag":
                argument, lags = inner[1], lags + 1  # the row between may be missing
            found = _within(
                function,
                evaluated(argument, read, individuals, name in named and function != "mean"),
                individuals,
                lags,
            )
        else:
            found = read(name, name in named)
        scope[name], known = found.values, known & found.known
    if definition.is_copy:
        return Values(scope[definition.expression.names[0]], known)
    return Values(definition.expression.numbers(scope) + np.zeros(len(known)), known)


def as_column(found: Values) -> Column:
    """With an empty cell where it is unknown."""
    values, known = found
    if isinstance(values, Named):
        texts, codes = list(values.names), values.positions
    else:
        distinct, codes = np.unique(np.where(known, values, 0.0), return_inverse=True)
        texts = [repr(each).removesuffix(".0") for each in (distinct + 0.0).tolist()]
    column = Column(np.where(known, codes, len(texts)).astype(np.int32), pa.array([*texts, ""]), typed=True)
    return column.only(np.ones(len(known), bool))
