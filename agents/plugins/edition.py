"""What a sweep must know of a user's code beyond its digest, so as to reuse no stale run.

The digest can't be made more thorough, as fleets of earlier releases know each other by it. The
edition is empty where the digest misses nothing, so that their sweeps are reused too.
"""

import inspect
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from .digest import digest_of
from .imports import Imports, names_own, source_of
from .mentions import mentions_in_source, named_inputs
from .survey import Survey, is_named

_READS = re.compile(r"__file__|open|environ|getenv|read(_\w+)?|load\w*")
"""Names by which code usually gets values from outside itself."""


def edition_of(
    cls: type,
    modules: Mapping[str, ModuleType],
    imports: Imports,
    digested: Mapping[str, bytes] | None,
) -> str:
    """Return the edition, which in doubt is like no other. The arguments are as in `UserCode`."""
    survey = Survey(cls)
    for cached in survey.caches:  # their answers may date from before an edit
        cached.cache_clear()
    names, strings = survey.mentions.names, survey.mentions.strings
    parts: list[object] = []
    if digested is None:
        in_memory, doubt = not survey.plain, survey.opaque
        if is_named(cls):  # of an installed class, the survey has only the name
            with suppress(OSError, TypeError):
                parts.append(Path(inspect.getfile(cls)).read_bytes())
    else:
        # Source tells all about a module that we ran, but the caller may have changed theirs.
        in_memory = bool(modules.keys() - imports.modules.keys())
        doubt = in_memory and survey.opaque
        for name, module in sorted(modules.items()):
            source = source_of(module)
            found = mentions_in_source(source, module.__package__)
            names, strings = names | found.names, strings | found.strings
            # The survey may have missed the function that imports one of these.
            unseen = {name for name in found.imports if "." not in name} - modules.keys()
            doubt |= survey.opaque and any(map(names_own, unseen))
            survey.sources.add(Path(getattr(module, "__file__", None) or ""))
            if source and (name in (survey.late or ()) or source not in digested.values()):
                parts += name, source
    if doubt or survey.unknown_imports:
        return os.urandom(6).hex()
    parts += named_inputs(strings, survey.sources)
    # What was read while the code loaded is in memory, whatever its path.
    if in_memory or any(map(_READS.fullmatch, names)):
        parts.append(survey.digest)
    return digest_of(*parts) if parts else ""
