"""From the texts, codes and labels in a column to the values of a model's variable or to its actions."""

import difflib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from hdmc.arrays import Floats, Ints
from hdmc.errors import InputError, suggest
from hdmc.files.cells import Column
from hdmc.files.names import normal
from hdmc.files.numbers import Numbers
from hdmc.files.output import as_text
from hdmc.files.rows import Rows
from hdmc.model.states import Variable

_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "wahr", "vrai"), 1) | dict.fromkeys(
    ("false", "f", "no", "n", "falsch", "faux"), 0
)
#: The code that Stata's `numlabel` and many surveys put before a label.
_NUMBERING = re.compile(r"^\s*[\[(]?-?\d+(?:[\])]\s*[.:=-]?\s*|\s*[.:=_-]\s+|\s*[.:=_-](?=\D)|\s+(?=\D))")
_MOST_LISTED = 12
#: The share of a variance whose loss to rounding is warned of.
_MUCH_LOST = 0.1
IF_MISSING = "; if it marks a missing value, list it under data.missing"


def without_numbering(label: str) -> str:
    return _NUMBERING.sub("", label)


def truth_in(texts: Sequence[str]) -> list[int] | None:
    """1 for true and 0 for false, if every text says one of the two."""
    return (
        [_TRUTH[normal(text)] for text in texts]
        if all(normal(text) in _TRUTH for text in texts[:30]) and len(texts) <= 30
        else None
    )


def truth_of(variable: Variable) -> list[int] | None:
    """The positions of false and true, if the variable's two names say them."""
    meanings = [_TRUTH.get(normal(name)) for name in variable.names[:3]]
    return [meanings.index(0), meanings.index(1)] if len(meanings) == 2 and set(meanings) == {0, 1} else None


@dataclass
class Decoder:
    name: str  # of the column
    variable: Variable
    rows: Rows
    first: int = 0  # the number that stands for the first position
    key: str = ""  # that sets `first`
    stated: Mapping[str, str] | None = None  # what the config says that the file's values mean
    labels: bool = True

    @cached_property
    def _numbered(self) -> Variable:
        """What a number in the file is compared with: the values, the names if they are numbers, or the positions."""
        variable = self.variable
        if not variable.named:
            return variable
        own = Numbers(pa.array(variable.names)).under(".")
        return Variable(
            "", tuple(range(len(own)) if np.isnan(own).all() else np.nan_to_num(own, nan=-1e9 - 0.5).tolist())
        )

    @cached_property
    def _counts(self) -> bool:
        """Is a number a position?"""
        variable = self.variable
        return not (variable.edges or variable.rounds) and np.array_equal(
            self._numbered.numbers, np.arange(len(variable.values))
        )

    def _of_numbers(self, numbers: Floats) -> Ints:
        return self._numbered.positions_of(numbers - self.first * self._counts)

    @cached_property
    def _by_name(self) -> dict[str, int]:
        """Names as written and as `normal` has them, and for a variable of two values the words for true and false."""
        names = self.variable.names if self.variable.named else ()
        found = {}
        if len(self.variable.values) == 2:
            own = [normal(name) == normal(self.name) for name in names]  # TRUE in a column called `replace`
            truth = truth_of(self.variable) or ([own.index(False), own.index(True)] if sum(own) == 1 else None)
            positional = not truth and self.variable.named and self._counts  # then only TRUE stands for 1
            meant = truth or self._numbered.positions_of(np.array([0.0, 1.0])).tolist()
            found = {word: meant[value] for word, value in _TRUTH.items() if not positional or len(word) > 3}
        uses = Counter(map(normal, names))
        found |= {normal(name): k if uses[normal(name)] == 1 else -1 for k, name in enumerate(names) if normal(name)}
        return found | {written: k for k, name in enumerate(names) for written in (as_text(name), name)}

    def _of_name(self, text: str) -> int:
        return self._by_name.get(text.strip(), self._by_name.get(normal(text), -1))

    def _of_label(self, label: str) -> int:
        return max(self._of_name(label), self._of_name(without_numbering(label)))

    def _as_stated(self, column: Column) -> Ints:
        """By the label, or else by the value; -1 where the config says nothing."""
        meant = {}
        for text, value in (self.stated or {}).items():
            if value not in self.variable.names:
                remedy = suggest(value, self.variable.names[:1000])
                raise InputError(
                    f"data.values.{self.name}.{text}: {self.variable.name} has no value '{value}'; {remedy}"
                )
            meant[normal(text).removesuffix(".0")] = self.variable.names.index(value)
        texts = column.values.to_pylist()
        keys = ((normal(column.labels.get(text)), normal(text).removesuffix(".0")) for text in texts)
        return np.array([meant.get(label, meant.get(text, -1)) for label, text in keys])

    def _resembles(self, label: str) -> int:
        """The one name that a label holds as a word, or nearly is; -1 if there is none."""
        names = [normal(name) for name in self.variable.names[:1000]] if self.variable.named else []
        label = normal(without_numbering(label))
        held = [k for k, name in enumerate(names) if re.search(rf"(^|[\W_]){re.escape(name)}", label)]
        close = [names.index(name) for name in difflib.get_close_matches(label, names, 1, 0.75)]
        return held[0] if len(held) == 1 else close[0] if close else -1

    def _labelled(self, column: Column, by_code: Ints, settled: Ints) -> Ints:
        """Labels win if they all match. If not, codes serve only where no label speaks against them."""
        labels = [column.labels.get(text) for text in column.values.to_pylist()]
        by_label = np.array([-1 if label is None else self._of_label(label) for label in labels])
        numbers = Numbers(pa.array([label or "" for label in labels])).under(".")
        by_label = np.where(settled >= 0, settled, np.where(by_label >= 0, by_label, self._of_numbers(numbers)))
        if (by_label >= 0).all():
            return by_label
        hinted = np.array([self._resembles(label) if label else -1 for label in labels])
        hinted = np.where(by_label >= 0, by_label, hinted)
        against = (((hinted >= 0) | ~np.isnan(numbers)) & (hinted != by_code) & (settled < 0)).any()
        unmatched = (by_label < 0) & (against | np.array([label is not None for label in labels]))
        shown = replace(
            column,
            values=pa.array([label or text for label, text in zip(labels, column.values.to_pylist(), strict=True)]),
        )
        example = f"data.values: {{{self.name}: {{LABEL: {self.variable.names[0]}}}}}"
        remedy = f"say what each means, as in {example}, or set data.labels: false to use the codes{IF_MISSING}"
        if against or (unmatched & (by_code < 0)).any():
            cause = f"column '{self.name}' has the label '{{}}', which is no value of the {self.variable.name}; "
            self.rows.refuse_values(shown, unmatched, lambda text: cause.replace("{}", text) + remedy)
        if unmatched.any():
            pairs = [
                f"'{labels[k]}' as {self.variable.names[by_code[k]]}" for k in np.flatnonzero(unmatched)[:_MOST_LISTED]
            ]
            self.rows.warnings.append(
                f"the labels in column '{self.name}' are no values of the {self.variable.name}, "
                f"so their codes were used, which reads {', '.join(pairs)}; {remedy}"
            )
        return by_code

    def _remedy(self, text: str) -> str:
        variable, size = self.variable, len(self.variable.values)
        if variable.rounds:
            return f"the {variable.name} is a number"
        if variable.edges:
            return f"the bins of {variable.name} cover {variable.edges[0]:g} to {variable.edges[-1]:g}: widen them"
        shifted = (
            f"; if the file counts from 1, set {self.key}: 1"
            if self.key and self._counts and text.removesuffix(".0") == str(size)
            else ""
        )
        if variable.named:
            return suggest(text, variable.names[:1000]) + (shifted or " (data.values can say what it means)")
        if self._counts:
            return f"the {variable.name} is a number from {self.first} to {self.first + size - 1}{shifted}"
        return f"the {variable.name} is one of {', '.join(variable.names[:30])}" + (", ..." if size > 30 else "")

    def _doubt_positions(self, numbers: Floats) -> None:
        """After numbers were read as positions."""
        what, truth = self.variable.name, truth_of(self.variable)
        are_positions = self.variable.named or what == "state"  # a numeric variable's numbers are its values
        if are_positions and self.key and not self.first and numbers.min() == 1 and len(numbers) > 1:
            self.rows.warnings.append(
                f"{what} 0 never occurs in column '{self.name}'; if the file counts from 1, set {self.key}: 1"
            )
        elif self._by_name.get("true") == 0 and not self.first and self.variable.named:
            first, second = self.variable.names
            self.rows.warnings.append(
                f"in column '{self.name}', 0 was read as '{first}' and 1 as '{second}', by their order in the config; "
                f"if 1 means {'yes' if truth else first}, "
                f"set data.values: {{{self.name}: {{1: '{first}', 0: '{second}'}}}}"
            )

    def _describe(self, column: Column, found: Ints) -> None:
        variable, counts = self.variable, np.bincount(column.codes, minlength=len(found))
        totals = np.bincount(found, counts).astype(int)
        seen = np.flatnonzero(totals).tolist()

        def mapping(position: int) -> str:
            own = np.flatnonzero(found == position)
            texts = [text.strip() for text in column.values.take(own[:3]).to_pylist()]
            texts = [f"{text} '{column.labels[text]}'" if text in column.labels else text for text in texts]
            if variable.edges:
                low, high = variable.edges[position : position + 2]
                return f"{low:g} to {high:g} -> bin {position} ({totals[position]:,})"
            meaning = "" if texts == [variable.names[position]] else f" -> {variable.names[position]}"
            return f"{' and '.join(texts)}{meaning} ({totals[position]:,})"

        parts = list(map(mapping, seen if len(seen) <= _MOST_LISTED else [*seen[:3], seen[-1]]))
        if len(seen) > _MOST_LISTED:
            parts.insert(3, f"{len(seen) - 4:,} more")
        what = f"the {variable.name}" if variable.name in ("state", "action") else f"the variable '{variable.name}'"
        self.rows.notes.append(
            f"column '{self.name}' was read as {what}, with the number of rows in brackets: {', '.join(parts)}"
        )

    def _describe_rounding(self, numbers: Floats, points: Floats) -> None:
        variable, seen = self.variable, np.isfinite(numbers)
        variance = numbers[seen].var() if seen.any() else 0.0
        lost = np.mean((numbers - points)[seen] ** 2) / variance if variance else 0.0
        text = (
            f"column '{self.name}' was read as the nearest of the {len(variable.values)} points of '{variable.name}', "
            f"from {variable.values[0]:.4g} to {variable.values[-1]:.4g}, which loses {lost:.1%} of its variance"
        )
        if lost > _MUCH_LOST:
            extent = f"the column runs from {numbers[seen].min():.4g} to {numbers[seen].max():.4g}"
            self.rows.warnings.append(
                f"{text}; {extent}, so check its units, or use more points, another ar1 or data.missing"
            )
        else:
            self.rows.notes.append(text)

    def _by_code(self, column: Column, numbers: Floats) -> tuple[Ints, Ints]:
        """By distinct value: its position without regard to labels, and the one that the config states. -1 is none."""
        by_name = np.full(len(numbers), -1)
        words = np.arange(len(numbers)) if self.variable.named else np.flatnonzero(np.isnan(numbers))[:1000]
        for k, text in zip(words, column.values.take(words).to_pylist(), strict=True):
            by_name[k] = self._of_label(text) if np.isnan(numbers[k]) else self._by_name.get(text.strip(), -1)
        stated = self._as_stated(column) if self.stated else np.full(len(numbers), -1)
        return np.where(stated >= 0, stated, np.where(by_name >= 0, by_name, self._of_numbers(numbers))), stated

    def leniently(self, column: Column) -> Ints:
        """By distinct value, with -1 for one that is unknown. Nothing is refused or noted."""
        numbers = Numbers(column.values)
        mark = "." if column.typed else self.rows.decimal or numbers.mark or "."
        found, stated = self._by_code(column, numbers.under(mark))
        for k, text in enumerate(column.values.to_pylist() if self.labels and column.labels else ()):
            if text in column.labels and stated[k] < 0:
                found[k] = self._of_label(column.labels[text])
        return found

    def positions(self, column: Column) -> Ints:
        """By row."""

        def meaning(numbers: Floats) -> Floats:
            return np.where((found := self._of_numbers(numbers)) < 0, np.nan, found)

        if self.first and not self._counts:
            self.rows.notes.append(
                f"{self.key} does not apply to column '{self.name}', which has values and not positions"
            )
        numbers = self.rows.numbers(self.name, column, meaning)
        by_code, stated = self._by_code(column, numbers)
        found = by_code
        if column.labels and self.labels:
            found = self._labelled(column, by_code, stated)
        self.rows.refuse_values(
            column,
            found < 0,
            lambda text: f"column '{self.name}' has the unknown value '{text}'; {self._remedy(text)}{IF_MISSING}",
        )
        if self._counts and found is by_code and (stated < 0).all() and not np.isnan(numbers).any():
            self._doubt_positions(numbers)
        if self.variable.rounds:
            self._describe_rounding(numbers[column.codes], self.variable.numbers[found[column.codes]])
        else:
            self._describe(column, found)
        return found.astype(np.int32)[column.codes]
