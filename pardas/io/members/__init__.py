"""Members in users' netCDF, HDF5 and .npy files."""

from pardas.io.members.listing import find_files
from pardas.io.members.reader import MemberFiles, Options, open_members
from pardas.io.members.survey import survey
from pardas.io.members.writer import output_paths, write_members

__all__ = [
    "MemberFiles",
    "Options",
    "find_files",
    "open_members",
    "output_paths",
    "survey",
    "write_members",
]
