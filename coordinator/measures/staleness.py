"""How out of date a station's view was when it moved."""

from collections.abc import Sequence

from ...broker.messages import Placement

_REMEMBERED = 1024


class Staleness:
    """Compares the versions that a move was based on with those that existed at the time.

    The *age* of a view is the time since it stopped being true: 0 when it is fresh.
    """

    def __init__(self, count: int) -> None:
        self.moves = self.stale_moves = 0
        self.total_age = self.greatest_age = 0.0
        self._versions = [0] * count
        self._born: list[dict[int, float]] = [{} for _ in range(count)]

    def changed(self, placement: Placement) -> None:
        """Note when a version came to be."""
        born = self._born[placement.sender]
        if placement.version - 1 not in born:
            born.clear()
        elif len(born) >= _REMEMBERED:
            del born[placement.version - _REMEMBERED]
        born[placement.version] = placement.sent
        self._versions[placement.sender] = placement.version

    def died(self, station: int, boot: int, now: float) -> None:
        """Note when a station's cache became empty."""
        self._versions[station] = -boot
        self._born[station] = {-boot: now}

    def assess(
        self, neighbours: Sequence[int], seen: tuple[int, ...], moved_at: float
    ) -> tuple[list[int], float]:
        """Count a move. Return the neighbours that it misjudged, and the age of its view."""
        self.moves += 1
        stale, age = self.measure(neighbours, seen, moved_at)
        if stale:
            self.stale_moves += 1
            self.total_age += age
            if age > self.greatest_age:
                self.greatest_age = age
        return stale, age

    def is_current(self, neighbours: Sequence[int], seen: tuple[int, ...]) -> bool:
        """Say whether a view has every neighbour's latest version."""
        latest = tuple(map(self._versions.__getitem__, neighbours))
        if seen == latest:
            return True
        # Any two versions that say a station is dead agree, and there is seldom such a one.
        return min(latest) < 0 and all(
            version == known or (version < 0 and known < 0)
            for version, known in zip(seen, latest, strict=True)
        )

    def measure(
        self, neighbours: Sequence[int], seen: tuple[int, ...], moved_at: float
    ) -> tuple[list[int], float]:
        """Return the neighbours that a view misjudged at that time, and its age."""
        stale, oldest = [], moved_at
        versions = self._versions
        for neighbour, version in zip(neighbours, seen, strict=True):
            latest = versions[neighbour]
            if version != latest and not (version < 0 and latest < 0):
                born = self._born[neighbour]
                outdated_at = born.get(version + 1)
                if outdated_at is None and born and (latest < 0 or version < latest):
                    outdated_at = next(iter(born.values()))
                if outdated_at is not None and outdated_at <= moved_at:
                    stale.append(neighbour)
                    if outdated_at < oldest:
                        oldest = outdated_at
        return stale, moved_at - oldest
