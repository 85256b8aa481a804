"""Fits count what was irregular under a few words, which stored results keep. Here is what those words mean."""

_MEANINGS = {
    "empty cells": "an action was never chosen in a state that occurs",
    "unvisited states": "a state never occurs in a period that is used",
    "unvisited rows of transitions": "no move was seen from some state, so its moves are taken as equally likely",
    "flat directions at the estimate": "some combination of the parameters leaves the likelihood unchanged",
    "missing estimates": "the estimator had no value for some of its outputs",
}


def explained(note: str) -> str:
    """`note` is such words, alone or before a colon and a count."""
    meaning = _MEANINGS.get(note.partition(": ")[0])
    return f"{note} ({meaning})" if meaning else note
