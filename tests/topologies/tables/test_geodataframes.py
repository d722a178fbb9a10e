"""A GeoDataFrame must give what its GeoPackage gives."""

import geopandas
import pytest
import shapely

from cachefleet import load_scenario
from cachefleet.topologies.settings.file import write_scenario

LON, LAT = [11.57, 11.58, 11.59], [48.13, 48.14, 48.13]
SITES = {"lon": LON, "lat": LAT}


def frame(shapes, quirk):
    made = geopandas.GeoDataFrame({"file": list("aba")}, geometry=shapes, crs=4326).to_crs(3857)
    if quirk == "x and y":
        return made.assign(x=made.centroid.x, y=made.centroid.y)
    made = made.rename_geometry("footprint")
    made["geometry"] = made.translate(5000, 0).to_crs(25832)
    return made


def points():
    return shapely.points(LON, LAT)


@pytest.mark.slow
@pytest.mark.parametrize("quirk", ["x and y", "another geometry"])
@pytest.mark.parametrize("setting", ["file", "users", "area", "requests"])
def test_every_input(tmp_path, setting, quirk):
    made = frame(shapely.buffer(points(), 0.004) if setting == "area" else points(), quirk)
    alone = made.drop(columns="geometry") if quirk == "another geometry" else made
    alone.to_file(tmp_path / "a.gpkg")
    made.to_parquet(tmp_path / "a.parquet")
    expected, *others = (
        load_scenario(given) if setting == "file" else load_scenario(SITES, **{setting: given})
        for given in (tmp_path / "a.gpkg", tmp_path / "a.parquet", made)
    )
    others.append(load_scenario(write_scenario(others[-1].settings, tmp_path / "record")))
    for scenario in others:
        assert scenario.network.digest == expected.network.digest
        assert scenario.network.sites.x == pytest.approx(LON)
        assert scenario.network.sites.y == pytest.approx(LAT)


def test_users_in_plain_metres_are_in_the_frames_system():
    made = frame(points(), "x and y")
    assert load_scenario(made, users={"x": made.x, "y": made.y}).network.coverage == 1


def test_another_geometry_can_be_named():
    sites = load_scenario(frame(points(), "another"), columns="geometry=geometry").network.sites
    assert sites.x == pytest.approx([lon + 0.0449158 for lon in LON])


def test_polygons_stay_in_place_beside_named_degrees():
    made = frame(shapely.buffer(points(), 0.004), "x and y").assign(**SITES)
    read = load_scenario(made, columns="lat=lat,lon=lon").network
    assert [polygon.centroid.x for polygon in read.sites.polygons] == pytest.approx(LON)
    assert not read.skipped and "far from" not in " ".join(read.warnings)


def test_with_no_system_it_is_in_metres():
    shapes = {"geometry": shapely.points([1, 2], [0, 0]), "at": shapely.points([0, 500], [0, 0])}
    sites = load_scenario(geopandas.GeoDataFrame(shapes, geometry="at")).network.sites
    assert not sites.geographic and sites.x.tolist() == [0, 500]


@pytest.mark.parametrize("setting", ["file", "users", "area"])
def test_a_geoseries_is_a_frame_of_one_column(setting):
    shapes = shapely.buffer(points(), 0.004) if setting == "area" else points()
    series = geopandas.GeoSeries(shapes, crs=4326, name="where").to_crs(3857)
    one, other = (
        load_scenario(given) if setting == "file" else load_scenario(SITES, **{setting: given})
        for given in (series, geopandas.GeoDataFrame(geometry=series.rename("geometry")))
    )
    assert one.network.digest == other.network.digest
    assert one.network.sites.x == pytest.approx(LON)
