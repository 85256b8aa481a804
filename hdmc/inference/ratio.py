"""The p-value of a likelihood ratio in large samples."""


def chi_squared_tail(statistic: float, degrees: float) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(degrees, max(statistic, 0.0))) if degrees else 0.0


def ratio_p_value(statistic: float, restrictions: int, on_boundary: bool) -> float:
    """On a boundary, the equal mixture of chi-squared with k - 1 and k degrees of freedom.

    That is exact for one restriction (Chernoff 1954), and an upper bound for more (Kodde and Palm 1986).
    """
    if statistic < 1e-7:
        return 1.0
    return (chi_squared_tail(statistic, restrictions) + chi_squared_tail(statistic, restrictions - on_boundary)) / 2
