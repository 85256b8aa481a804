"""The progress bar of long work, on standard error."""

import sys
from typing import TYPE_CHECKING, Never

if TYPE_CHECKING:
    from tqdm import tqdm

#: Seconds between the lines that a log gets.
LOG_PAUSE = 30.0


def progress_bar(total: int, unit: str, shown: bool, text: str = "", delay: float = 0.1) -> "tqdm[Never]":
    """Work that ends within the delay shows nothing."""
    from tqdm import tqdm

    pause, delay = (0.1, delay) if sys.stderr.isatty() else (LOG_PAUSE, LOG_PAUSE)
    return tqdm(total=total, unit=f" {unit}", desc=text, mininterval=pause, delay=delay, disable=not shown, leave=False)
