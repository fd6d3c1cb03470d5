"""From a file's bytes to its text, or to the reason why it has none."""

import codecs
import re
import unicodedata
from collections.abc import Callable
from functools import cache

from paleocal.errors import PaleocalError, keyword

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_KINDS = {
    (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"): "a netCDF or HDF file",
    (b"%PDF",): "a PDF",
    (b"\x89PNG", b"\xff\xd8\xff", b"GIF8"): "a picture",
    (b"MATLAB 5", b"MATLAB 7"): "a MATLAB file",
    (b"<!doctype", b"<!DOCTYPE", b"<html", b"<HTML", b"<?xml"): "a web page or XML, as a failed download leaves",
    (b"version https://git-lfs",): "a Git LFS pointer",
}
_CONTROLS = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\u200b\ufeff]")
_STRAY = re.compile("[\udc80-\udcff]")
_WESTERN = ("cp1252", "mac_roman", "cp850")
_UNIT_SIGN = re.compile(r"[ (\[\d]°[CF]\b|[(\[]‰[ )\]]")
# Other code pages, read as Western, give rare signs or runs of accented letters.
_NOT_WESTERN = re.compile("[^\x00-\x7fÀ-ÿŒœŠšŽž°±‰µ²³º–—‘’“”…·€©®\xa0]|[À-ÿ]{3}")


def decode(content: bytes, label: str, encoding: str | None = None) -> str:
    """The text, with plain line ends and no control characters. An unmarked code page other than Western is refused."""
    text = decode_leniently(content, label, encoding)
    if encoding or _marked_encoding(content):
        return text
    escaped = content.decode("utf-8", "surrogateescape")
    strays = _STRAY.sub(_western(content), re.sub("[^\x00-\x7f\udc80-\udcff]", " ", escaped))
    if _STRAY.search(escaped) and (odd := _NOT_WESTERN.search(strays)):
        from charset_normalizer import from_bytes

        guess = from_bytes(content[:100_000]).best()
        line = strays.count("\n", 0, odd.start()) + 1
        hint = f", perhaps as {keyword('encoding', guess.encoding)}" if guess else f" as {keyword('encoding')}"
        raise PaleocalError(
            f"{label}, line {line}: the text is in neither UTF-8 nor the Western code page, and the file does not say "
            f"which encoding it has. Save it as UTF-8, or name it{hint}."
        )
    return text


def decode_leniently(content: bytes, label: str, encoding: str | None = None) -> str:
    """Like :func:`decode`, for formats in which only prose can suffer: what is not UTF-8 is taken as Western."""
    start = content.removeprefix(codecs.BOM_UTF8).lstrip()[:32]
    for signatures, kind in _OTHER_KINDS.items():
        if start.startswith(signatures):
            raise PaleocalError(f"{label} is {kind}, not a table. Give a text file or a workbook.")
    encoding = encoding or _marked_encoding(content)
    try:
        text = (
            content.decode(encoding)
            if encoding
            else _STRAY.sub(_western(content), content.decode("utf-8", "surrogateescape"))
        )
    except LookupError:
        raise PaleocalError(f"There is no text encoding {encoding!r}. Give one such as 'cp1252' or 'gbk'.") from None
    except UnicodeError as error:
        raise PaleocalError(f"{label} is cut short or is not {encoding} text ({error}). Save it as UTF-8.") from error
    plain = _CONTROLS.sub("", text)
    if len(text) - len(plain) > 16 + len(text) / 20 and len(_CONTROLS.findall(text)) > len(text) / 20:
        raise PaleocalError(f"{label} holds binary data, not a table. Give a text file or a workbook.")
    return unicodedata.normalize("NFC", plain.replace("\r\n", "\n").replace("\r", "\n"))


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte.
    even, odd = content[0:400:2], content[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return encoding
    return None


def _western(content: bytes) -> Callable[[re.Match[str]], str]:
    """Reads a byte in Windows' code page, unless only that of old Macs or of DOS gives the signs of units."""

    @cache  # most files have no stray byte
    def page() -> str:
        telling = (each for each in _WESTERN if _UNIT_SIGN.search(content[:100_000].decode(each, "replace")))
        return next(telling, _WESTERN[0])

    return lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode(page(), "replace")
