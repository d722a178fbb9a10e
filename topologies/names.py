"""Station ids as names of files and containers."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

_PLAIN = re.compile(r"[a-z0-9]([a-z0-9_-]{0,38}[a-z0-9])?")
_DEVICES = {"con", "prn", "aux", "nul"} | {
    f"{port}{n}" for port in ("com", "lpt") for n in range(10)
}


def safe_names(ids: Sequence[str], reserved: Collection[str] = ()) -> list[str]:
    """Return a distinct, plain name for each id, even on a file system that ignores case.

    An id that is plain already stays as it is. Any other keeps its letters and gains a hash.
    """
    folded = Counter(name.lower() for name in ids)
    taken = {*reserved, *_DEVICES}
    names = []
    for name in ids:
        lower = name.lower()
        if name.isascii() and _PLAIN.fullmatch(lower) and folded[lower] == 1 and lower not in taken:
            names.append(name)
            continue
        letters = unicodedata.normalize("NFKD", lower).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^a-z0-9]+", "-", letters)[:28].strip("-") or "station"
        digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()
        candidate = f"{stem}-{digest[:10]}"
        while candidate in folded:
            candidate += "0"
        names.append(candidate)
    return names
