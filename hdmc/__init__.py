"""Monte Carlo studies of dynamic discrete choice models with present bias or mistaken beliefs.

The public names load on first use, so that the command line starts quickly.
"""

import importlib
from typing import Any

from hdmc.version import __version__

_PUBLIC = {
    "hdmc.api": ("open_results", "run"),
    "hdmc.data.samples": ("Counts", "Panel", "Sample"),
    "hdmc.dgps.base": ("Dgp", "markov_model", "register_dgp"),
    "hdmc.errors": ("EstimationError", "HdmcError", "InputError"),
    "hdmc.estimators.base": ("Estimator", "Fit", "register_estimator"),
    "hdmc.model.base": ("Model",),
    "hdmc.reporting.results": ("Results",),
    "hdmc.study.config": ("load_study",),
    "hdmc.study.fitting": ("fit_panel",),
    "hdmc.study.study": ("Study",),
}
__all__ = ["__version__"]
__all__ += [name for names in _PUBLIC.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _PUBLIC.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'hdmc' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
