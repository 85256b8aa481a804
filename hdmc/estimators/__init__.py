"""The registry, and the methods that serve any model. Importing the package registers them."""

from hdmc.estimators import mle, npl, type_probabilities

__all__ = ["mle", "npl", "type_probabilities"]
