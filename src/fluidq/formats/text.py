"""The one place where users' files are read and decoded.

Messages from here leave out the file's name, which callers add with `located`.
"""

import codecs
import os
import re
import sys
import unicodedata
import warnings
from functools import cached_property
from pathlib import Path

from fluidq.errors import InputError
from fluidq.formats.code_pages import guess_code_page
from fluidq.formats.writing import FilePath
from fluidq.support.messages import located, nearest, printable, quote

MEGABYTE = 2**20
MAX_BYTES = 64 * MEGABYTE

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAVE_AS_UTF8 = 'Save it as UTF-8 (in Excel, "CSV UTF-8")'


class InputFile:
    """A user's file, read once, so that a pipe serves as well. The path "-" is standard input."""

    def __init__(self, path: FilePath, most_bytes: int | None = None) -> None:
        limit = most_bytes or MAX_BYTES
        self.path = Path(path)
        self.suffix = self.path.suffix.lower()
        self.content = sys.stdin.buffer.read(limit + 1) if str(path) == "-" else self._read(limit)
        require_size(len(self.content), limit, "the file")

    @property
    def is_workbook(self) -> bool:
        """Whether this is a spreadsheet's own file, of the zipped kind or the older one."""
        return self.content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))

    @cached_property
    def text(self) -> str:
        """The text, with "\\n" ending each line and accents composed with their letters."""
        text = self._decode().lstrip("\ufeff").removesuffix("\x1a")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in text:
            line = line_of(text, text.index("\0"))
            raise InputError(
                f"line {line} holds a NUL byte, so this is not plain text. {_SAVE_AS_UTF8}."
            )
        if not text.strip():
            raise InputError("the file is empty.")
        return unicodedata.normalize("NFC", text)

    def warn(self, message: str) -> None:
        """Tell the user of a choice made in reading this file."""
        warnings.warn(f"{printable(str(self.path))}: {message}", stacklevel=2)

    def warn_once(self, topic: str, message: str) -> None:
        """Warn of the first case only of something that may hold on every row."""
        if topic not in self._topics:
            self._topics.add(topic)
            self.warn(message)

    @cached_property
    def _topics(self) -> set[str]:
        return set()

    def _read(self, limit: int) -> bytes:
        try:
            with self.path.open("rb") as file:
                return file.read(limit + 1)
        except FileNotFoundError:
            near = nearest(self.path.name, (other.name for other in self.path.parent.glob("*")))
            hint = f"Did you mean {quote(near)}?" if near else "Check the path."
            raise InputError(f"there is no such file. {hint}") from None
        except IsADirectoryError:
            raise InputError("this is a folder. Name a file in it.") from None
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or str(error)
            raise InputError(f"cannot be read: {cause.lower()}.") from None

    def _decode(self) -> str:
        declared = _unicode_encoding(self.content)
        encoding = declared or "utf-8"
        try:
            return self.content.decode(encoding)
        except UnicodeDecodeError as error:
            line = self.content[: error.start].decode(encoding, "replace").count("\n") + 1
        if declared:
            raise InputError(f"line {line} is not valid {encoding.upper()}. {_SAVE_AS_UTF8}.")
        if b"\0" in self.content:
            raise InputError("this is not a text file. Give TOML, JSON, CSV, TSV or xlsx.")
        if chosen := os.environ.get("FLUIDQ_ENCODING"):
            try:
                return self.content.decode(chosen)
            except (LookupError, UnicodeError) as error:
                raise InputError(
                    f"FLUIDQ_ENCODING={quote(chosen)} does not fit: {error}."
                ) from None
        hint = f"{_SAVE_AS_UTF8}, or name its code page, as in FLUIDQ_ENCODING=cp932."
        if (guess := guess_code_page(self.content)) is None:
            raise InputError(f"line {line} is not UTF-8, and its encoding is unclear. {hint}")
        code_page, word = guess
        self.warn(f"not UTF-8, so read as {code_page}, which gives {quote(word)}. Wrong? {hint}")
        return self.content.decode(code_page)


class InputFolder(InputFile):
    """A folder of CSV or TSV files, which stand for the sheets of a workbook."""

    def __init__(self, path: FilePath) -> None:
        self.path = Path(path)
        self.suffix = ""
        self.content = b""
        self.members: list[InputFile] = []
        size = 0
        for member in tables_in(path):
            with located(member.name):
                self.members.append(InputFile(member))
            size += len(self.members[-1].content)
            require_size(size, MAX_BYTES, "the folder")


def tables_in(folder: FilePath) -> list[Path]:
    """A folder's text tables, without hidden files and spreadsheets' locks."""
    paths = sorted(Path(folder).glob("[!.~]*"))
    return [path for path in paths if path.suffix.lower() in (".csv", ".tsv") and path.is_file()]


def require_size(size: int, limit: int, what: str) -> None:
    """Refuse more than `limit` bytes."""
    if size > limit:
        raise InputError(f"{what} is larger than the limit of {limit // MEGABYTE} MB.")


def line_of(text: str, position: int) -> int:
    """The number of the line that holds a position."""
    return text.count("\n", 0, position) + 1


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows in the zero byte beside each ASCII character.
    if re.match(rb"(?:[^\0]\0){3}", content):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[^\0]){3}", content) else None
