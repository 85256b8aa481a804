"""From YAML to a study, and the hooks through which DGPs and papers are registered."""

from hdmc.config import custom

__all__ = ["custom"]
