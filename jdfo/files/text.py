"""Reading a text file in any common encoding, with any line endings."""

import codecs
from pathlib import Path

from jdfo.core.errors import InputError

MAX_BYTES = 500 * 10**6
# UTF-32's marks come first, since one of them begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, legacy: bool = False, limit: int = MAX_BYTES) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, without a byte-order mark, and with "\\n" for line ends.

    With `legacy`, a file that is none of these is decoded as Windows-1252.
    """
    data = read_bytes(path, limit)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if legacy and encoding == "utf-8-sig" and b"\0" not in data:
            return _normalise_newlines(data.decode("cp1252", "replace"))
        raise decoding_error(path, error) from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    return _normalise_newlines(text)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = None if path.stat().st_size > limit else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if data is None or len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 10**6} MB for such a file.")
    return data


def decode_losslessly(data: bytes, file: object) -> tuple[str, str]:
    """The text, with its byte-order mark and line ends; and its encoding.

    `text.encode(encoding, "surrogateescape")` gives the same bytes again.
    """
    encoding = _encoding(data).removesuffix("-sig")
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if data.startswith(codecs.BOM_UTF16_LE) else "-be"
    try:
        return data.decode(encoding), encoding
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise decoding_error(file, error) from None
    return data.decode("cp1252", "surrogateescape"), "cp1252"


def decode_leniently(data: bytes) -> str:
    """As `read_text` with `legacy`, for a program's output: an invalid byte is replaced."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        is_legacy = encoding == "utf-8-sig" and not data.startswith(codecs.BOM_UTF8)
        text = data.decode("cp1252" if is_legacy else encoding, "replace")
    return _normalise_newlines(text)


def decoding_error(file: object, error: UnicodeDecodeError) -> InputError:
    line = error.object.count(b"\n", 0, error.start) + 1
    return InputError(
        f"{file}, line {line}: the byte {error.object[error.start]:#x} is not valid {error.encoding}. "
        "Save the file as UTF-8."
    )


def _normalise_newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a byte-order mark, UTF-16 is recognised by the zero byte of its first ASCII character.
    if data[:2].count(0) == 1:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8-sig"
