"""Text files, in whatever encoding and with whatever line ends they were saved."""

import codecs
import gzip
import io
import re
import stat
import zlib
from pathlib import Path

from pardas.errors import InputError

MAX_BYTES = 256 * 2**20

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BINARY_FORMATS = {
    b"PK\x03\x04": "an xlsx or ods workbook, or a zip archive",
    b"\xd0\xcf\x11\xe0": "an xls workbook",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"CDF\x05": "a NetCDF file",
    b"\x93NUMPY": "a NumPy array",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich text document",
}
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19]")
_PROBE = 4096


class UnknownEncodingError(InputError):
    """The file is not UTF-8, and neither it nor the caller says what it is."""


def read_text(path: Path, encoding: str | None = None, limit: int = MAX_BYTES) -> str:
    """The text of a file of at most `limit` bytes, with "\\n" line ends and no byte-order mark.

    A byte-order mark decides the encoding; failing that `encoding`; failing that, the file must
    be UTF-8, UTF-16 or UTF-32.
    """
    return as_text(path, read_bytes(path, limit), encoding)


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """A file's content, unpacked if it is gzip's. `limit` holds before and after."""
    data = _read_bytes(path, limit)
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip archive: {error}") from None
    if len(data) > limit:
        raise InputError(f"{path} is too large: unpacked, the limit is {limit:,} bytes")
    return data


def as_text(path: Path, data: bytes, encoding: str | None = None) -> str:
    for signature, kind in _BINARY_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {kind}, not a plain text file")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    text = _decode(path, data, marked or encoding or _wide_encoding(data))
    if "\x00" in text or _CONTROL_CHARACTER.search(text, 0, _PROBE):
        reading = f" in {encoding}" if encoding and not marked else ""
        raise InputError(f"{path} holds binary data, not plain text{reading}")
    # Joined files keep their marks at the start of a line, and DOS tools end a file with Ctrl-Z.
    return _unix_line_ends(text).replace("\n\ufeff", "\n").lstrip("\ufeff").rstrip("\x1a")


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            problem = "is a folder, not a file"
        elif not stat.S_ISREG(status.st_mode):
            problem = "is a pipe or a device, not a file"
        elif status.st_size > limit:
            problem = f"is too large: {status.st_size:,} bytes, and the limit is {limit:,}"
        else:
            return path.read_bytes()
    except FileNotFoundError:
        problem = "does not exist"
    except OSError as error:
        problem = f"cannot be read: {error.strerror}"
    except ValueError as error:
        problem = f"is not a file name: {error}"
    raise InputError(f"{path} {problem}")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by where the zero bytes of ASCII characters fall."""
    lanes = [data[offset:_PROBE:4] for offset in range(4)]
    mostly_zero = tuple(2 * lane.count(0) > len(lane) for lane in lanes)
    layouts: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return layouts.get(mostly_zero)


def _decode(path: Path, data: bytes, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None and b"\x00" in data:
            raise InputError(f"{path} holds binary data, not plain text") from None
        before = data[: error.start].decode(encoding or "utf-8", "replace")
        line = _unix_line_ends(before).count("\n") + 1
        place = f"{path}, line {line}: byte 0x{data[error.start]:02x}"
        if encoding is None:
            raise UnknownEncodingError(f"{place} is not UTF-8; save the file as UTF-8") from None
        raise InputError(f"{place} is not valid in the encoding {encoding}") from None
    except (LookupError, ValueError):
        raise InputError(f"{path}: unknown text encoding {encoding!r}") from None


def _unix_line_ends(text: str) -> str:
    # "\r\r\n" is one line end: a Windows line end written through a text-mode file.
    for end in ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029"):
        text = text.replace(end, "\n")
    return text
