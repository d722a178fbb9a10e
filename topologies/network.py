"""From the [stations], [catalogue] and [demand] tables to sites, regions, files and a log."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..game.catalogue import Catalogue
from ..game.errors import InputError
from ..game.regions import Regions
from .demand.log import RequestLog
from .demand.readers.popularity import build_catalogue
from .demand.readers.requests import placed, read_requests
from .digest import Digest
from .geometry.coverage import cover, places_of, uncovered_users
from .geometry.service_area import area_size, users_inside
from .layouts import generate
from .readers.influence import costly_radii, dominant_stations
from .readers.reference_systems import ReferenceSystem
from .readers.selection import merge_masts
from .readers.site_list import read_sites
from .readers.users import read_area, read_users
from .settings.demand import DemandSettings
from .settings.effects import site_list_warnings
from .settings.inputs import DEFAULT_RADIUS, CatalogueSettings, StationSettings
from .settings.spelling import option_name
from .sites import Sites, Users
from .tables.findings import Doubt, Findings, SkippedRow, percent

Choice = Callable[[Sites], Sequence[int]]
"""Picks the stations that this process plays, as soon as the sites are read."""

_SITE_LIST_ONLY = (
    *("max_radius", "beam_width", "crs", "columns", "sheet"),
    *("where", "bbox", "near", "within", "nearest", "merge_within"),
)


@dataclass(frozen=True, eq=False)
class Network:
    """What was read, and the regions that follow from it.

    `digest` is equal for equal inputs on any machine, however the files were saved. `notes`,
    `warnings` and `skipped` gather those of every input.
    """

    sites: Sites
    regions: Regions
    catalogue: Catalogue
    digest: str
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    skipped: Sequence[SkippedRow] = ()
    users: Users | None = None
    log: RequestLog | None = None
    """The requests, if they come from a log. `catalogue` is then the log's."""
    coverage: float | None = None
    """The share of the users' weight, or else of the service area, that some station covers.

    With both, only the users inside the service area count. With neither, it is None.
    """
    played: Sequence[int] | None = None
    """The stations that a `Choice` picked. Then `regions` serves only for their neighbourhoods."""

    @property
    def log_head(self) -> int | None:
        """How many lines or records of the log were read, if not all were."""
        return None if self.log is None else self.log.head


def build_network(
    stations: StationSettings,
    catalogue: CatalogueSettings,
    demand: DemandSettings | None = None,
    choose: Choice | None = None,
) -> Network:
    """Read or generate everything that the tables describe."""
    findings = Findings()
    sites, system = _sites(stations, findings)
    digest = Digest(sites.geographic)
    # Before merging, as the corners of a union of sectors depend on the version of GEOS.
    digest.add_sites(sites)
    if stations.merge_within is not None:
        sites = merge_masts(sites, stations.merge_within, findings)
        digest.add("merged", (float(stations.merge_within), list(sites.ids)))
    sites = replace(
        sites,
        notes=tuple(findings.notes),
        warnings=tuple(findings.warnings),
        skipped=tuple(findings.skipped),
    )
    area = users = None
    if stations.area is not None:
        area = read_area(stations.area, stations, sites, system, findings)
        digest.add_polygon("area", area)
    if stations.users is not None:
        users = read_users(stations.users, stations, sites, system, findings)
        digest.add_users(users)
    elif stations.user_columns:
        raise InputError(
            "--user-columns describes a table of users; add --users", about="--user-columns"
        )
    log = origins = None
    path = None if demand is None else demand.log
    if demand is not None and path is not None:
        log, origins = read_requests(path, demand, catalogue, stations, sites, system, findings)
        files = log.catalogue
    else:
        files = build_catalogue(catalogue, stations, findings)
        digest.add_catalogue(files, catalogue)
    for warning in costly_radii(sites, area, stations):
        findings.warn(warning, Doubt.GEOMETRY)
        # The findings are shown only after the work, which may take minutes or all the memory.
        logging.getLogger(__name__).warning("Before a long wait: %s", warning)
    played = None if choose is None else choose(sites)
    marked = None if played is None else np.isin(np.arange(len(sites)), played)
    try:
        regions = cover(sites, area, users, marked)
    except InputError as error:
        # Degrees taken for metres pile all stations on one spot, and that is what needs mending.
        causes = findings.doubts.get(Doubt.GEOMETRY, [])
        raise InputError(". ".join([str(error).rstrip("."), *causes])) from None
    if len(sites.ids) > 1 and not len(regions.pairs):
        findings.warnings.append(
            "no two stations overlap, so none can cooperate; radii are in metres"
        )
    if regions.played is None:
        findings.warnings.extend(dominant_stations(sites, regions, stations))
    if log is not None:
        if origins is not None and path is not None:
            log = placed(log, *places_of(sites, origins, regions.pairs, area), path, findings)
        digest.add_log(log)
    coverage = None
    if users is not None:
        coverage = _covered_demand(sites, users, area, findings)
    elif area is not None:
        coverage = min(1.0, regions.covered_area / area_size(sites, area))
    return Network(
        sites=sites,
        regions=regions,
        catalogue=files,
        digest=str(digest),
        notes=tuple(findings.notes),
        warnings=tuple(findings.warnings),
        skipped=tuple(findings.skipped),
        users=users,
        log=log,
        coverage=coverage,
        played=played,
    )


def _covered_demand(sites: Sites, users: Users, area: Any | None, findings: Findings) -> float:
    """Return the covered share of the weight of the users who are meant to be served."""
    weights = users.weight / users.weight.max()
    covered = ~uncovered_users(sites, users, area)
    served = np.ones(len(weights), dtype=np.bool_)
    if area is not None:
        served = covered | users_inside(sites, area, users)
    if not served.all():
        findings.warnings.append(
            f"{(~served).sum():,} of {len(served):,} users, with "
            f"{percent(weights[~served].sum() / weights.sum())} of the weight, are outside the "
            "service area, and count neither as demand nor in the coverage"
        )
    share = float(weights[covered].sum() / weights[served].sum())
    if (outside := served & ~covered).any():
        findings.warnings.append(
            f"{outside.sum():,} of {served.sum():,} users, with {percent(1 - share)} of the "
            "demand, are outside the coverage; hit probabilities are for the others"
        )
    return share


def _sites(stations: StationSettings, findings: Findings) -> tuple[Sites, ReferenceSystem | None]:
    if stations.layout is None:
        if stations.file is None:
            raise InputError(
                'There are no stations. Under [stations], give file = "sites.csv" or a layout'
            )
        findings.warnings += site_list_warnings(stations)
        return read_sites(stations.file, stations, findings)
    for name in _SITE_LIST_ONLY:
        if getattr(stations, name) not in (None, ()):
            option = option_name(name)
            raise InputError(
                f"{option} applies to a site list, not to a layout; leave it out", about=option
            )
    if stations.file is not None:
        findings.warnings.append(f"{stations.file.name} is not read, as a layout is set too")
    sites = generate(
        stations.layout,
        stations.count,
        stations.radius or DEFAULT_RADIUS,
        density=stations.density,
        spacing=stations.spacing,
        seed=stations.layout_seed,
    )
    findings.notes.extend(sites.notes)
    findings.warnings.extend(sites.warnings)
    return sites, None
