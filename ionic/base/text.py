"""Reading a user's text file, whatever its encoding."""

import codecs
import re
import unicodedata
from pathlib import Path

from ionic.base.errors import InputError

MAX_BYTES = 2_000_000_000
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "mac_roman", "gbk", "cp932", "cp949", "big5"]
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_SNIFFED = 65_536  # bytes
_TYPESET = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u2212\u2013", '"""\'\'--', "\u200b\ufeff")


def read_text(path: Path) -> str:
    return decode(path)[0]


def decode(path: Path) -> tuple[str, str]:
    """The text of a file, with "\\n" for every kind of line end, and the encoding it was taken to have."""
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_BYTES
            content = b"" if too_large else file.read(_SNIFFED)
            encoding = _marked_encoding(content)
            if encoding is None and content.count(b"\0") > 1 + len(content) // 50:
                raise InputError(
                    f"{path} is not text, nor of another kind that can be read; export it as CSV"
                )
            if too_large:
                raise InputError(f"{path} has over {MAX_BYTES / 1e9:g} GB of text; split it")
            content += file.read()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        encoding = encoding or _likely_encoding(content)
        text = content.decode(encoding, errors="surrogateescape" if encoding == "utf-8" else "replace")
        text = text.translate(_STRAY_BYTES)
    if "\r" in text:
        text = (
            re.sub("\r+\n?", "\n", text)
            if "\r\r\n" in text
            else text.replace("\r\n", "\n").replace("\r", "\n")
        )
    return text.removeprefix("\ufeff").replace("\0", ""), encoding or "utf-8"


def as_typed(text: str) -> str:
    """`text` with plain quotes, spaces, signs and digits, and without a code fence around it."""
    return re.sub(r"(?m)^```\w*$", "", unicodedata.normalize("NFKC", text).translate(_TYPESET))


def _marked_encoding(start: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if start.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in that every other byte of a table or a parameter file is zero.
    zeros = [start[offset::2].count(0) for offset in (0, 1)]
    if max(zeros) > 0.4 * len(start) and min(zeros) <= 0.01 * len(start):
        return "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
    return None


def _likely_encoding(content: bytes) -> str:
    """The likeliest encoding of what is not valid UTF-8. Numbers read the same in all of them."""
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in content[:_SNIFFED].splitlines() if not line.isascii())
    mixed = lines.decode(errors="replace")
    if sum(not character.isascii() for character in mixed) > 3 * mixed.count("\ufffd"):
        return "utf-8"  # with a few bytes from another editor
    # Detection needs words. Lone letters and signs, as in the units of a header, are Western.
    if not re.search(rb"(?:[\x80-\xff].?){3}[\x80-\xff]", lines):
        return _CODE_PAGES[0]
    match = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return match.encoding if match else _CODE_PAGES[0]
