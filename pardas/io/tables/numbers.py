"""Numbers as people write them: decimal commas, thousands separators and missing values."""

import re

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.tables.cells import Cells
from pardas.io.tables.options import TableOptions
from pardas.parallel.partition import spans

MISSING = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", "\u2212", "?", ".", "missing", "none", "null"}
    | {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "+nan"}
)
_LARGE_CODES = (
    *(-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -32767, -32768),
    *(999.9, 9999, 9999.9, 99999, 1e20, 9.96921e36, 9.969209968386869e36),
    *(sign * code for sign in (1, -1) for code in (999999, 9999999, 99999999, 99999.9, 9.99e8)),
    *(sign * code for sign in (1, -1) for code in (1e30, 1e34, 1e35, 1e36, 1e37, 1e38, 9e33)),
    *(-1e20, -999.999, -9999.999, -2147483647, -2147483648, 2147483647),
    *(3.4028235e38, -3.4028235e38),
)
# These are also values that occur, so they are suspect only beside others.
_SMALL_CODES = (
    *(99, 99.9, 99.99, 999, 999.99, 9999.99, -99, -9.99, -9.999, -99.999),
    *(-888, -6999, -7777, -7999, -8888, 32767, 65535, -1e10, 1e10),
)

# Not NFKC, which would turn a superscript into one more digit.
_TO_ASCII = str.maketrans(
    {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789+-.,"}
    | dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\xa0\u2007\u2009\u202f", " ")
    | {"\u2019": "'"}
    | dict.fromkeys("\u200b\u200e\u200f", "")
)
_OTHER_MARK = {".": ",", ",": "."}


def _grammar(decimal: str) -> str:
    whole = rf"(?:[0-9]++|[1-9][0-9]{{0,2}}(?:[{_OTHER_MARK[decimal]} '][0-9]{{3}})++)"
    fraction = r"\.[0-9]*+" if decimal == "." else ",[0-9]++"
    return rf"[+-]?(?:{whole}(?:{fraction})?|[{decimal}][0-9]++)(?:[eEdD][+-]?[0-9]++)?"


# These search all the cells at once, joined a cell to a line.
_NUMBER = re.compile(f"{_grammar('.')}|{_grammar(',')}")
_MISFIT = {mark: re.compile(rf"^(?!(?:{_grammar(mark)})?$)", re.M) for mark in ".,"}
_NO_NUMBER = re.compile(rf"^(?!(?:{_NUMBER.pattern})?$)", re.M)
_SURELY_GROUPED = re.compile(r"[.,][0-9]{3}[.,]")
_CELLS_AT_ONCE = 2**14
_INFINITE = "is infinite; use a finite number, or leave the cell empty"


def to_ascii(text: str) -> str:
    return text if text.isascii() else text.translate(_TO_ASCII)


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(to_ascii(text)) is not None


def missing_words(options: TableOptions) -> frozenset[str]:
    """The lower-case words that stand for a missing value."""
    markers = (str(marker).strip().lower() for marker in options.missing_values or ())
    return MISSING | {word for word in markers if not is_number(word)}


def parse_numbers(cells: Cells, options: TableOptions) -> Array:
    """The (rows, columns) numbers, with NaN for the words that mean "missing".

    All columns share one decimal mark, so pass them together: one may settle it for the others.
    """
    if not cells.text.size:
        return np.zeros(cells.text.shape)
    missing = missing_words(options)
    flat = cells.text.ravel()
    if (options.decimal or (cells.delimiter == "," and ".")) == ".":
        plain_numbers = _plain_numbers(cells, missing)
        if plain_numbers is not None:
            return plain_numbers
    absent = np.fromiter(map(missing.__contains__, map(str.lower, flat)), bool, flat.size)
    joined = to_ascii("\n".join(np.where(absent, "", flat)))

    decimal = options.decimal or _decimal_mark(cells, joined)
    if misfit := _MISFIT[decimal].search(joined):
        cell = _cell_at(joined, misfit.start())
        if options.decimal and is_number(flat[cell]):
            raise cells.error(cell, f'is not a number with observations.decimal = "{decimal}"')
        raise _not_a_number(cells, cell)
    plain = {_OTHER_MARK[decimal]: None, " ": None, "'": None, decimal: ".", "d": "e", "D": "e"}
    spelled = joined.translate(str.maketrans(plain)).split("\n")
    numbers = np.array([word or "nan" for word in spelled], dtype=np.float64)
    if np.isinf(numbers).any():
        raise cells.error(int(np.isinf(numbers).argmax()), _INFINITE)
    return numbers.reshape(cells.text.shape)


def _plain_numbers(cells: Cells, missing: frozenset[str]) -> Array | None:
    """A quick way for what programs write: finite numbers with a point, and missing values."""
    numbers, width = np.empty(cells.text.shape), len(cells.names)
    for rows in spans(len(numbers), max(1, _CELLS_AT_ONCE // width)):
        words = cells.text[rows].ravel().tolist()
        if "" in words or not _is_plain(words):
            words = ["" if word.lower() in missing else word for word in words]
            if not _is_plain(words):
                return None
            words = [word or "nan" for word in words]
        try:
            numbers[rows] = np.fromiter(map(float, words), np.float64).reshape(-1, width)
        except ValueError:
            return None
    return None if np.isinf(numbers).any() else numbers


def _is_plain(words: list[str]) -> bool:
    return not "".join(words).encode().translate(None, b"0123456789+-.eE")


def fill_values(options: TableOptions) -> list[float]:
    spelled = (to_ascii(str(marker).strip()) for marker in options.missing_values or ())
    return [_marker_value(marker) for marker in spelled if is_number(marker)]


def suspected_fills(values: Array) -> NDArray[np.bool_]:
    """Which of (rows, columns) are customary fill values, far outside the rest of their column."""
    large, small = (
        np.isin(values, [*codes, *np.array(codes, np.float32)])
        for codes in (_LARGE_CODES, _SMALL_CODES)
    )
    suspect = large | small
    if suspect.any():
        rest = np.where(suspect, np.nan, values)
        low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
        with np.errstate(over="ignore"):
            margin = np.maximum(high - low, np.abs(values) / 2)
            suspect &= ~((low - margin <= values) & (values <= high + margin))
        # A sensor that was down throughout leaves one code in every row.
        is_stuck = (small.sum(axis=0) > 2) & (np.fmin.reduce(values) == np.fmax.reduce(values))
        suspect &= large | ~np.isnan(low) | is_stuck
    return suspect


def fill_advice(*values: float) -> str:
    return (
        "looks like a code for a missing value; set observations.missing_values = "
        f"{[float(value) for value in values]} if it is one, or = [] if it was observed"
    )


def _marker_value(marker: str) -> float:
    try:
        return float(marker.replace(",", "."))
    except ValueError:
        raise InputError(f"observations.missing_values: write {marker!r} as a number") from None


def _decimal_mark(cells: Cells, joined: str) -> str:
    if "," not in joined and "." not in joined:
        return "."
    if "," not in joined and cells.delimiter == ",":
        return "."
    not_point, not_comma = (_MISFIT[mark].search(joined) for mark in ".,")
    if not_point and not_comma:
        if text := _NO_NUMBER.search(joined):
            raise _not_a_number(cells, _cell_at(joined, text.start()))
        first, second = sorted(_cell_at(joined, at.start()) for at in (not_point, not_comma))
        row, column = divmod(first, len(cells.names))
        earlier = f"{cells.text[row, column]!r} on line {cells.line[row]}"
        raise cells.error(second, f"and {earlier} have different decimal marks")
    if not_point or not_comma:
        decimal = "," if not_point else "."
        _refuse_stray_mark(cells, joined, decimal)
        return decimal
    if "," not in joined and cells.is_aligned and _has_fixed_decimals(cells):
        return "."
    marked = min(at for at in (joined.find("."), joined.find(",")) if at >= 0)
    raise _ambiguous(cells, _cell_at(joined, marked))


def _refuse_stray_mark(cells: Cells, joined: str, decimal: str) -> None:
    """One 3,5 typed into a column of 1.125 and 2.250 must not make thousands of them."""
    grouping = _OTHER_MARK[decimal]
    if grouping not in joined or _SURELY_GROUPED.search(joined):
        return
    width = len(cells.names)
    for column in range(width):
        text = to_ascii("\n".join(cells.column(column)))
        grouped = re.search(f"[0-9][{grouping}]", text)
        if grouped and re.search(f"[{decimal}][0-9]", text):
            raise _ambiguous(cells, _cell_at(text, grouped.start()) * width + column)


def _has_fixed_decimals(cells: Cells) -> bool:
    """Whether it is a program's "%.3f" or "%g": neither puts 1.120 and 963 in one column."""
    columns = ("\n".join(column) for column in cells.text.T)
    return not any(
        re.search(r"\.[0-9]{2}0$", text, re.M) and re.search(r"^[+-]?[0-9]+$", text, re.M)
        for text in columns
    )


def _cell_at(joined: str, offset: int) -> int:
    return joined.count("\n", 0, offset)


def _ambiguous(cells: Cells, cell: int) -> InputError:
    return cells.error(
        cell,
        "is ambiguous: its mark may start decimals or separate thousands; "
        'set observations.decimal to "." or ","',
    )


def _not_a_number(cells: Cells, cell: int) -> InputError:
    if to_ascii(str(cells.text.flat[cell])).lower().lstrip("+-") in ("inf", "infinity", "\u221e"):
        return cells.error(cell, _INFINITE)
    return cells.error(
        cell, "is not a number; if it marks a missing value, add it to observations.missing_values"
    )
