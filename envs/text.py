"""Users' files as text: the one place where their bytes are read and decoded."""

import codecs
from pathlib import Path

from .validation import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int) -> bytes:
    """The file's content, unless it is larger than `most` bytes."""
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > most else file.read(most + 1)
        if len(data) > most or path.stat().st_size > most:
            raise InputError(f"{path} is larger than the limit of {most // 10**6} MB")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return data


def decode(data: bytes, encoding: str | None = None, fallback: str | None = None) -> str:
    """Text with `\\n` line ends, from UTF-8, UTF-16 or UTF-32, or else from `fallback`."""
    name = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if name == "utf-8" and not encoding and b"\0" in data[:2]:  # UTF-16 without its mark
        name = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(name)
    except LookupError:
        raise InputError(f"unknown encoding {name!r}", "encoding") from None
    except UnicodeError as error:
        if fallback and not encoding and name == "utf-8":
            return decode(data, fallback)
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"line {line} is not {name.upper()} text; save the file as UTF-8"
        ) from None
    text = text.removeprefix("\ufeff").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
