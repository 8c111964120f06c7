"""The errors and the quality flags of one observed variable, as the keys choose them."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from pardas.errors import InputError
from pardas.io.cf.errors import Errors, as_errors, errors_of
from pardas.io.cf.files import Stored
from pardas.io.cf.flags import flags_of, is_flag_of, passing
from pardas.io.observations.layout import Layout, Samples
from pardas.io.observed import Choices
from pardas.io.tables.names import role_of

Kept = Mapping[Stored, Sequence[str | float]]
# "Probably bad" and "bad" to Argo, OceanSITES, Copernicus and QARTOD alike.
_BAD = (3, 4)


def chosen_errors(
    layout: Layout, choices: Choices, observed: Collection[str]
) -> tuple[Errors | None, list[str]]:
    """And doubts."""
    variable, name = layout.variable, choices.error_from
    if name is False:
        return None, []
    if isinstance(name, str):
        array = layout.named("error_from", name)
        if array.name in observed:
            raise InputError(f"observations.error_from names {name!r}, which is observed")
        errors = as_errors(array, variable)
        return errors, [errors.doubt] * bool(errors.doubt)
    others = {key: array for key, array in layout.fitting.items() if key not in observed}
    is_plain = role_of(variable.short_name) == "value"
    found, likely = errors_of(variable, others, len(observed) == 1, is_plain)
    doubts = [
        f"{array.name!r} is not taken for the errors of {variable.name!r}, as nothing but its name "
        f'suggests it; set observations.error_from = "{array.name}" if it is, or else false'
        for array in likely
    ]
    return found, [found.doubt] if found and found.doubt else doubts


def chosen_flags(layout: Layout, choices: Choices, observed: Collection[str]) -> Kept:
    """The flags of one observed variable do not judge another."""
    kept, arrays = {}, layout.arrays
    for name, wanted in choices.keep.items():
        array = layout.find(name)
        owners = [key for key in observed if array and is_flag_of(array, arrays[key], arrays)]
        if not owners or layout.variable.name in owners:
            kept[layout.named("keep", name)] = wanted
    return kept


def unread_flags(layout: Layout, kept: Kept) -> Iterator[str]:
    """Doubts name no file, so that a pattern's files share one warning."""
    flags = flags_of(layout.variable, layout.fitting)
    if flags and kept.keys().isdisjoint(flags):
        meanings = " ".join(flags[0].text("flag_meanings").split())[:200]
        yield (
            f"{layout.variable.name!r} has quality flags that are not read, so bad data may be "
            f'used; list the good ones in observations.keep = {{ "{flags[0].name}" = [...] }}'
            + f" (they mean: {meanings})"
            * bool(meanings)
        )


def unread_flags_of_places(
    layout: Layout, places: Collection[Stored], kept: Kept, samples: Samples
) -> Iterator[str]:
    """Only where they condemn one of the samples."""
    for array in layout.fitting.values():
        is_about_place = array.short_name.upper() == "POSITION_QC" or any(
            is_flag_of(array, place, layout.arrays) for place in places
        )
        meanings = array.text("flag_meanings").lower()  # an orbit's flags use 3 and 4 otherwise
        if (
            is_about_place
            and (not meanings or "bad" in meanings or "fail" in meanings)
            and array not in kept
            and np.any(passing(array, layout.stored(array, samples), _BAD))
        ):
            yield (
                f"{array.name!r} flags some times or places that are used with 3 or 4, which "
                f'usually mean bad; list the good flags in observations.keep = {{ "{array.name}" '
                "= [...] }"
            )
