import csv
import json

import pytest
import shapely

from cachefleet.topologies.export import (
    spreadsheet_text,
    write_placements_csv,
    write_placements_geojson,
)
from support.inputs import as_geojson, network, save

SITES = "id,lat,lon,azimuth\n=1+1,-33.5,-70.25,90\nSüd,-33.501,-70.25,\ndead,-33.502,-70.25,\n"
PLACEMENTS = {"Süd": ['a,"b"'], "=1+1": ["@home", 7]}


@pytest.mark.parametrize("text", ["=A1", "+1", "-1", "@x", " =A1", "\tx"])
def test_formulas_become_text(text):
    assert spreadsheet_text(text) == "'" + text


def test_numbers_and_plain_text_stay_as_they_are():
    assert [spreadsheet_text(value) for value in (-1.5, 3, "a=b")] == ["-1.5", "3", "a=b"]


def test_csv_lists_live_stations_in_order_and_reads_back_as_a_site_list(tmp_path):
    path = tmp_path / "out.csv"
    write_placements_csv(path, network(save(tmp_path, SITES)), PLACEMENTS)
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    assert list(csv.reader(path.read_text("utf-8-sig").splitlines())) == [
        ["station", "lat", "lon", "file_1", "file_2"],
        ["'=1+1", "-33.5", "-70.25", "'@home", "7"],
        ["Süd", "-33.501", "-70.25", 'a,"b"', ""],
    ]
    assert network(path).sites.ids == ["=1+1", "Süd"]


def test_geojson_is_longitude_first_with_no_crs_member(tmp_path):
    path = tmp_path / "out.geojson"
    write_placements_geojson(path, network(save(tmp_path, SITES)), PLACEMENTS)
    written = json.loads(path.read_bytes())
    assert "crs" not in written
    first, _ = written["features"]
    assert first["geometry"] == {"type": "Point", "coordinates": [-70.25, -33.5]}
    expected = {"station": "=1+1", "files": ["@home", 7], "radius": 700}
    assert first["properties"] == expected | {"azimuth": 90, "beam_width": 120}


CLOCKWISE = as_geojson(("Polygon", [[[9, 48], [9, 48.01], [9.01, 48], [9, 48]]], {"id": "p"}))


@pytest.mark.parametrize("content", [SITES, "id,x,y\na,0,0\nb,50.5,20\n", CLOCKWISE])
def test_geojson_reads_back_as_the_same_network(tmp_path, content):
    path, before = tmp_path / "out.geojson", network(save(tmp_path, content))
    write_placements_geojson(path, before, {name: [1] for name in before.sites.ids})
    after = network(path)
    assert (after.digest, after.sites.geographic) == (before.digest, before.sites.geographic)
    for shape in shapely.from_geojson(path.read_bytes()).geoms:
        assert shape.geom_type == "Point" or shape.exterior.is_ccw
