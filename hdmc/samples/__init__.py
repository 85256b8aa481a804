"""Counts, histories and panels."""
