"""How a model makes samples: by drawing them, exactly, or from a panel."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from hdmc.arrays import Values
from hdmc.samples.base import Panel, Sample
from hdmc.settings import MOST_INDIVIDUALS

Sampler = Callable[[int, np.random.Generator], Sample]


class Sampling(ABC):
    @abstractmethod
    def sampler(self, values: Values) -> Sampler: ...

    @abstractmethod
    def expected(self, values: Values, n: float) -> Sample:
        """The sample of size n that has exactly the model's probabilities."""

    @abstractmethod
    def collect(self, panel: Panel) -> Sample: ...

    @property
    def largest_sample(self) -> int:
        return MOST_INDIVIDUALS

    def incomplete(self) -> str | None:
        """Why the model cannot be simulated, if it cannot."""
        return None
