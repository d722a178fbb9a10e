"""Random small scenarios that can be told in other words: other names, units or speeds."""

from random import Random

from cachefleet import simulate

TOLD_RULES = ("robr", "robr", "rrbr", "ssa", "dsa", "meanfield")
SERVING_RULES = (
    "robr",
    "online",
    "multi-lru-one",
    "multi-lru-all",
    "qlru-lazy",
    "2lru-lazy",
    "sieve-lazy",
    "robr",
    "silent",
)
TIMES = (
    "converged_at",
    "elapsed",
    "time_limit",
    "time_to_99",
    "detection_lag",
    "mean_age",
    "max_age",
    "mean_delay",
)


def case(seed, station="s{}".format, file="f{}".format, unit=None, speed=1):
    """Return the sites and settings of a scenario, of which the arguments change only the words.

    With a `unit`, files have sizes, in bytes. Every cache then holds 2,100 bytes.
    """
    random = Random(seed)
    pick, count, files = random.choice, random.randint(3, 6), 20
    names = [station(number) for number in range(count)]
    sites = {"id": names} | {axis: [random.uniform(0, 900) for _ in names] for axis in "xy"}
    counts = [random.randint(1, 40) ** 2 for _ in range(files)]
    # Round sizes often fill a cache to the byte, where rounding would show.
    sizes = [pick([84, 300, 420, 700, 1050, random.randint(200, 1500)]) for _ in range(files)]
    delay, capacity, serving = pick([0, 0.3, 2, 6]), random.randint(1, 3), seed % 3 == 2
    spread = pick(["{}", "exp:{}", "uniform:0,{}"]) if delay else "{}"
    rules = SERVING_RULES if serving else TOLD_RULES
    settings = {
        "radius": 600,
        "capacity": capacity,
        "rule": rules[seed // 3 % len(rules)],
        "guard": pick(["none", "none", "backoff", "lock"]),
        "clock": pick(["exponential", "exponential", "periodic", "lockstep"]),
        "anneal_wakes": 8,
        "wake": 1 / speed,
        "heartbeat": max(5, 3 * delay) / speed,
        "delay": spread.format(delay / speed),
        "loss": pick([0, 0, 0.2]),
        "duplicate": pick([0, 0.2]),
        "fifo": pick([False, False, True]),
        "seed": seed,
    }
    asked = random.choices(range(files), counts, k=300) if serving else range(files)
    table = {"file": [file(number) for number in asked]}
    if unit:
        table["size"] = [sizes[number] for number in asked]
        settings |= {"size_unit": unit, "capacity": 2100 // unit}
    if serving:
        settings |= {"requests": table, "request_rate": 16 * speed}
    else:
        settings["popularity"] = table | {"count": counts}
    if pick([False, False, True]):
        settings["events"] = [
            {"at": 3 / speed, "fail": names[0]},
            {"at": 9 / speed, "recover": names[0]},
        ]
    return sites, settings


def outcome(sites, settings, speed=1, **changes):
    """Return a run's result in terms that no name, unit or speed changes."""
    result = simulate(sites, **settings | changes)
    row = result.rows()[0]
    row |= {name: row[name] and row[name] * speed for name in TIMES}
    # A reason has names in it, and a message has times and a fingerprint.
    del row["reason"], row["bytes"]
    if result.status == "completed":  # its limit only leaves a real fleet time to start
        del row["time_limit"]
    listed = list(dict.fromkeys((settings.get("popularity") or settings["requests"])["file"]))
    for number, name in enumerate(sites["id"]):
        row[f"station {number}"] = str(sorted(map(listed.index, result.placements.get(name, ()))))
    return row
