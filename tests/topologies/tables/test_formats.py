import gzip
import os
import sys
from pathlib import Path

import pyproj
import pytest
import shapely

from cachefleet import load_scenario
from cachefleet.cli.main import main
from cachefleet.game.errors import InputError
from cachefleet.topologies.settings.file import write_scenario
from cachefleet.topologies.settings.inputs import StationSettings
from cachefleet.topologies.tables.formats.opening import open_table
from support.formats import as_kml, as_ods, as_parquet, as_xls, points_of, save_layer, zipped
from support.inputs import SITES, as_csv, as_workbook, network, said, save
from support.literal import real_data

UTM = "EPSG:25832"
COLUMNS = {name: cells for name, *cells in zip(*SITES, strict=True)}


def layer(path, crs="EPSG:4326", **options):
    return save_layer(path, *points_of(SITES, crs), crs, **options)


def zipped_shapefile(folder):
    layer(folder / "a.shp", UTM)
    parts = {f"Export/{part.name.upper()}": part.read_bytes() for part in folder.glob("a.*")}
    return zipped(parts | {"__MACOSX/Export/._A.SHP": "x", "README.txt": "x", "terms.pdf": "x"})


def geoparquet(_):
    columns, points = points_of(SITES, UTM)
    about = {"encoding": "WKB", "crs": pyproj.CRS(UTM).to_json_dict()}
    geo = {"primary_column": "shape", "columns": {"shape": about}}
    return as_parquet(columns | {"shape": shapely.to_wkb(points).tolist()}, geo)


WAYS = {
    "shapefile": lambda folder: layer(folder / "a.shp"),
    "projected shapefile": lambda folder: layer(folder / "a.shp", UTM),
    "shapefile in cp1252": lambda folder: layer(folder / "a.shp", encoding="cp1252"),
    "geopackage": lambda folder: layer(folder / "a.gpkg"),
    "projected geopackage": lambda folder: layer(folder / "a.gpkg", "EPSG:3857"),
    "kml": lambda _: as_kml(SITES),
    "kml from gdal": lambda folder: layer(folder / "a.kml", driver="KML"),
    "kmz": lambda _: zipped({"doc.kml": as_kml(SITES), "files/mast.dae": "x"}),
    "xls": lambda _: as_xls(SITES),
    "ods": lambda _: as_ods(SITES),
    "parquet": lambda _: as_parquet(COLUMNS),
    "gzipped parquet": lambda _: gzip.compress(as_parquet(COLUMNS)),
    "geoparquet": geoparquet,
    "zipped csv": lambda _: zipped({"data/sites.csv": as_csv(SITES), "LICENSE": "x"}),
    "zipped workbook": lambda _: zipped({"sites.xlsx": as_workbook(Sites=SITES)}),
    "zipped shapefile": zipped_shapefile,
    "double colons": lambda _: "".join("::".join(map(str, row)) + "\n" for row in SITES),
}


def saved(folder, way):
    content = WAYS[way](folder)
    return content if isinstance(content, Path) else save(folder, content, "sites")


def demand(path, **settings):
    return network(layout="grid", popularity=path, **settings)


def area(read):
    return read.regions.covered_area


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_every_format_gives_the_stations_and_area_of_the_csv(tmp_path, way):
    path = saved(tmp_path, way)
    read, plain = network(path), network(save(tmp_path, as_csv(SITES)))
    assert read.sites.ids == COLUMNS["id"]
    assert read.sites.x == pytest.approx(COLUMNS["lon"], abs=1e-9)
    assert read.sites.y == pytest.approx(COLUMNS["lat"], abs=1e-9)
    assert read.sites.radius.tolist() == COLUMNS["radius"]
    assert area(read) == pytest.approx(area(plain), rel=1e-7)
    assert not read.warnings
    scenario = load_scenario(path)
    assert list(scenario.game.capacities) == COLUMNS["capacity"]
    copy = write_scenario(scenario.settings, tmp_path / "copy")
    assert load_scenario(copy).fingerprint == scenario.fingerprint


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.kml"])
def test_polygons_keep_their_holes(tmp_path, name):
    ring = shapely.box(11.5, 48.1, 11.52, 48.12) - shapely.box(11.505, 48.105, 11.51, 48.11)
    path = save_layer(
        tmp_path / name, {"id": ["a"]}, [ring], driver="LIBKML" if "kml" in name else None
    )
    true = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.orient_polygons(ring))[0])
    assert area(network(path)) == pytest.approx(true, rel=1e-3)


def test_the_geometry_beats_attributes_that_look_like_coordinates(tmp_path):
    columns, points = points_of(SITES, UTM)
    path = save_layer(tmp_path / "a.shp", columns | {"x": [1] * 4, "y": [2] * 4}, points, UTM)
    assert network(path).sites.x == pytest.approx(COLUMNS["lon"])


def test_a_shapefile_with_parts_missing(tmp_path):
    path = layer(tmp_path / "a.shp", UTM)
    (tmp_path / "a.prj").unlink()
    with pytest.raises(InputError, match="--crs"):
        network(path)
    assert network(path, crs=UTM).sites.x == pytest.approx(COLUMNS["lon"])
    (tmp_path / "a.dbf").unlink()
    with pytest.raises(InputError, match=r"without its \.dbf"):
        network(path)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_shapefile_that_declares_no_encoding(tmp_path, encoding):
    path = layer(tmp_path / "a.shp", encoding=encoding)
    (tmp_path / "a.cpg").unlink()
    assert network(path).sites.ids == COLUMNS["id"]


def test_one_of_several_layers_must_be_named(tmp_path):
    path = layer(tmp_path / "a.gpkg", layer="built")
    point = [shapely.Point(11, 48)]
    save_layer(path, {"id": [41]}, point, layer="planned", layer_options={"FID": "id"})
    with pytest.raises(InputError, match="--sheet one of 'built', 'planned'"):
        network(path)
    assert network(path, sheet="Planned").sites.ids == ["41"]


def test_an_xls_file_keeps_leading_zeros_and_passes_over_hidden_sheets(tmp_path):
    import xlwt

    book = xlwt.Workbook()
    for title, name in (("Old", 1), ("New", 7)):
        sheet = book.add_sheet(title)
        sheet.visibility = int(title == "Old")
        for column, (head, value) in enumerate({"id": name, "x": 5, "y": 6}.items()):
            sheet.write(0, column, head)
            sheet.write(1, column, value, xlwt.easyxf(num_format_str="0000"))
    book.save(tmp_path / "a.xls")
    assert network(tmp_path / "a.xls").sites.ids == ["0007"]


def test_a_kml_folder_can_be_selected(tmp_path):
    assert network(save(tmp_path, as_kml(SITES)), where="folder=F3").sites.ids == ["104"]


def test_parquet_types_keep_their_values(tmp_path):
    import pyarrow

    columns = {
        "id": [2**60 + 1, None],
        "small": pyarrow.array([0.1, float("nan")], "float32"),
        "time": pyarrow.array([10**9 + 1, None], pyarrow.timestamp("ns")),
        "tags": [{"name": "a"}, None],
    }
    table = open_table(save(tmp_path, as_parquet(columns)), len, StationSettings())
    assert table.header == ["id", "small", "time", "tags.name"]
    assert table.sample == [[str(2**60 + 1), "0.1", "1970-01-01 00:00:01.000000001", "a"], [""] * 4]


@pytest.mark.parametrize(("way", "library"), [("shapefile", "pyogrio"), ("parquet", "pyarrow")])
def test_a_missing_reader_names_the_extra(tmp_path, monkeypatch, way, library):
    path = saved(tmp_path, way)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=r"cachefleet\[formats\]"):
        network(path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("way", "added"),
    [
        ("ods", set()),
        ("parquet", {"pyarrow"}),
        ("projected shapefile", {"pyogrio", "packaging"}),
        ("zipped shapefile", {"pyogrio", "packaging"}),
    ],
)
def test_a_compose_project_has_the_files_and_readers_that_it_needs(tmp_path, way, added):
    def pins(path):
        return {line.split()[0] for line in path.read_text().splitlines() if "==" in line}

    checkout, requirements = Path(__file__).parents[3], "cli/compose/templates/requirements.txt"
    assert main(["compose", str(saved(tmp_path, way)), "--out", str(tmp_path / "fleet")]) == 0
    needed = pins(tmp_path / "fleet/app" / requirements)
    assert {pin.split("==")[0] for pin in needed - pins(checkout / requirements)} == added
    assert needed <= pins(checkout / "constraints.txt")
    services = (tmp_path / "fleet/docker-compose.yml").read_text()
    assert ("-pyogrio}" in services) == ("pyogrio" in added)
    assert list(load_scenario(tmp_path / "fleet/scenario/scenario.toml").ids) == COLUMNS["id"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/fd")
def test_a_pipe_is_read_once_and_serves_every_later_use(tmp_path):
    for rows in (SITES, SITES[:3]):  # the second pipe is given the first one's number
        reading, writing = os.pipe()
        os.write(writing, gzip.compress(as_csv(rows).encode()))
        os.close(writing)
        scenario = load_scenario(f"/dev/fd/{reading}")
        changed = scenario.with_settings(radius=300)
        os.close(reading)
        copy = load_scenario(write_scenario(changed.settings, tmp_path))
        assert list(copy.ids) == list(changed.ids) == [row[0] for row in rows[1:]]


def test_double_colons_part_ratings(tmp_path):
    path = save(tmp_path, "1::07::5::99\n1::Up, again::3::99\n2::07::4::99\n")
    catalogue = demand(path, popularity_columns="name=2,count=").catalogue
    assert list(catalogue.names) == ["07", "Up, again"]
    assert catalogue.weights == pytest.approx([2 / 3, 1 / 3])


@pytest.mark.slow
def test_real_ratings():
    path = real_data("movietweetings.dat")
    films = {line.split("::")[1] for line in path.read_text().splitlines()}
    assert set(demand(path, popularity_columns="name=2,count=").catalogue.names) == films


@pytest.mark.parametrize("names", [("std::map", "std::set"), ("fe80::1", "2001:db8::2")])
def test_double_colons_within_names_stay(tmp_path, names):
    path = save(tmp_path, "\n".join([*names, names[0]]))
    assert tuple(demand(path).catalogue.names) == names


def test_a_web_log_gives_every_column_but_no_sizes(tmp_path):
    path = save(
        tmp_path,
        '192.0.2.1 - ann [01/Mar/2024:10:00:01 -0400] "GET /a HTTP/1.1" 200 5000 "-" "x"\n'
        'site:80 192.0.2.2 - - [02/Dec/2024:10:00:02 +0000] "GET /a HTTP/1.1" 304 -\n'
        '192.0.2.2 - - [02/Dec/2024:10:00:03 +0000] "GET /b HTTP/1.1" 200 70\n',
    )
    table = open_table(path, len, StationSettings())
    assert table.header == ["url", "client", "time", "method", "status", "response_bytes"]
    assert table.sample[:2] == [
        ["/a", "192.0.2.1", "2024-03-01T10:00:01-04:00", "GET", "200", "5000"],
        ["/a", "192.0.2.2", "2024-12-02T10:00:02+00:00", "GET", "304", ""],
    ]
    read = demand(path)
    assert read.catalogue.sizes is None
    assert read.catalogue.weights == pytest.approx([2 / 3, 1 / 3])
    assert "names from url" in said(read)
    sizes = demand(path, popularity_columns="size=response_bytes").catalogue.sizes
    assert sizes[0] / sizes[1] == pytest.approx(5000 / 70)


@pytest.mark.parametrize(
    ("written", "problem"),
    [
        ('"1"', None),
        ("1.0", None),
        ('"2"', "upgrade"),
        ('"csv"', "format = 1"),
        ("0", "format = 1"),
    ],
)
def test_a_scenarios_format_however_it_is_written(tmp_path, written, problem):
    path = save(tmp_path, f'format = {written}\n[stations]\nlayout = "grid"\n', "a.toml")
    if problem is None:
        assert load_scenario(path).settings.format == 1
    else:
        with pytest.raises(InputError, match=problem):
            load_scenario(path)
