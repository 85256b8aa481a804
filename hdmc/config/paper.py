"""The hook through which a paper, bundled or not, offers more than its DGPs and estimators."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from hdmc.arrays import Floats, Values
from hdmc.model.base import Model
from hdmc.settings import Registry

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Condition:
    """One of a paper's assumptions, with the numbers that decide whether it holds."""

    name: str
    values: Floats
    holds: bool
    kind: str = "singular values"


class Paper:
    """What goes with a paper's DGPs and estimators. Its exercises are the `counterfactuals` of each DGP."""

    name: ClassVar[str]
    #: By author and year.
    citation: ClassVar[str] = ""
    #: One sentence on what its Monte Carlo study is to show. A report adds what the results say of that.
    claim: ClassVar[str] = ""
    #: A report has a section for the results of these DGPs, with the paper's figures.
    dgps: ClassVar[Sequence[str]] = ()
    #: Configs that commands find by name, besides those in hdmc's own `configs/`.
    studies: ClassVar[Sequence[str | Path]] = ()
    #: A CSV of published figures, with a column `study`.
    published: ClassVar[str | Path | None] = None

    def conditions(self, model: Model, values: Values) -> Iterable[Condition]:
        """The rank conditions that apply to this model, which may be of any DGP."""
        return ()

    def figures(self) -> Iterable[tuple[str, str, "Figure"]]:
        """The paper's own figures, each with a name for its file and a caption."""
        return ()


PAPERS: Registry[type[Paper]] = Registry("paper")
register_paper = PAPERS.add
