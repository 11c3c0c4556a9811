# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Turns a column of times into seconds.

Whether "1,234" has a decimal comma cannot be told from that value, so the
whole column decides.
"""

from __future__ import annotations

import math
import re
from datetime import datetime, timezone
from typing import Sequence

from .table import Table

Column = Sequence[tuple[int, str]]      # Line numbers and values.

DATE = re.compile(r"\d{4}-\d\d-\d\d")
MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
NUMBER = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other}'\s]\d{{3}})+)"
                     rf"([{mark}]\d*)?([eE][-+]?\d+)?")
    for mark, other in ((".", ","), (",", "."))}


def seconds(table: Table, column: Column) -> list[float]:
    if DATE.match(column[0][1]):
        return _dates(table, column)
    mark = _decimal_mark(table, column)
    plain = str.maketrans({".": "", ",": "", "'": "", " ": "", "\xa0": "",
                           "\u202f": "", mark: "."})
    result = []
    for line, text in column:
        try:
            value = float(text.translate(plain))
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and NUMBER[mark].fullmatch(text)):
            raise table.error(line, f"time {text!r} is not a number of seconds"
                              " (or make every time an ISO 8601 date)")
        result.append(value)
    return result


def _decimal_mark(table: Table, column: Column) -> str:
    if not any("," in text for _, text in column):
        return "."
    proof: dict[str, int] = {}
    for line, text in column:
        for mark in ".,":
            if (mark in text and NUMBER[mark].fullmatch(text)
                    and not MAYBE_THOUSANDS.fullmatch(text)):
                proof.setdefault(mark, line)
    if len(proof) > 1:
        raise table.error(max(proof.values()),
                          f"line {proof['.']} has a decimal point and line "
                          f"{proof[',']} a decimal comma; use one of them")
    if proof:
        return next(iter(proof))
    if table.delimiter == ";" and not any("." in text for _, text in column):
        return ","      # The reason why spreadsheets write semicolons.
    for line, text in column:
        if "," in text and MAYBE_THOUSANDS.fullmatch(text):
            raise table.error(line, f"time {text!r} could mean "
                              f"{text.replace(',', '.')} or "
                              f"{text.replace(',', '')}; write one of those")
    return "."


def _dates(table: Table, column: Column) -> list[float]:
    result = []
    zoned = None
    for line, text in column:
        try:
            if not DATE.match(text):
                raise ValueError
            moment = datetime.fromisoformat(text.replace("Z", "+00:00"))
        except ValueError:
            raise table.error(line, f"time {text!r} is not an ISO 8601 date "
                              "and time") from None
        if zoned is None:
            zoned = bool(moment.tzinfo)
        elif zoned != bool(moment.tzinfo):
            raise table.error(line, "only some of the times have a time zone")
        result.append(moment.replace(tzinfo=moment.tzinfo or timezone.utc)
                      .timestamp())
    return result
