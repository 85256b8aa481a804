"""Data-generating processes: one module for each paper, and `custom`. Importing the package registers them."""

from hdmc.dgps import an_hu_ni, an_hu_xiao, custom, fang_wang, mahajan_michel_tarozzi, wang_weiergraeber_xiao
from hdmc.dgps.base import DGPS

__all__ = ["DGPS", "an_hu_ni", "an_hu_xiao", "custom", "fang_wang", "mahajan_michel_tarozzi", "wang_weiergraeber_xiao"]
