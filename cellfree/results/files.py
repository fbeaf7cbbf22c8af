"""Writes files atomically, so that a crash or a full disk never leaves half of a file."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

from cellfree.errors import RunError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file, which replaces `path` once it is complete and on the disk.

    Raises:
        RunError: If the file cannot be written. Any earlier file at `path` is then unchanged.
    """
    partial = path.with_name(f"{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        kept = "what was written before is kept"
        raise RunError(f"{path}: cannot write it: {error.strerror}; {kept}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink(missing_ok=True)


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write files, given by their paths inside `folder`, one after the other."""
    for name, content in files.items():
        with replacing(folder / name) as file:
            file.write(content)
