"""A file's bytes, unpacked, and its lines, decoded, both within the limits."""

import codecs
import contextlib
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from hashgnn_tf import limits
from hashgnn_tf.errors import InputError
from hashgnn_tf.progress import name_some

HEAD_BYTES = 2**16
GUESSED = "Not UTF-8: read as Windows-1252. If that is wrong, give {flag}."
_RATIO_APPLIES_FROM = 2**26  # A small file may compress as well as it likes.
_LOG_NAME = re.compile(r"(ratings?|interactions?|events?|clicks?)\.\w+|u\.data|.*\.inter")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"BZh91AY": "a bzip2 file",
    b"\xfd7zXZ": "an xz file",
    b"\x28\xb5\x2f\xfd": "a Zstandard file",
    b"SQLite format": "an SQLite database",
}
_UNDECODED = re.compile("[\udc80-\udcff]")


class _Unpacked(io.RawIOBase):
    """Stops a stream that unpacks to more than the limits allow."""

    def __init__(self, stream: Any, packed_bytes: int) -> None:
        self._stream, self._packed_bytes, self._count = stream, packed_bytes, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._stream.readinto(buffer)
        self._count += count
        check_unpacked_size(self._count, self._packed_bytes)
        return count


def check_unpacked_size(unpacked: int, packed: int) -> None:
    most = max(_RATIO_APPLIES_FROM, limits.MAX_COMPRESSION_RATIO * packed)
    if unpacked > min(most, limits.MAX_UNPACKED_BYTES):
        raise InputError(
            f"It unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES >> 30} GiB or "
            f"{limits.MAX_COMPRESSION_RATIO} times its size. If it is a real log, unpack it first."
        )


@contextlib.contextmanager
def open_bytes(path: Path, member: str | None, notes: list[str]) -> Iterator[io.BufferedReader]:
    """Opens a plain, gzip or zip file, told apart by content and not by name."""
    try:
        with contextlib.ExitStack() as stack:
            stream: Any = stack.enter_context(path.open("rb", buffering=HEAD_BYTES))
            size = path.stat().st_size if path.is_file() else limits.MAX_UNPACKED_BYTES
            if stream.peek(4).startswith((b"PK\x03\x04", b"PK\x05\x06")):
                archive = stack.enter_context(zipfile.ZipFile(stream))
                entry = _choose_member(archive, member)
                check_unpacked_size(entry.file_size, size)
                notes.append(f"Read {entry.filename} from the zip archive.")
                stream = io.BufferedReader(_Unpacked(archive.open(entry), size), HEAD_BYTES)
            if stream.peek(2).startswith(b"\x1f\x8b"):
                unpacked = _Unpacked(gzip.GzipFile(fileobj=stream), size)
                stream = io.BufferedReader(unpacked, HEAD_BYTES)
            head = stream.peek(HEAD_BYTES)
            if head[257:263] in (b"ustar\0", b"ustar "):
                raise InputError("It is a tar archive. Unpack it and name the log inside.")
            for mark, kind in _FOREIGN_FORMATS.items():
                if head.startswith(mark):
                    raise InputError(f"It is {kind}. Save the log as CSV, plain or gzip.")
            yield stream
    except (EOFError, zlib.error, zipfile.BadZipFile, gzip.BadGzipFile) as error:
        raise InputError(f"The archive is cut short or damaged ({error}).") from error
    except NotImplementedError as error:
        raise InputError(f"The archive cannot be unpacked ({error}). Unpack it first.") from error
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror or error}.") from error


def _choose_member(archive: zipfile.ZipFile, member: str | None) -> zipfile.ZipInfo:
    if "[Content_Types].xml" in archive.namelist() or "content.xml" in archive.namelist():
        raise InputError("It is a spreadsheet workbook. Save the sheet as CSV.")
    files = {
        entry: PurePosixPath(entry.filename).name
        for entry in archive.infolist()
        if not entry.is_dir() and not re.search(r"(^|/)(\.|__MACOSX)", entry.filename)
    }
    if member is not None:
        found = [entry for entry, name in files.items() if member in (name, entry.filename)]
    else:
        found = [entry for entry, name in files.items() if _LOG_NAME.fullmatch(name.lower())]
        found = found or [e for e, name in files.items() if not re.match("(?i)readme|licen", name)]
    if len(found) != 1:
        held = name_some([entry.filename for entry in files]) or "no file"
        raise InputError(f"The zip archive holds {held}. Name the log with --member.")
    if found[0].flag_bits & 1:
        raise InputError("The zip archive is encrypted. Unpack it first.")
    return found[0]


class Lines:
    """A stream's lines as text, with their line ends.

    The encoding is the given one, else the one that a byte-order mark or the zero bytes show,
    else UTF-8. Text that turns out not to be UTF-8 is read as Windows-1252, and `guessed` is set.
    """

    def __init__(self, stream: io.BufferedReader, encoding: str | None) -> None:
        self.encoding = encoding or _marked_encoding(stream.peek(HEAD_BYTES))
        self.guessed = False
        self._may_guess = encoding is None and self.encoding == "utf-8"
        self._stream = stream

    def __iter__(self) -> Iterator[str]:
        text = io.TextIOWrapper(self._stream, self.encoding, errors="surrogateescape", newline="")
        read, most, number = text.readline, limits.MAX_LINE_CHARACTERS, 0
        try:
            while line := read(most + 1):
                number += 1
                if len(line) > most:
                    raise InputError(f"Line {number} is over the limit of {most:,} characters.")
                if "\0" in line:
                    raise InputError(
                        f"Line {number} holds a zero byte: the file is damaged, is not text, or "
                        "needs --encoding."
                    )
                if not line.isascii():
                    line = self._decoded(line, number)
                yield line
        except UnicodeError as error:
            raise self._wrong_encoding(f"The text after line {number}") from error
        finally:
            text.close()

    def _decoded(self, line: str, number: int) -> str:
        # Files that were joined end to end have a byte-order mark at the start of each part.
        if line.startswith("\ufeff"):
            self._may_guess, line = False, line.lstrip("\ufeff")
        if not self.guessed and not _UNDECODED.search(line):
            self._may_guess = False
            return line
        if self._may_guess and (self.guessed or _UNDECODED.sub("", line).isascii()):
            self.guessed, self.encoding = True, "cp1252"
            with contextlib.suppress(UnicodeError):
                return line.encode("utf-8", "surrogateescape").decode("cp1252")
        raise self._wrong_encoding(f"Line {number}")

    def _wrong_encoding(self, where: str) -> InputError:
        tried = "UTF-8 or Windows-1252" if self.guessed else self.encoding
        return InputError(f"{where} is not valid {tried}. Name the encoding with --encoding.")


def _marked_encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:4096]
    zeros = tuple(head[start::4].count(0) > len(head) / 8 for start in range(4))
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get(zeros, "utf-8")  # type: ignore[arg-type]
