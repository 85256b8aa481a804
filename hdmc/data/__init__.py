"""Samples: counts, paths and panels, how they are drawn, and the files that hold them."""
