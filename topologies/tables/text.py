"""From a file, however it was packed and encoded, to text."""

import codecs
import io
import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from ...game.errors import InputError
from .packing import PIECE, packer_of, unpacked
from .stored import stored_pieces

MAX_BYTES = 2**30
"""The most that one input file may hold, once unpacked."""
MAX_DOCUMENT_BYTES = 2**28
"""The same for JSON, KML and workbooks, which take many times their size to parse."""

# UTF-32's marks come first because the little-endian one starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LATIN = ("cp1252", "cp1250", "mac_roman", "cp850")
_OTHER_SCRIPTS = ("cp1251", "koi8_r", "cp1253", "cp1255", "cp1256", "cp874")
_EAST_ASIAN = ("cp932", "euc_jp", "gb18030", "big5", "cp949")


class TooLargeError(InputError):
    """A file is past a limit on its size or its rows."""


def read_text(path: Path) -> str:
    """Return a file's text, with every line end as a line feed."""
    return decode(read_bytes(path), path)[0]


def read_bytes(path: Path) -> bytes:
    """Return a file's contents, unpacked if it is compressed."""
    if is_oversized(path):
        raise too_large(path)
    return _gathered(lambda: pieces_of(path), path)


def member_bytes(member: bytes, path: Path) -> bytes:
    """Return a member of the zip file at `path`, unpacked if it is compressed in its turn."""

    def stored() -> Iterator[bytes]:
        return (member[start : start + PIECE] for start in range(0, len(member), PIECE))

    return _gathered(lambda: unpacked(stored(), path), path) if packer_of(member) else member


def is_oversized(path: Path) -> bool:
    """Say whether a file is past the size limit even as it is stored."""
    with suppress(OSError):  # reading it explains the error
        return path.stat().st_size > MAX_BYTES
    return False


def pieces_of(path: Path) -> Iterator[bytes]:
    """Yield a file's unpacked contents, as far as they are asked for and the size limit allows."""
    return _limited(unpacked(_limited(stored_pieces(path), path), path), path)


def _limited(pieces: Iterator[bytes], path: Path) -> Iterator[bytes]:
    room = MAX_BYTES
    for piece in pieces:
        yield piece[:room]
        if (room := room - len(piece)) < 0:
            raise too_large(path)


def _gathered(pieces: Callable[[], Iterator[bytes]], path: Path) -> bytes:
    # Measure first, so that a file past the limit never takes the memory.
    deque(_limited(pieces(), path), maxlen=0)
    whole = io.BytesIO()
    whole.writelines(pieces())
    return whole.getvalue()


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, str | None]:
    """Return the text, and the encoding's name if it had to be guessed.

    `encoding` serves only files that are not Unicode, so that one setting suits a mix of files.
    """
    guessed = None
    chosen = marked_encoding(data) or "utf-8"
    try:
        text = data.decode(chosen)
    except UnicodeDecodeError:
        if chosen == "utf-8":
            data = data.removeprefix(codecs.BOM_UTF8)
            if encoding is None and _is_mostly_utf8(data):
                data, guessed = _mended(data), "UTF-8 with stray cp1252 bytes"
            elif encoding is None:
                chosen = guessed = _guess_code_page(data)
            else:
                chosen = encoding
        try:
            text = data.decode(chosen)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: this is not {chosen} text; save the file as UTF-8, "
                "or name its encoding with --encoding"
            ) from None
    # Old DOS tools end a file with Ctrl-Z, and some exports pad it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        if re.search(r"[\x01-\x08]", text):
            raise InputError(f"{path} is not text; export it as CSV, Excel (.xlsx) or GeoJSON")
        text = text.replace("\0", "")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, guessed


def too_large(path: Path) -> InputError:
    """Return the error for a file past the size limit."""
    return TooLargeError(
        f"{path} holds more than the limit of {MAX_BYTES // 2**20:,} MiB once unpacked; "
        "keep only the rows and columns that you need"
    )


def check_document_size(path: Path, size: int, what: str) -> None:
    """Refuse a file that would take too much memory to parse."""
    if size > MAX_DOCUMENT_BYTES:
        raise TooLargeError(
            f"{path} holds more than the limit of {MAX_DOCUMENT_BYTES // 2**20:,} MiB for {what} "
            "once unpacked; save it as CSV, or keep only the rows and columns that you need"
        )


def refuse_entities(path: Path, xml: bytes) -> None:
    """Refuse XML that defines entities, which can name other files or swell without end."""
    if b"<!ENTITY" in xml.replace(b"\0", b""):  # without its zeros, UTF-16 reads as ASCII
        raise InputError(f"{path} defines XML entities, which are never read; save it again")


def marked_encoding(data: bytes) -> str | None:
    """Return the form of Unicode that the first bytes show, if they show one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero bytes of digits and separators.
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 3 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 3 > odd.count(0):
        return "utf-16-be"
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    strays = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - strays > 2 * strays


def _mended(data: bytes) -> bytes:
    """Return UTF-8 for a file that two programs have written to."""

    def as_cp1252(found: re.Match[str]) -> str:
        return found[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")

    return re.sub(r"[\udc80-\udcff]+", as_cp1252, data.decode(errors="surrogateescape")).encode()


def _guess_code_page(data: bytes) -> str:
    """Guess from the words that are not ASCII: digits and separators only confuse a detector."""
    start = re.search(rb"[\x80-\xff]", data)
    begin = max(start.start() - 64, 0) if start else 0
    words = re.findall(rb"[@-~\x80-\xff]+", data[begin : begin + 2**20])
    words = [word for word in dict.fromkeys(words) if not word.isascii()][:2000]
    sample = b" ".join(words)
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if 3 * in_runs > len(re.findall(rb"[\x80-\xff]", sample)):
        from charset_normalizer import from_bytes

        match = from_bytes(sample, cp_isolation=[*_EAST_ASIAN, *_OTHER_SCRIPTS]).best()
        if match is not None:
            chinese = match.encoding == "cp949" and not _is_korean(str(match))
            return "gb18030" if chinese else match.encoding
    # charset-normalizer takes short French or German text for Central European, so Latin pages
    # are ranked here, and Windows' Western one wins ties.
    return min(_LATIN, key=lambda page: _oddities(sample.decode(page, errors="replace")))


def _is_korean(text: str) -> bool:
    """Say whether text that was decoded as Korean really is Korean.

    Chinese bytes decode as Korean too, but into arbitrary syllables. Far more real syllables than
    arbitrary ones have no final consonant, so the text passes if over a quarter have none.
    """
    finals = [(ord(character) - 0xAC00) % 28 for character in text if "가" <= character <= "힣"]
    return 4 * finals.count(0) > len(finals)


def _oddities(text: str) -> int:
    """Count the characters that a writer would not put where they stand."""
    count = 100 * text.count("\ufffd")
    for before, character, after in zip(" " + text, text, text[1:] + " ", strict=False):
        if character.isascii() or character in "’°º\xa0":
            continue
        if character.isalpha():
            count += (character.isupper() and before.islower()) or character in "ƒˆ"
        elif character in "‘“”«»–—…€²®™":
            count += before.isalpha() and after.isalpha()
        else:
            count += before.isalpha() or after.isalpha()
    return count
