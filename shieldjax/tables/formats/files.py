"""Reads a user's text file, in whichever encoding it was saved."""

import codecs
import re
from pathlib import Path

from shieldjax.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950)]
# Signs found in units and titles. Their bytes mean the same in most Windows code pages.
_SIGNS = frozenset("°µ²³·±×–—‘’“”…\xa0".encode(_WESTERN))
# Units that take several bytes, and so give away an encoding: UTF-8 with a stray byte, say.
_TELLTALES = {
    "utf-8": [unit.encode() for unit in ("°C", "°F", "µm", "μm", "m²", "m³")],
    **{name: [unit.encode(name) for unit in ("°C", "℃", "μm")] for name in ("cp936", "cp932")},
}


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"there is no file {str(path)!r}")
        if (size := path.stat().st_size) > limit:
            raise InputError(f"{path} is {size / 1e6:,.1f} MB; the limit is {limit / 1e6:g} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def decode(data: bytes, path: Path) -> str:
    """The text, with every kind of line ending as a newline."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 10:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else _decode_code_page(data, path)
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged: save it again as UTF-8")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode_code_page(data: bytes, path: Path) -> str:
    if {byte for byte in set(data) if byte > 127} <= _SIGNS:
        return data.decode(_WESTERN)
    # Accents scattered through Latin words are Western; other scripts come in unbroken runs.
    marks = data.translate(bytes(int(byte > 127) for byte in range(256)))
    encoding = _WESTERN
    if evident := [name for name, signs in _TELLTALES.items() if any(map(data.count, signs))]:
        encoding = evident[0]
    elif b"\1\1\1" in marks or set(data) & {0x81, 0x8D, 0x8F, 0x90, 0x9D}:
        from charset_normalizer import from_bytes

        # Only the words in question: a table's digits and headings would drown them out.
        words = [word for word in re.split(rb"[\s,;]+", data[:100_000]) if not word.isascii()]
        best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
        encoding = _WESTERN if best is None else best.encoding
    warn(
        f"{path} does not state its encoding and was read as {encoding}. If its labels look "
        "wrong, save it as UTF-8"
    )
    return data.decode(encoding, errors="replace")
