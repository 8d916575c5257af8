"""Dates in the names of files and of bands, as in chirps-v2.0.2021.06.01.tif."""

import re

import numpy as np

from cafetal.io.tables.dates import from_day_of_year, from_parts

_DATE = re.compile(r"(?<!\d)((?:18|19|2[012])\d\d)([-._]?)(?:(\d\d)\2(\d\d)|(\d\d\d))(?!\d)")
DATE_FORMS = "2021-06-01, 2021.06.01, 20210601 or 2021152"


def split_date(name: str) -> tuple[np.datetime64 | None, str]:
    """The name's date, if it has just one, and the rest of the name."""
    found = {}
    for match in _DATE.finditer(name):
        year, _, month, day, day_of_year = match.groups()
        if day_of_year:
            date = from_day_of_year(np.array(int(year)), np.array(int(day_of_year)))
        else:
            date = from_parts(np.array(int(year)), np.array(int(month)), np.array(int(day)))
        if not np.isnat(date):
            found[np.datetime64(str(date))] = match[0]
    if len(found) != 1:
        return None, name
    ((only, text),) = found.items()
    return only, re.sub(rf"[-._ ]*{re.escape(text)}", "", name).strip("-._ ")
