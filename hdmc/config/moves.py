"""Each action's transition and beliefs, put together from what the action and the whole design write."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Bools
from hdmc.config.laws import LawBuilder, keeps_value, same_law
from hdmc.config.transitions import Compact, WrittenExit, WrittenMatrix, review_transition
from hdmc.errors import Key, SettingsError, suggest
from hdmc.model.grid import ACTION, MOST_IN_FIELD, Grid
from hdmc.model.structured.chain import elimination
from hdmc.model.structured.laws import Law
from hdmc.settings import Remark


class Part(NamedTuple):
    """What a config says of some variables, or of exit, and where."""

    key: Key
    written: WrittenMatrix | WrittenExit | None


#: By the axes that each part moves. Exit moves none.
Parts = dict[tuple[int, ...], Part]


class MoveBuilder:
    """A part that the whole design writes is one law for all actions, and so is estimated from them all."""

    def __init__(self, grid: Grid, available: Bools) -> None:
        self.grid, self.available = grid, available
        self.laws: list[Law] = []
        self.remarks: list[Remark] = []
        self._built: dict[Key, int | None] = {}

    def parts(self, key: Key, written: WrittenMatrix | None, exit: Part | None = None) -> Parts:
        grid, found = self.grid, Parts()
        if isinstance(written, Compact) and written.exit is not None:
            if exit and exit.written is not None:
                self.remarks.append(Remark((*key, "exit"), "the chance of exit is given twice; keep one"))
            exit = Part((*key, "exit"), written.exit)
        if isinstance(written, Compact) and written.each is not None:
            self.remarks += review_transition(key, written, grid.states.variables[0])
            axes = grid.axes(())
            for name, own in written.each.items():
                if name not in axes:
                    self.remarks.append(
                        Remark((*key, "each", name), f"there is no such variable; {suggest(name, axes)}")
                    )
                elif isinstance(own, Compact) and own.exit is not None:
                    self.remarks.append(
                        Remark((*key, "each", name, "exit"), "write 'exit' beside 'each', not under it")
                    )
                else:
                    found[axes[name],] = Part((*key, "each", name), own)
        elif written == "same":
            found = {(axis,): Part(key, written) for axis in grid.state_axes}
        elif written is not None and not (
            isinstance(written, Compact) and written == Compact(exit=written.exit) and exit
        ):
            found[grid.state_axes] = Part(key, written)
        return found | ({(): exit} if exit and exit.written is not None else {})

    def overlaid(self, key: Key, under: Parts, over: Parts) -> Parts:
        """`over`, with what it leaves out taken from `under`."""
        named = {axis for moved in over for axis in moved}
        found = {moved: part for moved, part in under.items() if not named & set(moved)} | over
        covered = {axis for moved in found for axis in moved}
        if not covered:
            return found | {self.grid.state_axes: Part(key, None)}
        if lacking := [self.grid.variables[axis].name for axis in self.grid.state_axes if axis not in covered]:
            message = (
                f"'each' does not say how {', '.join(lacking)} moves; add it, as '{lacking[0]}: same' if it does not"
            )
            self.remarks.append(Remark(key, message))
        return found

    def _law(self, moved: tuple[int, ...], part: Part, actions: Sequence[int]) -> int | None:
        grid, whose = self.grid, f" under '{self.grid.actions[actions[0]]}'" if len(actions) == 1 else ""
        what = "exit" if not moved else grid.variables[moved[0]].name if len(moved) == 1 else "the state"
        needed = self.available & grid.along(ACTION, np.isin(np.arange(len(grid.actions)), actions))
        builder, written = LawBuilder(grid, part.key, what + whose, moved, needed), part.written
        if moved and written is not None:
            remarks = list(review_transition(part.key, written, builder.variable))  # type: ignore[arg-type]
            self.remarks += remarks
            if not all(remark.notice for remark in remarks):
                return None
        try:
            law = builder.transition(written) if moved else builder.exit(written)  # type: ignore[arg-type]
        except SettingsError as error:
            self.remarks += [Remark(*problem) for problem in error.problems]
            return None
        if law is None or keeps_value(law):
            return None
        if not any(same_law(law, other) for other in self.laws):
            self.laws.append(law)
        return next(k for k, other in enumerate(self.laws) if other is law or same_law(law, other))

    def moves(self, by_action: Mapping[int, Parts], beliefs: bool = False) -> dict[int, tuple[int, ...]]:
        found = {}
        for a, parts in by_action.items():
            own = []
            for moved, part in sorted(parts.items()):
                if (place := (*part.key, *moved)) not in self._built:
                    users = [b for b, other in by_action.items() if moved in other and other[moved].key == part.key]
                    k = self._built[place] = self._law(moved, part, users)
                    if beliefs and k is not None and self.laws[k].table is None:
                        self.remarks.append(Remark(part.key, "no first step can estimate a belief; state it"))
                own.append(self._built[place])
            found[a] = tuple(k for k in own if k is not None)
            sums = elimination(self.grid, [self.laws[k] for k in found[a]], self.grid.state_axes)
            if max((size for _, _, size in sums), default=0) > MOST_IN_FIELD:
                message = "the variables depend on so many of each other that the product is too large; simplify it"
                self.remarks.append(Remark(("actions", self.grid.actions[a], "transition"), message))
        return found
