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


def precise(value: float | None) -> str:
    """An estimate, with at least three significant digits in any units."""
    if value is not None and math.isfinite(value) and value and not 0.01 <= abs(value) < 1e6:
        return f"{value:.3e}" if not 1e-4 <= abs(value) < 1 else f"{value:.6f}"
    return "" if value is None or math.isnan(value) else f"{value + 0.0:.4f}"
