"""Numbers as tables and messages write them."""

import math


def number(value: float | None, places: int = 4) -> str:
    if value is None or math.isnan(value):
        return ""
    if math.isinf(value):
        return str(value)
    if abs(value) >= 1e5 or 0 < abs(value) < 10.0**-places:
        return f"{value:.1e}"
    return f"{value + 0.0:.{places}f}"


def size(n: int) -> str:
    digits = len(str(n)) - 1
    return f"{n / 10**digits:g}e{digits}" if n >= 10**8 and n % 10 ** (digits - 2) == 0 else f"{n:,}"
