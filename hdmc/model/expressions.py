"""Arithmetic in a config. An expression is parsed, checked against a whitelist and computed on arrays: never run."""

import ast
import copy
import functools
import itertools
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.errors import suggest
from hdmc.kernels.tape import NEAR_LOGARITHM
from hdmc.model.syntax import parsed, power_utility_parts, with_sums_grouped, without_comments

MOST_CHARACTERS, MOST_DEPTH = 2000, 100
#: Numbers that differ by less than this share are equal, so that 0.1 + 0.2 == 0.3.
ROUNDING = 1e-12

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
#: Whether a comparison holds when the left side is below, equal to and above the right.
_COMPARISONS = {
    ast.Lt: (1, 0, 0),
    ast.LtE: (1, 1, 0),
    ast.Eq: (0, 1, 0),
    ast.NotEq: (1, 0, 1),
    ast.GtE: (0, 1, 1),
    ast.Gt: (0, 0, 1),
}
_FUNCTIONS: dict[str, np.ufunc] = {
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
}
#: Nothing may be defined by these names. A config may well have its own `crra`, which is told apart by its brackets.
FUNCTION_NAMES = tuple(_FUNCTIONS)
_CRRA = "crra"
LOGARITHMIC_LIMIT = "power utility is the logarithm"
_ALLOWED = (
    "use numbers, variables, quoted names, + - * / **, comparisons, and, or, not, and "
    f"{', '.join([*_FUNCTIONS, _CRRA])}"
)


class ExpressionError(ValueError):
    """The message has the place in the expression and the remedy."""


class _TooDeep(ExpressionError):
    def __init__(self) -> None:
        super().__init__(f"the expression is nested more than {MOST_DEPTH} deep; simplify it")


def power_utility(x: Any, power: Any) -> Any:
    """(x ** power - 1) / power, which is smooth through its limit log(x) at 0. Either may have derivatives."""
    for argument in (x, power):
        if hasattr(argument, "power_utility"):  # its value is not known yet, and it makes the choice below itself
            return argument.power_utility(x, power)
    near = np.asarray(abs(getattr(power, "value", power)) < NEAR_LOGARITHM, float)
    if not near.any():
        return (x**power - 1.0) / power
    z = power * np.log(x)
    series = np.log(x) * (1.0 + z / 2 * (1.0 + z / 3 * (1.0 + z / 4)))
    return series if near.all() else near * series + (1.0 - near) * power_utility(x, power + near)


class Named(NamedTuple):
    """A variable whose values are names. It can only be compared with one."""

    positions: Ints
    names: tuple[str, ...]


Scope = Mapping[str, Floats | Named]


class Expression:
    def __init__(self, written: str | float, most_characters: int = MOST_CHARACTERS) -> None:
        self.text, comments = without_comments(str(written))
        if comments and "\n" not in str(written).strip() and re.search(r" [-+*/] |.#", comments[0]):
            raise ExpressionError(
                f'the comment "{comments[0][:40]}" seems to hold more of the expression. YAML joins the lines after '
                "'>' or inside quotes; begin the block with '|', or remove the comment"
            )
        if len(self.text) > most_characters:
            raise ExpressionError(f"the expression is longer than {most_characters:,} characters; shorten it")
        self._columns: dict[str, int] = {}
        try:
            self.tree = parsed(self.text)
            try:
                self._check(self.tree, 0)
            except _TooDeep:
                self.tree = with_sums_grouped(self.tree)
                self._check(self.tree, 0)
        except (RecursionError, MemoryError):
            raise _TooDeep from None
        except ExpressionError:
            raise
        except (SyntaxError, ValueError) as error:
            if "nested" in str(error):
                raise _TooDeep from None
            column = (getattr(error, "offset", 0) or len(self.text)) - 1
            lone = self.text[column : column + 1] == "="
            raise self._fault(column, "write == to compare" if lone else f"this cannot be read; {_ALLOWED}") from None

    @classmethod
    def of_tree(cls, tree: ast.expr) -> "Expression":
        """One that hdmc has put together, which may be longer than a written one."""
        return cls(ast.unparse(tree), 10 * MOST_CHARACTERS)

    @property
    def names(self) -> list[str]:
        """The variables that it uses."""
        return list(self._columns)

    def _fault(self, where: ast.expr | int, message: str) -> ExpressionError:
        column = where if isinstance(where, int) else where.col_offset
        shown = self.text if len(self.text) <= 60 else f"...{self.text[max(column - 20, 0) : column + 30]}..."
        return ExpressionError(f'at character {column + 1} of "{shown}": {message}')

    def _check(self, node: ast.expr, depth: int) -> None:
        if depth > MOST_DEPTH:
            raise _TooDeep
        parts: list[ast.expr] = []
        match node:
            case ast.Constant(value=str()):
                pass
            case ast.Constant(value=int() | float() as value):
                if not abs(value) < 1e308:
                    raise self._fault(node, "this number is too large; use a smaller one")
            case ast.Name():
                self._columns.setdefault(node.id, node.col_offset)
            case ast.BinOp(op=ast.BitXor()):
                raise self._fault(node, "write ** for a power")
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                parts = [node.left, node.right]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Not()):
                parts = [node.operand]
            case ast.BoolOp():
                parts = node.values
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                parts = [node.left, *node.comparators]
            case ast.Call(func=ast.Name(id="crra"), keywords=[]):
                if len(node.args) != 2:
                    raise self._fault(node, "give crra an amount and the relative risk aversion: crra(income, gamma)")
                parts = node.args
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name not in _FUNCTIONS:
                    raise self._fault(node, f"there is no function '{name}'; {suggest(name, [*_FUNCTIONS, _CRRA])}")
                several = _FUNCTIONS[name].nin == 2
                if not node.args or several != (len(node.args) > 1):
                    raise self._fault(node, f"give {name} {'two or more arguments' if several else 'one argument'}")
                parts = node.args
            case _:
                raise self._fault(node, f"this is not allowed; {_ALLOWED}")
        for part in parts:
            self._check(part, depth + 1)

    @property
    def remedy_if_undefined(self) -> str | None:
        """For the forms of power utility that have no value at their limit."""
        if found := re.search(r"/ ?\(1(?:\.0)? ?- ?(\w+)\)", self.text):
            return f"at {found[1]} = 1 {LOGARITHMIC_LIMIT}; write crra(x, {found[1]}), which has that limit"
        return None

    def require(self, known: list[str], hints: Mapping[str, str]) -> None:
        """Refuse any other variable. `hints` say why a word of the language cannot be used here."""
        for name, column in self._columns.items():
            if name not in known:
                raise self._fault(column, hints.get(name) or f"there is no variable '{name}'; {suggest(name, known)}")

    def expanded(self, definitions: Mapping[str, "Expression"]) -> "Expression":
        """With each defined name replaced by what it stands for."""

        class Expander(ast.NodeTransformer):
            def visit_Name(self, node: ast.Name) -> ast.expr:
                return definitions[node.id].tree if node.id in definitions else node

            def visit_Call(self, node: ast.Call) -> ast.expr:
                return ast.Call(node.func, list(map(self.visit, node.args)), [])

        if not definitions.keys() & self._columns.keys():
            return self
        return Expression.of_tree(Expander().visit(copy.deepcopy(self.tree)))

    def rescaled(self, units: Mapping[str, float]) -> "Expression":
        """With each of these parameters counted in another unit."""
        return self.expanded(
            {name: Expression(f"{unit!r} * {name}") for name, unit in units.items() if name in self.names}
        )

    def is_linear_in(self, parameters: Collection[str]) -> bool:
        """A condition on a parameter is refused, as it would make the likelihood jump."""

        def degree(node: ast.expr) -> int:
            """0 without parameters, 1 if it is linear in them, and otherwise more."""
            if isinstance(node, ast.Name):
                return int(node.id in parameters)
            parts = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
            degrees = [degree(part) for part in parts if isinstance(part, ast.expr)]
            if not any(degrees):
                return 0
            match node:
                case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                    raise self._fault(
                        node, "a condition on a parameter or a shock has no derivative; use min, max or a smooth step"
                    )
                case ast.UnaryOp() | ast.BinOp(op=ast.Add() | ast.Sub()):
                    return max(degrees)
                case ast.BinOp(op=ast.Mult()):
                    return sum(degrees)
                case ast.BinOp(op=ast.Div()) if not degrees[1]:
                    return degrees[0]
            return 2

        return degree(self.tree) <= 1

    def numbers(self, scope: Scope) -> Floats:
        """True is 1 and false is 0. What is undefined, such as log(0), is left for the caller to refuse."""
        with np.errstate(all="ignore"):
            return self._number(self.tree, scope)

    def value(self, scope: Scope) -> Floats | Named | str:
        with np.errstate(all="ignore"):
            return self._value(self.tree, scope)

    def _number(self, node: ast.expr, scope: Scope) -> Floats:
        found = self._value(node, scope)
        if isinstance(found, Named):
            example = f"({ast.unparse(node)} == '{found.names[-1]}')"
            raise self._fault(node, f"this variable has names, not numbers; compare it with one, as in {example}")
        if isinstance(found, str):
            raise self._fault(node, "a quoted name is not a number; compare a variable with it, using ==")
        return found

    def _value(self, node: ast.expr, scope: Scope) -> Floats | Named | str:
        def truth(part: ast.expr) -> Floats:
            return abs(np.sign(self._number(part, scope)))

        match node:
            case ast.Constant(value=str() as name):
                return name
            case ast.Constant(value=int() | float() as value):
                return np.array(float(value))
            case ast.Name():
                return scope[node.id]
            case ast.Call(func=ast.Name(id="crra"), args=[amount, aversion]):
                return power_utility(self._number(amount, scope), 1.0 - self._number(aversion, scope))
            case ast.BinOp(op=ast.Div()) if parts := power_utility_parts(node):
                return power_utility(*(self._number(part, scope) for part in parts))
            case ast.BinOp():
                return _ARITHMETIC[type(node.op)](self._number(node.left, scope), self._number(node.right, scope))
            case ast.UnaryOp(op=ast.Not()):
                return 1.0 - truth(node.operand)
            case ast.UnaryOp():
                return self._number(node.operand, scope) * (-1.0 if isinstance(node.op, ast.USub) else 1.0)
            case ast.BoolOp():  # once the first part settles it, the second may be undefined
                settled = float(isinstance(node.op, ast.Or))
                return functools.reduce(lambda a, b: np.where(a == 1.0 - settled, b, a), map(truth, node.values))
            case ast.Compare():
                sides = itertools.pairwise([node.left, *node.comparators])
                holds = (self._compare(op, *pair, scope) for op, pair in zip(node.ops, sides, strict=True))
                return functools.reduce(np.multiply, holds)
        assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        function, arguments = _FUNCTIONS[node.func.id], [self._number(part, scope) for part in node.args]
        return function(arguments[0]) if function.nin == 1 else functools.reduce(function, arguments)

    def _compare(self, op: ast.cmpop, left: ast.expr, right: ast.expr, scope: Scope) -> Floats:
        first, second = self._value(left, scope), self._value(right, scope)
        if isinstance(second, Named) and not isinstance(first, Named):
            first, second, right = second, first, left
        if not isinstance(first, Named):
            if isinstance(first, str) or isinstance(second, str):
                raise self._fault(left, "a quoted name is compared with a number; remove the quotes")
            assert not isinstance(second, Named)
            below, equal, above = _COMPARISONS[type(op)]
            close = (first == second) | (abs(first - second) <= ROUNDING * np.minimum(abs(first), abs(second)))
            return np.where(close, equal, np.where(first < second, below, np.where(first > second, above, np.nan)))
        if not isinstance(op, ast.Eq | ast.NotEq):
            raise self._fault(left, "names have no order; use == or !=, or give the variable numbers")
        if isinstance(second, Named):
            other = np.array([first.names.index(each) if each in first.names else -1 for each in second.names])
            same = first.positions == other[second.positions]
        else:
            name = second if isinstance(second, str) else ast.unparse(right)
            if name not in first.names:
                quote = "" if isinstance(second, str) else "its values are names, which go in quotes: "
                raise self._fault(right, f"the variable has no value '{name}'; {quote}{suggest(name, first.names)}")
            same = first.positions == first.names.index(name)
        return np.asarray(same == isinstance(op, ast.Eq), float)
