import gzip
import os
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pardas.errors import InputError
from pardas.io.text import read_text

TEXT = "time,débit\n1,2\n"
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


def save(folder, data):
    path = folder / "file.txt"
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(tmp_path, encoding, mark, end):
    assert read_text(save(tmp_path, (mark + TEXT.replace("\n", end)).encode(encoding))) == TEXT


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.text(st.characters(categories="LNP"))), st.sampled_from(UNICODE))
def test_any_marked_text_comes_back(tmp_path_factory, lines, encoding):
    path = save(tmp_path_factory.mktemp("text"), ("\ufeff" + "\r\n".join(lines)).encode(encoding))
    assert read_text(path) == "\n".join(lines)


def test_a_code_page_must_be_named(tmp_path):
    path = save(tmp_path, ("title\r\n" + TEXT).encode("cp1252"))
    assert read_text(path, "cp1252") == "title\n" + TEXT
    with pytest.raises(InputError, match=r"file\.txt, line 2: byte 0xe9 is not UTF-8"):
        read_text(path)


def test_a_mark_outranks_the_named_encoding(tmp_path):
    assert read_text(save(tmp_path, TEXT.encode("utf-16")), "cp1252") == TEXT


@pytest.mark.parametrize("encoding", ["klingon", "hex", "a\0b"])
def test_unknown_encoding(tmp_path, encoding):
    with pytest.raises(InputError, match="unknown text encoding"):
        read_text(save(tmp_path, b"1,2"), encoding)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (gzip.compress(b"1,2", mtime=0)[:-3], "damaged gzip"),
        (np.linspace(0, 1, 50).tobytes(), "binary data"),
        (bytes(100), "binary data"),
        (TEXT.encode("utf-16")[:-1], "not valid in the encoding utf-16"),
    ],
)
def test_not_text(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        read_text(save(tmp_path, data))


def test_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "book.csv", "w") as book:
        book.writestr("xl/workbook.xml", "")
    with pytest.raises(InputError, match="xlsx"):
        read_text(tmp_path / "book.csv")


def test_not_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in {"absent": "does not exist", "": "is a folder", "pipe": "is a pipe"}.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


def test_gzip_is_unpacked_up_to_the_limit(tmp_path):
    path = save(tmp_path, gzip.compress(TEXT.encode("utf-16") + b"\n\0" * 500))
    assert read_text(path) == TEXT + "\n" * 500
    with pytest.raises(InputError, match="unpacked, the limit is 500"):
        read_text(path, limit=500)


def test_limit(tmp_path):
    path = save(tmp_path, b"12345")
    assert read_text(path, limit=5) == "12345"
    with pytest.raises(InputError, match="5 bytes, and the limit is 4"):
        read_text(path, limit=4)
