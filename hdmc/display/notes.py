"""What is said around a fit's table: above it what was assumed, and below it what was found."""

from hdmc.analysis.fitting import Fitted
from hdmc.display.irregularities import explained


def data_lines(fitted: Fitted) -> list[str]:
    return [note for note in fitted.notes if note.startswith("Data: ")]


def assumption_lines(fitted: Fitted) -> list[str]:
    return [f"{fitted.label}: {'; '.join(fitted.assumed)}."] if fitted.assumed else []


def findings(fitted: Fitted) -> list[str]:
    """Its tests, and what was irregular."""
    return [explained(note) for note in fitted.notes if note not in (*fitted.assumed, *data_lines(fitted))]
