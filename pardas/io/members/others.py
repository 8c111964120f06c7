"""What a member's file holds beside the state."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.ensemble.kept import Blob, pack
from pardas.io.cf.files import Stored, format_of, open_arrays, reading
from pardas.io.members.fields import Field, Member
from pardas.io.members.reader import MemberFiles


def other_variables(files: MemberFiles, member: Member) -> Blob:
    """As they are stored: neither masked nor unpacked, and with all their records."""
    analysed, first = {field.key for field in files.fields}, files.fields[0]
    with reading(path := member.path), open_arrays(path, texts=format_of(path) != "hdf5") as arrays:
        others = {
            name: _plain(stored.data[_own_part(stored, arrays[first.key], first, member)])
            for name, stored in arrays.items()
            if name not in analysed
        }
    return pack(others)


def _own_part(stored: Stored, analysed: Stored, field: Field, member: Member) -> Any:
    """In a file of all members. Without names, their axis is known by its place and length."""
    if (axis := field.member_axis) is None:
        return ...
    if name := analysed.dimensions[axis]:
        if name not in stored.dimensions:
            return ...
        axis = stored.dimensions.index(name)
    elif stored.shape[axis : axis + 1] != analysed.shape[axis : axis + 1]:
        return ...
    return (*[slice(None)] * axis, member.position)


def _plain(values: Any) -> NDArray[Any]:
    array = np.array(values)
    return array.astype(str) if array.dtype == object else array
