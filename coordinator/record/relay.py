"""The trace of stations that run in other processes, which send their entries over MQTT."""

import math
from collections.abc import Mapping

from ...broker.codec import Rejected
from ...broker.messages import TraceBatch
from .messages import DAMAGED, MessageFile, read_entry


class TraceCollector:
    """Adds stations' entries to the record, with times counted from the earliest start."""

    def __init__(self, file: MessageFile, index: Mapping[str, int]) -> None:
        self._file, self._index = file, index
        self._origin = math.inf

    def take(self, batch: TraceBatch) -> None:
        """Add all of a batch, or raise Rejected: one damaged line would end the trace."""
        try:
            entries = [read_entry(fields, self._index) for fields in batch.entries]
        except DAMAGED:
            raise Rejected("malformed") from None
        if any(batch.sender != (e.sender if e.event == "sent" else e.receiver) for e in entries):
            raise Rejected("about another station")
        self._origin = min(self._origin, batch.origin)
        for fields, entry in zip(batch.entries, entries, strict=True):
            times = {"t": entry.t, "sent": entry.sent}
            self._file.add(
                fields | {k: round(t - self._origin, 6) for k, t in times.items() if k in fields}
            )
