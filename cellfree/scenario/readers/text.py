"""Reads a text file however it was saved, and values as people type them."""

import codecs
import re
from pathlib import Path

from cellfree.errors import InputError
from cellfree.scenario import limits
from cellfree.scenario.schema import Value

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content, if it has no more than `limit` bytes."""
    try:
        with path.open("rb") as file:
            content = bytearray()
            while len(content) <= limit and (chunk := file.read(2**20)):
                content += chunk
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a path") from None
    if len(content) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit >> 20} MiB")
    return bytes(content)


def read_text(path: Path) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends, as text with plain ones."""
    content = read_bytes(path, limits.TEXT_BYTES)
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:200].count(0) > len(content[:200]) / 4:
        encoding = "utf-16-le" if content.index(0) % 2 else "utf-16-be"
    text = content.decode(encoding, "cellfree-windows").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file; save it as UTF-8")
    return re.sub(r"\r+\n|\r", "\n", text)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("cellfree-windows", _as_windows_1252)


def typed_value(text: str) -> Value:
    """A value from the command line. Quotes keep it text.

    >>> [typed_value(text) for text in ("3", "-2.5", "true", "tree", "'3'")]
    [3, -2.5, True, 'tree', '3']
    """
    text = text.strip()
    if len(text) > 1 and text[0] == text[-1] in "'\"":
        return text[1:-1]
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text
