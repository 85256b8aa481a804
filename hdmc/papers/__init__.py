"""A folder for each paper. Each is a plug-in that ships with hdmc, and registers what it has when imported."""

import importlib
import pkgutil

for _paper in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_paper.name}")
