"""Periods as whole numbers, from numbers, dates, months, quarters and weeks in their usual spellings."""

import calendar
import datetime
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints

Order = Literal["day-first", "month-first"]
ORDERS: tuple[Order, ...] = ("day-first", "month-first")
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_PER_YEAR = {"h": ("half-years", 2), "s": ("half-years", 2), "q": ("quarters", 4), "m": ("months", 12)}
#: Day 0 of Excel, of Stata and SAS, and of R.
_EPOCHS = (datetime.date(1899, 12, 30), datetime.date(1960, 1, 1), datetime.date(1970, 1, 1))
_TIME = re.compile(r"[ t:]\d{1,2}:\d\d.*$")


class Periods(NamedTuple):
    numbers: Floats  # NaN for a text that is none
    unit: str  # "days" for dates, and "" for plain numbers


def _year(text: str) -> int:
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 50 else 1900)


def _month(word: str) -> int:
    return next(k + 1 for k, name in enumerate(_MONTHS) if name.startswith(word))


def _spelled(text: str, order: Order) -> tuple[str, float]:
    """The unit and the number. Raises ValueError or StopIteration for what is neither."""
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _TIME.sub("", text)))
    digits, words = [part for part in parts if part.isdigit()], [part for part in parts if part.isalpha()]
    if len(words) == 1 and len(words[0]) == 1 and len(digits) == 2:  # 2019q1, q1 2019, 1q19
        year_first = len(digits[0]) == 4 or (len(digits[1]) != 4 and len(digits[0]) > len(digits[1]))
        year, within = (_year(digits[0]), int(digits[1])) if year_first else (_year(digits[1]), int(digits[0]))
        if words == ["w"]:
            return "weeks", datetime.date.fromisocalendar(year, within, 1).toordinal() // 7
        unit, count = _PER_YEAR.get(words[0], ("", 0))
    elif len(digits) == 3 - len(words) and len(words) < 2:  # a date
        if words:
            day, year_text = digits[::-1] if len(digits[0]) == 4 else digits
            return "days", datetime.date(_year(year_text), _month(words[0]), int(day)).toordinal()
        first, second, third = digits
        ymd = digits if len(first) == 4 else (third, second, first) if order == "day-first" else (third, first, second)
        return "days", datetime.date(_year(ymd[0]), int(ymd[1]), int(ymd[2])).toordinal()
    elif len(words) == len(digits) == 1 and len(words[0]) > 2 and len(digits[0]) in (2, 4):
        unit, count, year, within = "months", 12, _year(digits[0]), _month(words[0])
    else:
        year_text, month = digits if len(digits[0]) == 4 else digits[::-1]
        unit, count, year, within = "months", 12 * (len(year_text) == 4 and not words), int(year_text), int(month)
    if not 1 <= within <= count:
        raise ValueError
    return unit, year * count + within - 1


def from_texts(texts: Sequence[str], order: Order) -> Periods:
    """The texts are in lower case. Those in another unit than the first are none."""
    counted = [re.fullmatch(r"([a-z]+)[ _.-]?(\d{1,9})", text) for text in texts]  # wave 3
    stems = {match and match[1] for match in counted}
    if len(stems) == 1 and (stem := stems.pop()) and not any(name.startswith(stem) and stem[2:] for name in _MONTHS):
        return Periods(np.array([float(match[2]) for match in counted if match]), "")
    found: list[tuple[str, float]] = []
    for text in texts:
        try:
            found.append(_spelled(text, order))
        except (ValueError, StopIteration, IndexError, OverflowError):
            found.append(("", np.nan))
    unit = next((unit for unit, _ in found if unit), "")
    if unit == "weeks" and all(re.fullmatch(r"\d{4}w([1-9]|[1-4]\d|5[012])", text) for text in texts):  # Stata has 52
        return Periods(np.array([52.0 * int(text[:4]) + int(text[5:]) for text in texts]), unit)
    return Periods(np.array([number if own == unit else np.nan for own, number in found]), unit)


def _dates(days: Floats) -> list[datetime.date]:
    return [datetime.date.fromordinal(int(day)) for day in days]


def are_monthly(days: Floats) -> bool:
    """Are these dates on one day of their months, or all on the last?"""
    dates = _dates(np.unique(days))
    day = max(date.day for date in dates)
    return len(dates) > 1 and all(date.day == min(day, calendar.monthrange(date.year, date.month)[1]) for date in dates)


def from_numbers(numbers: Floats, per_day: float) -> Periods:
    """201912 is a month, 20194 a quarter, 20191201 a date and 2019.75 a quarter, if all the others are too."""
    if per_day:
        days = np.floor(numbers / per_day + 1e-3) + _EPOCHS[1].toordinal()
        return Periods(np.where((days > 0) & (days < 3e6), days, np.nan), "days")
    if (numbers % 1).any():
        for unit, count in _PER_YEAR.values():
            if (numbers > 1000).all() and (abs(numbers * count - np.round(numbers * count)) < 0.07).all():
                return Periods(np.round(numbers * count), unit)
        return Periods(np.where(numbers % 1 == 0, numbers, np.nan), "")
    for unit, count, scale in (("months", 12, 100), ("quarters", 4, 10)):
        year, within = np.divmod(numbers, scale)
        if ((year >= 1800) & (year <= 2200) & (within >= 1) & (within <= count)).all():
            return Periods(year * count + within - 1, unit)
    if ((numbers >= 18000101) & (numbers <= 22001231)).all():
        found = from_texts([f"{n // 10000}-{n // 100 % 100}-{n % 100}" for n in numbers.astype(int)], ORDERS[0])
        if not np.isnan(found.numbers).any():
            return found
    if len(set(numbers)) > 2 and ((numbers > 3000) & (numbers < 80_000)).all():  # dates that lost their format
        for days in (numbers + epoch.toordinal() for epoch in _EPOCHS):
            if are_monthly(days):
                return Periods(days, "days")
    return Periods(np.where(abs(numbers) < 2**53, numbers, np.nan), "")


def coarsened(days: Floats, gaps: Ints) -> Periods:
    """Dates in the unit that they are apart by. `gaps` are the days between an individual's successive rows."""
    usual = float(np.median(gaps)) if len(gaps) else 1.0
    months = np.array([12 * date.year + date.month - 1 for date in _dates(days)], float)
    if are_monthly(days):
        return Periods(months, "months")
    if len(gaps) and np.gcd.reduce(gaps) % 7 == 0 and (gaps == gaps.min()).mean() > 0.8:
        return Periods(days // 7, "weeks")
    year, day = np.array([(date.year, date.timetuple().tm_yday - 1) for date in _dates(days)]).T
    if usual <= 14 and not (day % 7).any():  # the weeks of SPSS and Stata, which start anew on 1 January
        return Periods((max(52, day.max() // 7 + 1) * year + day // 7).astype(float), "weeks")
    for unit, length, least in (("years", 12, 300), ("half-years", 6, 150), ("quarters", 3, 75), ("months", 1, 25)):
        if usual >= least:
            return Periods(months // length, unit)
    return Periods(days, "days")
