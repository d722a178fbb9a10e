"""A replica against the literal history of a cache, whatever becomes of the messages."""

from random import Random

import pytest

from cachefleet.broker.messages import Changes, Placement
from cachefleet.broker.replica import Replica

BOOT = 100


def history(random, length=40):
    """Return what a cache holds at each version. So few files come and go again and again."""
    return {BOOT + n: set(random.sample(range(12), random.randint(3, 6))) for n in range(length)}


def whole(held, version):
    return Placement(boot=BOOT, version=version, files=tuple(held[version]), sent=0, started=0)


def changes(held, version, steps):
    spanned = range(version - steps, version)
    touched = {file for each in spanned for file in held[each] ^ held[each + 1]}
    took, dropped = tuple(touched & held[version]), tuple(touched - held[version])
    counts = {"holds": len(held[version]), "steps": steps}
    return Changes(
        boot=BOOT, version=version, took=took, dropped=dropped, sent=0, started=0, **counts
    )


@pytest.mark.parametrize("seed", range(200))
def test_it_is_true_or_knows_that_it_is_not(seed):
    random = Random(seed)
    held, loss = history(random), random.choice([0, 0.05, 0.4])
    last, sent = max(held), [whole(held, BOOT)]
    for version in range(BOOT + 1, last + 1):
        sent.append(changes(held, version, 1))
        sent += [changes(held, version, random.randint(0, version - BOOT))] * (
            random.random() < 0.2
        )
        sent += [whole(held, version)] * (random.random() < 0.05)
    lateness = random.choice([0, 3, 30])
    arrivals = [
        (place + lateness * random.random(), message)
        for place, message in enumerate(sent)
        for _ in range((random.random() >= loss) + (random.random() < 0.1))
    ]
    arrived = [message for _, message in sorted(arrivals, key=lambda each: each[0])]
    replica, mirror = Replica(arrived[0]), set()
    for message in arrived:
        added, removed = replica.take(message) or (set(), set())
        assert mirror.isdisjoint(added) and mirror.issuperset(removed)
        mirror = mirror.union(added).difference(removed)
        assert mirror == replica.files == set(replica.whole().files)
        assert replica.lacks or replica.files == held[replica.latest.version]
    if not loss:
        assert not replica.lacks and replica.files == held[last]
    replica.take(changes(held, last, last - replica.exact) if replica.exact else whole(held, last))
    assert not replica.lacks and replica.files == held[last]
    assert not (replica._ahead or replica._set_at)


def test_a_change_counts_before_an_earlier_one_arrives():
    held = {BOOT: {1, 2}, BOOT + 1: {1, 3}, BOOT + 2: {3, 4}}
    replica = Replica(whole(held, BOOT))
    replica.take(whole(held, BOOT))
    replica.take(changes(held, BOOT + 2, 1))
    assert replica.lacks and replica.files == {2, 4}


def test_a_wrong_count_is_noticed_and_a_whole_placement_mends_it():
    held = history(Random(0))
    replica = Replica(whole(held, BOOT))
    replica.take(whole(held, BOOT))
    replica.files.add(99)
    replica.take(changes(held, BOOT + 1, 1))
    assert replica.lacks and replica.exact == 0
    replica.take(whole(held, BOOT + 1))
    assert not replica.lacks and replica.files == held[BOOT + 1]
