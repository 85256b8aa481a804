"""Counts, histories and panels, and how they are drawn."""
