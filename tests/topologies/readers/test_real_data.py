"""Other people's published files, which are not part of the repository."""

import csv

import numpy as np
import pyproj
import pytest

import cachefleet
from cachefleet.topologies.readers.site_list import read_sites
from cachefleet.topologies.settings.inputs import StationSettings
from cachefleet.topologies.tables.findings import Findings
from support.inputs import network, said
from support.literal import real_data, zipf

pytestmark = pytest.mark.slow

GEOD = pyproj.Geod(ellps="WGS84")


@pytest.mark.parametrize(
    ("name", "settings", "stations", "remark"),
    [
        ("berlin-sites.json", {}, 1354, "ids from fID"),
        ("berlin-sites.json", {"near": "52.512,13.326", "within": "1km"}, 44, "--near keeps 44"),
        ("berlin-tu-62.csv", {}, 62, "share 61 positions"),
        ("melbourne-cbd-sites.csv", {"radius": 150}, 125, "ids from SITE_ID"),
        ("opencellid-header.csv", {}, 99, "radius from range"),
        ("opencellid-no-header.csv", {}, 6710, "OpenCelliD"),
        ("sussex-sectors.csv", {}, 1006, "assumed 120°"),
        ("cambridge-sites.csv", {}, 1368, "share 538 positions"),
        ("cambridge-sites.csv", {"crs": "EPSG:27700"}, 1368, "British National Grid"),
        ("france-5g-trials.csv", {}, 138, "3 stations far from the rest"),
    ],
)
def test_every_site_list_loads(name, settings, stations, remark):
    read = network(real_data(name), **settings)
    assert (len(read.sites), len(set(read.sites.ids)), len(read.skipped)) == (stations, stations, 0)
    assert read.sites.geographic
    assert remark in said(read)


@pytest.mark.parametrize("crs", [None, "EPSG:2154"])
def test_france_has_one_unusable_row(crs):
    findings = Findings()
    sites, _ = read_sites(real_data("france-sites.csv"), StationSettings(crs=crs), findings)
    assert (len(sites), sites.geographic) == (77_147, crs is not None)
    assert [row.line for row in findings.skipped] == [77_149]


@pytest.mark.parametrize(
    ("name", "columns", "files"),
    [
        ("goodbooks-popularity.csv", (), 10_000),
        ("nasa-1995-08-01.tsv", (), 2_088),
        ("movietweetings.dat", "name=2,count=", 10_506),
    ],
)
def test_every_popularity_file_keeps_all_its_files(name, columns, files):
    read = network(layout="grid", count=1, popularity=real_data(name), popularity_columns=columns)
    assert (len(read.catalogue), len(read.skipped)) == (files, 0)


def rows_of(name):
    with real_data(name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def hits(covering, placements, weights):
    """Return each point's hit probability, given the ids of the stations that cover it."""
    held = ({file for name in names for file in placements[name]} for names in covering)
    return np.array([sum(weights[file] for file in files) for files in held])


def test_melbourne_with_users_and_books_agrees_with_asking_every_user():
    result = cachefleet.simulate(
        real_data("melbourne-cbd-sites.csv"),
        radius=150,
        users=real_data("melbourne-cbd-users.csv"),
        popularity=real_data("goodbooks-popularity.csv"),
    )
    assert result.status == "converged"
    sites, books = rows_of("melbourne-cbd-sites.csv"), rows_of("goodbooks-popularity.csv")
    total = column(books, "ratings_count").sum()
    # Of the books that share a title, the first in the file keeps it.
    weights = {book["title"].strip(): int(book["ratings_count"]) / total for book in books[::-1]}
    lon, lat, covering = column(sites, "LONGITUDE"), column(sites, "LATITUDE"), []
    for user in rows_of("melbourne-cbd-users.csv"):
        at = (np.full(len(sites), float(user[axis])) for axis in ("Longitude", "Latitude"))
        reached = np.flatnonzero(GEOD.inv(lon, lat, *at)[2] <= 150)
        if len(reached):
            covering.append([sites[site]["SITE_ID"] for site in reached])
    expected = hits(covering, result.placements, weights).mean()
    assert result.hit_probability == pytest.approx(expected, rel=1e-9)


def test_sussex_sectors_agree_with_point_sampling():
    result = cachefleet.simulate(real_data("sussex-sectors.csv"))
    assert result.status == "converged"
    cells, random, count = rows_of("sussex-sectors.csv"), np.random.default_rng(0), 60_000
    lon, lat, facing = (column(cells, name) for name in ("Longitude", "Latitude", "Azimuth"))
    # Points are uniform in a random sector; weighing each by 1/depth makes them uniform overall.
    own = random.integers(len(cells), size=count)
    heading = facing[own] + random.uniform(-60, 60, count)
    x, y, _ = GEOD.fwd(lon[own], lat[own], heading, 700 * np.sqrt(random.random(count)))
    covering = [[] for _ in range(count)]
    for cell, row in enumerate(cells):
        close = np.flatnonzero((abs(x - lon[cell]) < 0.011) & (abs(y - lat[cell]) < 0.007))
        mast = (np.full(len(close), axis[cell]) for axis in (lon, lat))
        bearing, _, metres = GEOD.inv(*mast, x[close], y[close])
        for point in close[
            (metres <= 700) & (abs((bearing - facing[cell] + 180) % 360 - 180) <= 60)
        ]:
            covering[point].append(row["ECellID"])
    share = 1 / np.array([len(names) for names in covering])
    sampled = hits(covering, result.placements, dict(enumerate(zipf(200), 1)))
    estimate = np.average(sampled, weights=share)
    error = np.linalg.norm(share * (sampled - estimate)) / share.sum()
    assert error < 0.001
    assert result.hit_probability == pytest.approx(estimate, abs=4 * error)
