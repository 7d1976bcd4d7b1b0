"""Writing files whole or not at all."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path
from typing import BinaryIO

from fluidq.errors import InputError
from fluidq.formats.kinds import EXPORTS, SOURCES, Kind, kind_of
from fluidq.support.drafts import draft_beside
from fluidq.support.messages import printable

FilePath = str | os.PathLike[str]


def require_writable(
    path: FilePath, inputs: Iterable[FilePath | None] = (), kind: Kind | None = None
) -> None:
    """Refuse, before any work is done, a path that cannot be written or is one of the `inputs`.

    Given the `kind` that will be written, refuse a file of any other kind too.
    """
    with _explaining(path):
        target = Path(path)
        if target.is_dir():
            raise OSError("it is a folder. Add a file name")
        if not target.parent.is_dir():
            raise OSError("its folder does not exist. Create it, or choose another")
        if target.exists():
            if not os.access(target, os.W_OK):
                raise OSError("it is read-only. Choose another name")
            if any(other and Path(other).exists() and target.samefile(other) for other in inputs):
                raise OSError("it is also the input. Choose another name")
        if not _is_stream(target):
            with draft_beside(target.resolve()):
                pass
    if kind is not None:
        _refuse_to_replace(path, set(Kind) - set(EXPORTS if kind in EXPORTS else [kind]), kind)


def require_distinct(outputs: Mapping[str, FilePath | None]) -> None:
    """Refuse two options that name one file, since the second would replace the first."""
    given = {option: Path(path) for option, path in outputs.items() if path is not None}
    for (one, first), (other, second) in combinations(given.items(), 2):
        is_same = os.path.normcase(first.resolve()) == os.path.normcase(second.resolve())
        if first.exists() and second.exists():
            is_same = first.is_file() and first.samefile(second)
        if is_same:
            raise InputError(f"{one} and {other} name the same file. Give each its own.")


def protect_sources(path: FilePath, kind: Kind) -> None:
    """Refuse to replace a policy, a network, a table or a user's page by another kind.

    This is the check for Python calls, since a program may well reuse a scratch file.
    """
    _refuse_to_replace(path, set(SOURCES) - {kind}, kind)


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` once the block has ended without an error."""
    require_writable(path)
    with _explaining(path):
        if _is_stream(Path(path)):
            with Path(path).open("wb") as stream:
                yield stream
            return
        target = Path(path).resolve()  # a link keeps pointing to the file
        with draft_beside(target) as draft:
            with draft.open("r+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)


def write_text(path: FilePath, text: str, kind: Kind | None = None) -> None:
    """Write a whole file as UTF-8, atomically."""
    if kind is not None:
        protect_sources(path, kind)
    with replacing(path) as file:
        file.write(text.encode())


def _is_stream(path: Path) -> bool:
    """Whether this is a device or a pipe, which must be written to and never replaced."""
    return path.exists() and not path.is_file()


def _refuse_to_replace(path: FilePath, protected: set[Kind], kind: Kind) -> None:
    if (found := kind_of(path)) is not None and found in protected:
        raise InputError(
            f"{printable(str(path))}: it holds {found.value}, which {kind.value} would replace. "
            "Choose another name, or remove the file first."
        )


@contextmanager
def _explaining(path: FilePath) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = error.strerror.lower() if error.strerror else error
        raise InputError(f"{printable(str(path))}: cannot be written: {cause}.") from None
