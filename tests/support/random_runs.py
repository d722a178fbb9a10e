"""Random small networks under random faults, played on well past every verdict."""

from random import Random

from cachefleet import load_scenario
from cachefleet.coordinator.events import Converged, Due, Moved
from cachefleet.runtime.engine import Engine
from support import literal


def random_scenario(seed):
    random = Random(seed)
    pick, count = random.choice, random.randint(2, 8)
    names = [f"s{number:02}" for number in range(1, count + 1)]
    mean = pick([0.05, 0.5, 3, 20])
    delays = [
        0,
        mean,
        f"exp:{mean}",
        f"uniform:0,{2 * mean}",
        f"lognormal:{mean},1.5",
        f"pareto:{mean},1.3",
    ]
    events, down, at = [], set(), 0.0
    for _ in range(pick([0, 0, 1, 3, 5])):
        at += random.expovariate(1) * pick([0.2, mean, 10 + 10 * mean])
        name = pick(names)
        flip = {"recover" if name in down else "fail": name}
        others = [
            {"promote": random.randint(1, 12)},
            {"zipf": pick([0, 0.5, 2])},
            {"delay": pick(delays)},
        ]
        event = pick([flip, flip, pick(others)])
        down ^= {name} if event is flip else set()
        events.append({"at": at, **event})
    start = random.uniform(0, 5)
    cut = {
        "stations": random.sample(names, count // 2),
        "start": start,
        "end": start + 1 + 5 * mean,
    }
    return load_scenario(
        "town",
        layout=pick(["poisson", "poisson", "clustered", "grid", "hex"]),
        count=count,
        density=pick([1, 3, 20]),
        layout_seed=seed,
        files=pick([12, 40]),
        zipf=pick([0, 0.6, 1, 1.5]),
        capacity=random.randint(1, 4),
        epsilon=pick([0, 0, 0, 1e-3]),
        rule=pick(["robr"] * 6 + ["rrbr", "rrbr", "ssa", "dsa", "meanfield"]),
        anneal_wakes=5,
        guard=pick(["none", "backoff", "lock"]),
        clock=pick(["exponential", "exponential", "periodic", "lockstep"]),
        wakes={pick(names): pick([0.2, 1, 8])},
        delay=pick(delays),
        coordinator_delay=pick([0, pick(delays)]),
        delay_per_km=pick([0, 0, mean]),
        links=pick([[], [{"station": pick(names), "delay": 10 * mean}]]),
        loss=pick([0, 0, 0.1, 0.4]),
        duplicate=pick([0, 0.3]),
        fifo=pick([False, True]),
        partition=pick([[], [], [cut]]),
        events=events,
        size_variance=pick([0, 0, 0.3, 3]),
        seed=seed,
        time_limit=at + 150 + 60 * mean,
    )


def audit(scenario, prepare=lambda engine: None):
    """Return how many verdicts a run gave, and what was wrong with any of them."""
    shares = literal.shares_of(scenario.game.regions)
    sizes = scenario.game.catalogue.sizes
    sizes = None if sizes is None else sizes.tolist()
    verdicts, faults, state = [], [], {"promised": False, "catalogue": scenario.game.catalogue}

    def listen(event):
        if isinstance(event, Due):
            state.update(promised=False, catalogue=scenario.timeline[event.era - 1].catalogue)
        elif isinstance(event, Moved) and state["promised"]:
            faults.append(f"{event.station} moved at {event.t}, after the verdict")
        elif isinstance(event, Converged):
            state["promised"] = True
            verdicts.append(event.t)
            held = [station.view.own.files if station else () for station in engine.stations]
            weights = state["catalogue"].weights.tolist()
            if abs(literal.hit_probability(shares, weights, held) - event.hit) > 1e-10:
                faults.append(f"wrong hit probability at {event.t}")
            for number, capacity in enumerate(scenario.game.capacities):
                gain = literal.best_gain(shares, weights, held, number, capacity, sizes)
                if engine.stations[number] and gain > scenario.game.epsilon + event.gap + 1e-11:
                    faults.append(f"station {number} could gain {gain} at {event.t}")

    engine = Engine(scenario, [listen])
    prepare(engine)
    engine.run()
    if verdicts:
        engine.advance(engine.now + 20 * scenario.heartbeat, to_verdict=False)
    return len(verdicts), faults
