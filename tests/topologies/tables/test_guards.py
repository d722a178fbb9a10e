"""A file never has another path or the network opened, and never takes unbounded memory."""

import json
import socket
import sqlite3
import struct
from contextlib import closing

import pytest

from cachefleet.game.errors import InputError
from cachefleet.topologies.tables import text
from cachefleet.topologies.tables.formats import json_tables
from support.formats import as_kml, as_ods, as_parquet, as_xls, points_of, save_layer, zipped
from support.inputs import SITES, as_csv, as_geojson, as_objects, as_workbook, network, save

IDS = [row[0] for row in SITES[1:]]


@pytest.fixture
def address():
    """The address of our own server, to which nobody may connect."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        yield f"http://127.0.0.1:{server.getsockname()[1]}/a"
        with pytest.raises(BlockingIOError):
            server.accept()


def refused(path, cause, **settings):
    with pytest.raises(InputError, match=cause):
        network(path, **settings)


def geopackage(folder, script):
    path = save_layer(folder / "a.gpkg", *points_of(SITES), layer="sites")
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)
    return path


@pytest.mark.parametrize("name", ["a.vrt", "a.shp", "a.gpkg", "a.kml"])
def test_a_virtual_layer_is_not_followed_under_any_name(tmp_path, name):
    source = f"<SrcDataSource>{save(tmp_path, as_csv(SITES))}</SrcDataSource>"
    layer = f'<OGRVRTDataSource><OGRVRTLayer name="input">{source}</OGRVRTLayer></OGRVRTDataSource>'
    refused(save(tmp_path, layer, name), "not a table")
    refused(save(tmp_path, zipped({name: layer}), "a.zip"), "not a table")


def test_gdals_own_paths_are_no_files(tmp_path):
    refused(f"/vsizip/{save(tmp_path, zipped({'a.csv': as_csv(SITES)}), 'a.zip')}/a.csv", "no such")


@pytest.mark.slow
def test_kml_links_are_not_followed(tmp_path, address):
    link = f"<NetworkLink><Link><href>{address}</href></Link></NetworkLink>"
    refused(save(tmp_path, as_kml(SITES, link)), "1 NetworkLink")
    styled = as_kml(SITES).replace("<Point>", f"<styleUrl>{address}#s</styleUrl><Point>")
    typed = styled.replace("<kml", f'<!DOCTYPE kml SYSTEM "{address}"><kml')
    assert network(save(tmp_path, typed)).sites.ids == IDS


def test_xml_entities_are_refused(tmp_path):
    entity = f'<!DOCTYPE a [<!ENTITY e SYSTEM "{save(tmp_path, "ours", "other").as_uri()}">]>'
    kml = as_kml(SITES).replace("<kml", entity + "<kml").replace("007", "&e;")
    workbook = zipped({"xl/workbook.xml": (entity + "<a>&e;</a>").encode("utf-16")})
    for content in (kml, kml.encode("utf-16"), as_ods(SITES, prologue=entity), workbook):
        refused(save(tmp_path, content), "XML entities")


def test_a_members_name_is_not_a_path(tmp_path):
    outside = tmp_path / "outside.csv"
    for name in (str(outside), "../outside.csv"):
        (folder := tmp_path / "in").mkdir(exist_ok=True)
        assert network(save(folder, zipped({name: as_csv(SITES)}))).sites.ids == IDS
        assert not outside.exists()


def test_a_geopackage_view_is_never_run(tmp_path):
    path = geopackage(
        tmp_path,
        "CREATE VIEW seen AS SELECT * FROM sites;"
        "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('seen', 'features');",
    )
    refused(path, "is a view", sheet="seen")
    assert network(path, sheet="sites").sites.ids == IDS


def test_a_geopackage_virtual_table_is_never_opened(tmp_path):
    sql = f"CREATE VIRTUAL TABLE far USING VirtualOGR(''{save(tmp_path, as_csv(SITES))}'')"
    path = geopackage(
        tmp_path,
        "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('far', 'attributes');"
        "PRAGMA writable_schema = ON;"
        f"INSERT INTO sqlite_master VALUES ('table', 'far', 'far', 0, '{sql}');",
    )
    refused(path, "virtual table", sheet="far")


def test_a_geopackage_with_a_computed_column_or_unsaved_edits_is_refused(tmp_path):
    path = geopackage(tmp_path, "ALTER TABLE sites ADD COLUMN twice AS (2 * radius)")
    refused(path, "computed column")
    save(tmp_path, "edits", "a.gpkg-wal")
    refused(path, "close the program")


def test_a_coordinate_system_may_not_name_a_file(tmp_path):
    system = f"+proj=longlat +ellps=bessel +nadgrids={tmp_path}/grid.gsb"
    refused(save(tmp_path, as_geojson(("Point", [11, 48], {}), crs=system)), "another file")
    path = save_layer(tmp_path / "a.shp", *points_of(SITES))
    prj = path.with_suffix(".prj")
    prj.write_text(f'{prj.read_text()[:-1]},EXTENSION["PROJ4","{system}"]]')
    refused(path, "another file")
    update = f"UPDATE gpkg_spatial_ref_sys SET definition = '{prj.read_text()}'"
    refused(geopackage(tmp_path, update), "another file")


@pytest.mark.parametrize(
    "make",
    [lambda r: json.dumps(as_objects(r)), lambda r: as_workbook(A=r), as_ods, as_xls, as_kml],
)
def test_an_oversized_document_is_refused(tmp_path, monkeypatch, make):
    monkeypatch.setattr(text, "MAX_DOCUMENT_BYTES", 200)
    refused(save(tmp_path, make(SITES)), "limit of .* save it as CSV")


def test_json_with_too_many_values_is_refused_before_its_error_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(json_tables, "MAX_VALUES", 100)
    refused(save(tmp_path, "[" + "[]," * 100 + "?"), "limit of 100 values")


def test_a_zip_bomb_is_refused_whatever_size_it_declares(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2**16)
    data = bytearray(zipped({"a.csv": "1,2\n" * 2**18}))
    refused(save(tmp_path, bytes(data)), "limit of")
    struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, 100)
    refused(save(tmp_path, bytes(data)), "damaged zip")


def test_repeated_parquet_values_count_in_full(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2**16)
    refused(save(tmp_path, as_parquet({"name": ["a" * 1000] * 1000})), "limit of")


def test_ods_repeats_are_counted_unless_they_are_empty(tmp_path):
    def repeated(cell):
        row = '<table:table-row table:number-rows-repeated="1000000">'
        cells = f'<table:table-cell table:number-columns-repeated="1000" {cell}/>'
        return save(tmp_path, as_ods(SITES, f"{row}{cells}</table:table-row>"))

    refused(repeated('office:value-type="float" office:value="1"'), "limit of .* cells")
    assert network(repeated("")).sites.ids == IDS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"a.csv": "x", "b.csv": "y"}), "several tables .'a.csv', 'b.csv'"),
        (zipped({}), "no table"),
        (zipped({"a.zip": zipped({"a.csv": "x"})}), "another zip"),
        (b"PAR1 cut short", "damaged Parquet"),
        (b"SQLite format 3\0" + b"x" * 999, "damaged GeoPackage"),
        (as_kml(SITES)[:-9], "damaged KML"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_file_that_holds_no_one_table_names_the_cause(tmp_path, content, cause):
    refused(save(tmp_path, content), cause)
