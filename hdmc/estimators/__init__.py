"""The registry, and the methods that serve any model. Importing the package registers them."""

from hdmc.estimators import hotz_miller, mle, npl, type_probabilities

__all__ = ["hotz_miller", "mle", "npl", "type_probabilities"]
