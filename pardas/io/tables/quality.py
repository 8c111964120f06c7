"""Which values not to trust: by a column of flags, or as codes for a missing value."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array
from pardas.io.observed import Choices
from pardas.io.tables.cells import Cells, quote
from pardas.io.tables.names import names_flags, role_of
from pardas.io.tables.numbers import fill_advice, fill_values, is_number, suspected_fills
from pardas.io.tables.options import TableOptions

Mask = NDArray[np.bool_]


def flagged_rows(cells: Cells, choices: Choices) -> Mask:
    """Those that `keep` refuses."""
    flagged = np.zeros(len(cells.line), bool)
    for name, flags in choices.keep.items():
        texts = cells.column(cells.find("keep", name))
        words = {flag.strip() for flag in flags if isinstance(flag, str)}
        numbers = {flag for flag in flags if not isinstance(flag, str)}
        kept = {text for text in set(texts) if text in words or _number(text) in numbers}
        flagged |= ~np.fromiter(map(kept.__contains__, texts), bool, len(texts))
    return flagged


def _number(text: str) -> float | None:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def unread_flags(cells: Cells, choices: Choices, read: Collection[int]) -> list[str]:
    """A doubt, unless `keep` shows that the user has thought of flags."""
    for at, name in enumerate(cells.names):
        if choices.keep or at in read or (name and not names_flags(name)):
            continue
        flags = sorted(set(cells.column(at)))
        are_codes = len(flags) > 1 and all(len(flag) < 6 and not is_number(flag) for flag in flags)
        if any(flags) and (name or (are_codes and not cells.has_header)):
            return [
                f"{cells.path}: {cells.label(at)} seems to hold quality flags "
                f"({', '.join(map(quote, flags[:6]))}), which are not read; "
                "observations.keep says which to accept"
            ]
    return []


def mixed_stations(cells: Cells, flagged: Mask) -> list[str]:
    """A doubt if the rows of several stations observe the same entries."""
    return [
        f"{cells.path}: {cells.label(at)} names several stations, and all observe the same "
        "entries; observations.keep chooses among them"
        for at, name in enumerate(cells.names)
        if role_of(name) == "station"
        and 1 < len(set(cells.text[~flagged, at])) < len(cells.line) + (name.lower() != "id")
    ][:1]


def without_fills(
    values: Array, cells: Cells, flagged: Mask, options: TableOptions
) -> tuple[Array, list[str]]:
    """(rows, columns) with NaN for the numbers among `missing_values`, and doubts.

    A customary code far outside the rest of its column is refused, or with that key a doubt.
    """
    if options.missing_values:
        values = np.where(np.isin(values, fill_values(options)), np.nan, values)
    if options.missing_values == ():
        return values, []
    suspect = suspected_fills(np.where(flagged[:, None], np.nan, values))
    if not suspect.any():
        return values, []
    codes = [*fill_values(options), *np.unique(values[suspect])]
    problem = cells.error(int(suspect.argmax()), fill_advice(*codes))
    if options.missing_values is None:
        raise problem
    return values, [str(problem).partition(" if it is one")[0] + " if it is one"]
