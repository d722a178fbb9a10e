"""Show what was read: stations, overlaps, covered area, files, and what was assumed or skipped."""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from ...topologies.demand.shot_noise import files_alive
from ...topologies.scenario import Scenario
from ...topologies.tables.findings import counted, percent, some
from ..options import add_flag, add_scenario, scenario_from

FORMAT = 1
_SKIPPED_SHOWN = 20


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    add_flag(parser, "--json", "print one JSON object, which lists every skipped row")
    add_scenario(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Read the scenario, and describe it."""
    scenario = scenario_from(arguments)
    facts = _facts(scenario)
    if arguments.json:
        print(json.dumps(facts, indent=2))
        return 0
    encoding = sys.stdout.encoding or "utf-8"
    for line in _summary(scenario, facts):
        # Names come from users' files: they must neither steer a terminal nor fail to print on it.
        shown = "".join(character if character.isprintable() else " " for character in line)
        print(shown.encode(encoding, errors="replace").decode(encoding))
    return 0


def _facts(scenario: Scenario) -> dict[str, Any]:
    network = scenario.network
    sites, regions = network.sites, network.regions
    neighbours = np.bincount(regions.pairs.ravel(), minlength=len(sites))
    return {
        "format": FORMAT,
        "stations": len(sites),
        "overlapping_pairs": len(regions.pairs),
        "covered_area": regions.covered_area,
        "coverage": network.coverage,
        "skipped_rows": len(network.skipped),
        "geographic": sites.geographic,
        "bbox": [float(end(axis)) for end in (np.min, np.max) for axis in (sites.x, sites.y)],
        "regions": len(regions),
        "mean_neighbours": float(neighbours.mean()),
        "most_neighbours": int(neighbours.max()),
        "isolated_stations": int((neighbours == 0).sum()),
        "mean_coverage": float((regions.depths * regions.shares).sum()),
        "users": None if network.users is None else len(network.users.x),
        "files": len(network.catalogue) if scenario.demand.fixed_files else None,
        "requests": _requests(scenario),
        "fingerprint": scenario.fingerprint,
        "notes": list(network.notes),
        "warnings": scenario.warnings,
        "skipped": [asdict(row) for row in network.skipped],
    }


def _requests(scenario: Scenario) -> dict[str, Any] | None:
    if not scenario.has_requests:
        return None
    facts = {"source": scenario.demand.source, "played": scenario.demand.count}
    log = scenario.network.log
    if log is None:
        return facts
    uncovered = None
    if log.places is not None:
        uncovered = int(np.array([not stations for stations in log.covering])[log.places].sum())
    return facts | {
        "count": len(log),
        "users": None if log.users is None else int(log.users.max()) + 1,
        "span": None if log.times is None else float(log.times[-1]),
        "uncovered": uncovered,
    }


def _summary(scenario: Scenario, facts: dict[str, Any]) -> Iterator[str]:
    network = scenario.network
    yield scenario.name
    for label, text in _overview(scenario, facts).items():
        yield f"  {label:<14}{text}"
    skipped = [f"{row.file}, {row.unit} {row.line}: {row.reason}" for row in network.skipped]
    if len(skipped) > _SKIPPED_SHOWN:
        skipped[_SKIPPED_SHOWN:] = [f"and {len(skipped) - _SKIPPED_SHOWN:,} more; --json lists all"]
    sections = {
        "Read and assumed": network.notes,
        "Skipped": skipped,
        "Warnings": scenario.warnings,
    }
    for title, lines in sections.items():
        if lines:
            yield from ("", title, *(f"  {line}" for line in lines))


def _overview(scenario: Scenario, facts: dict[str, Any]) -> dict[str, str]:
    sites = scenario.network.sites
    west, south, east, north = facts["bbox"]
    round_ones = [polygon is None for polygon in sites.polygons] if sites.polygons else slice(None)
    radii = sites.radius[round_ones]
    return {
        "Stations": f"{len(sites):,}: {some(sites.ids, 3)}",
        "Extent": (
            f"latitude {south:.5f} to {north:.5f}, longitude {west:.5f} to {east:.5f}"
            if sites.geographic
            else f"x {west:,.0f} to {east:,.0f} m, y {south:,.0f} to {north:,.0f} m"
        ),
        "Radius": f"{_span(radii, ',.7g')} m" if len(radii) else "none; all are polygons",
        "Capacity": _span(np.array(scenario.game.capacities), ","),
        "Overlaps": f"{counted(facts['overlapping_pairs'], 'pair')}, "
        + counted(facts["regions"], "region"),
        "Neighbours": f"{facts['mean_neighbours']:.1f} on average, {facts['most_neighbours']:,} at "
        f"most; {counted(facts['isolated_stations'], 'station')} with none",
        "Covered area": f"{facts['covered_area'] / 1e6:,.3f} km²",
        **_coverage(scenario),
        "Demand": _demand(scenario, facts),
        **_request_lines(scenario, facts["requests"]),
        "Files": _files(scenario),
        "Skipped rows": f"{facts['skipped_rows']:,}",
    }


def _demand(scenario: Scenario, facts: dict[str, Any]) -> str:
    log, reach = scenario.network.log, facts["mean_coverage"]
    where = "uniform" if facts["users"] is None else counted(facts["users"], "user point")
    if log is not None and log.places is not None:
        depths = np.array([len(stations) for stations in log.covering])[log.places]
        where, reach = "the log's positions", depths[depths > 0].mean()
    return f"{where}; a request reaches {reach:.1f} stations on average"


def _request_lines(scenario: Scenario, requests: dict[str, Any] | None) -> dict[str, str]:
    if requests is None:
        return {}
    demand = scenario.settings.demand
    text = f"generated by {requests['source']}"
    if demand.log is not None:
        part = "" if scenario.network.log_head is None else "the head of "
        text = f"{requests['count']:,} in {part}{demand.log.name}"
        if requests["users"] is not None:
            text += f", from {counted(requests['users'], 'user')}"
        text += (
            ", with no times" if requests["span"] is None else f", over {_time(requests['span'])}"
        )
    pace = (
        "on the log's clock" if demand.request_rate == "log" else f"at {demand.request_rate:,g}/s"
    )
    played = f"{counted(requests['played'], 'request')} {pace}, in {_time(scenario.demand.span)}"
    return {"Requests": text, "Played": played}


def _time(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.3g} s"


def _files(scenario: Scenario) -> str:
    demand, catalogue = scenario.settings.demand, scenario.game.catalogue
    if not scenario.demand.fixed_files:
        volume = demand.shot_life / files_alive(demand.shot_life, demand.shot_volume)
        return (
            f"ever new; on average one lives while {demand.shot_life:,} requests are made, and "
            f"draws {volume:,g} of them"
        )
    top = (f"{catalogue.label(file)} ({weight:.2%})" for file, weight in catalogue.head(4)[:4])
    sizes = "" if catalogue.sizes is None else f", sizes {_span(catalogue.sizes, ',.3g')}"
    return f"{len(catalogue):,}{sizes}; most popular: {some(top, 3)}"


def _coverage(scenario: Scenario) -> dict[str, str]:
    network, stations = scenario.network, scenario.settings.stations
    if network.coverage is None:
        return {}
    whole = "the service area" if network.users is None else "the users' weight"
    if network.users is not None and stations.area is not None:
        whole += " in the service area"
    return {"Coverage": f"{percent(network.coverage)} of {whole}"}


def _span(values: np.ndarray[Any, Any], style: str) -> str:
    low, high = values.min().item(), values.max().item()
    return f"{low:{style}}" if low == high else f"{low:{style}} to {high:{style}}"
