"""The hook through which a paper, bundled or not, offers more than its DGPs and estimators."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, TypeVar

from hdmc.arrays import Floats, Values
from hdmc.model.base import Model
from hdmc.settings import Registry

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Condition:
    """One of a paper's assumptions, with the numbers that decide whether it holds.

    Parameters
    ----------
    name : str
        What it is called in the output of `identify`.
    values : numpy.ndarray
        The numbers that decide it.
    holds : bool
        The verdict.
    kind : str
        What those numbers are.
    """

    name: str
    values: Floats
    holds: bool
    kind: str = "singular values"


class Paper:
    """The base class of a paper, which adds studies, published figures, conditions and pictures to its DGPs."""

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
PaperClass = TypeVar("PaperClass", bound=type[Paper])


def register_paper(cls: PaperClass) -> PaperClass:
    """Make a paper known by its name. Use this as a decorator.

    Parameters
    ----------
    cls : type
        A subclass of `Paper` that has a `name`.

    Returns
    -------
    type
        The same class.

    Examples
    --------
    >>> @hdmc.register_paper
    ... class Mine(hdmc.Paper):
    ...     name = "mine"
    ...     dgps = ["custom"]
    """
    PAPERS.add(cls)
    return cls
