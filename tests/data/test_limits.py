"""Input past a limit is refused before its rows are read."""

import gzip

import pytest

from hashgnn_tf import InputError, limits, read_attributes, read_interactions
from hashgnn_tf.cli.lists import id_list
from hashgnn_tf.data.reading import lines, streams
from tests.data.packing import workbook, zipped

READERS = [read_interactions, read_attributes, lambda path: id_list(None, path)]
PACKERS = {
    "gzip": gzip.compress,
    "zip": lambda content: zipped({"a.csv": content}),
    "gzip in a zip": lambda content: zipped({"a.gz": gzip.compress(content)}),
    "xlsx": lambda content: zipped({"[Content_Types].xml": "", "xl/sheet1.xml": content}),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("packer", PACKERS)
def test_no_line_of_too_large_an_archive_is_read(tmp_path, monkeypatch, packer, reader):
    monkeypatch.setattr(streams, "_RATIO_APPLIES_FROM", 2**20)
    monkeypatch.setattr(lines.Lines, "__iter__", None)
    (tmp_path / "file").write_bytes(PACKERS[packer](b"user,item\n" + b"\n" * 2**21))
    with pytest.raises(InputError, match="unpacks to more"):
        reader(tmp_path / "file")


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("line", ["\n", "   \r\n", "# note\n", ",,\r"])
def test_too_many_lines_without_data(tmp_path, monkeypatch, line, reader):
    monkeypatch.setattr(limits, "MAX_IDLE_LINES", 2**16)
    (tmp_path / "file").write_text("user,item\na,x\n" + line * 2**18, newline="")
    with pytest.raises(InputError, match="empty or comments"):
        reader(tmp_path / "file")


def test_empty_lines_within_the_limit_are_counted(read):
    data = read("user,item\na,x\n" + " " * 9 + ("\n" + " " * 9) * 20_000 + "\nb,y\n,z\n")
    assert data.notes[-2:] == (
        "Dropped 20,001 rows: empty (line 3, 4, 5, ...).",
        "Dropped 1 row: no user (line 20005).",
    )


def test_other_limits(read, monkeypatch):
    with pytest.raises(InputError, match="unpacks to more"):
        read(zipped({"a.csv": "a,b\n" * 2**25}))
    monkeypatch.setattr(limits, "MAX_SHEET_ROWS", 2)
    with pytest.raises(InputError, match="over the limit of 2 rows"):
        read(workbook(log=[["a", "b"]] * 3))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more"):
        read(gzip.compress(b"a,b\n" * 1000))
    monkeypatch.setattr(limits, "MAX_LINE_CHARACTERS", 10)
    with pytest.raises(InputError, match="Line 2 is over the limit"):
        read("a,b\nc," + "d" * 20)
