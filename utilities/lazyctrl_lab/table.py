# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Reads named columns from CSV, as editors and spreadsheets save it."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import re
import sys
import zlib
from itertools import islice
from operator import itemgetter
from typing import IO, Iterator, Sequence

from .errors import LabError

MAX_BYTES = 256 << 20
MAX_TITLE_LINES = 20
DELIMITERS = ",;\t|"

MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
         (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
         (codecs.BOM_UTF8, "utf-8-sig")]


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).casefold()


class Table:
    """The file at 'path', or standard input if that is "-"."""

    def __init__(self, path: str, columns: Sequence[str]) -> None:
        self.name = "standard input" if path == "-" else path
        self._text = self._decode(self._read(path)).rstrip("\x1a")
        self._columns = columns
        self._header_line, self.delimiter, self._header = self._find_header()

    def error(self, line: int, problem: str) -> LabError:
        return LabError(f"{self.name}:{line}: {problem}")

    def _read(self, path: str) -> bytes:
        def bounded(file: IO[bytes] | gzip.GzipFile) -> bytes:
            data = file.read(MAX_BYTES + 1)
            if len(data) > MAX_BYTES:
                raise LabError(f"{self.name}: larger than the limit of "
                               f"{MAX_BYTES >> 20} MiB")
            return data

        try:
            with sys.stdin.buffer if path == "-" else open(path, "rb") as file:
                data = bounded(file)
            if data.startswith(b"\x1f\x8b"):
                data = bounded(gzip.GzipFile(fileobj=io.BytesIO(data)))
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise LabError(f"{self.name}: damaged gzip file: "
                           f"{error}") from None
        except OSError as error:
            raise LabError(f"{self.name}: {error.strerror}") from None
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise LabError(f"{self.name}: this is a workbook or a zip "
                           "archive; save the trace as CSV")
        return data

    def _decode(self, data: bytes) -> str:
        encoding = next((name for mark, name in MARKS
                         if data.startswith(mark)), "utf-8")
        if encoding == "utf-8" and b"\0" in data[:2]:
            encoding = "utf-16-le" if data[0] else "utf-16-be"
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            # Fields are only compared, so a code page need not be known as
            # long as the whole file is in it.
            escaped = data.decode("utf-8", "backslashreplace")
            if encoding == "utf-8" and escaped.isascii():
                return escaped
            before = data[:error.start].decode(encoding, "replace")
            raise self.error(before.count("\n") + 1,
                             f"not valid {encoding}; save the file as "
                             "UTF-8") from None

    def _lines(self) -> Iterator[str]:
        return (match[0] for match in
                re.finditer(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+", self._text))

    def _find_header(self) -> tuple[int, str, list[str]]:
        wanted = {_key(column) for column in self._columns}
        candidates = [
            (number, delimiter, [_key(text) for text in line.split(delimiter)])
            for number, line in enumerate(islice(self._lines(),
                                                 MAX_TITLE_LINES + 1), 1)
            for delimiter in DELIMITERS]
        if not self._text.strip():
            raise LabError(f"{self.name}: the file is empty")
        number, delimiter, _ = max(
            candidates, key=lambda found: len(wanted & set(found[2])))

        *titles, fields = (
            next(csv.reader([line[:csv.field_size_limit()].rstrip("\r\n")],
                            delimiter=delimiter, skipinitialspace=True))
            for line in islice(self._lines(), number))
        header = [_key(text) for text in fields]
        if missing := [column for column in self._columns
                       if _key(column) not in header]:
            raise self.error(number, f"the header lacks {', '.join(missing)}; "
                             f"expected {','.join(self._columns)}")
        for column in self._columns:
            if header.count(_key(column)) > 1:
                raise self.error(number, f"two columns are named {column}")
        for line, title in enumerate(titles, 1):
            if sum(bool(text.strip()) for text in title) >= len(wanted):
                raise self.error(line, "a row comes before the header, which "
                                 f"is on line {number}")
        return number, delimiter, header

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and the wanted fields of each row."""
        indexes = [self._header.index(_key(name)) for name in self._columns]
        pick, needed = itemgetter(*indexes), max(indexes) + 1
        width = len(self._header)
        first = _key(self._columns[0])

        reader = csv.reader(islice(self._lines(), self._header_line, None),
                            delimiter=self.delimiter, skipinitialspace=True)
        end = self._header_line
        try:
            for row in reader:
                line, end = end + 1, self._header_line + reader.line_num
                if not "".join(row).strip():
                    continue
                if len(row) < needed or "".join(row[width:]).strip():
                    raise self.error(line, f"{len(row)} fields, but the "
                                     f"header has {width}")
                fields = [text.strip() for text in pick(row)]
                if not all(fields):
                    column = self._columns[fields.index("")]
                    raise self.error(line, f"{column} is empty")
                if end > line and re.search("[\r\n]", "".join(pick(row))):
                    raise self.error(line, "a quote is not closed")
                # Joining files repeats the header.
                if fields[0][0].isdigit() or _key(fields[0]) != first:
                    yield line, fields
        except csv.Error as error:
            raise self.error(end + 1, str(error)) from None
