"""Rows, saved in the formats of GIS tools, spreadsheets and data frames."""

import bz2
import gzip
import io
import json
import lzma
import struct
import sys
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pyproj
import pytest
import shapely

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

PACK = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": lambda data: zstd.compress(data, options={zstd.CompressionParameter.checksum_flag: 1}),
}


def as_trace(rows):
    """Return (time, id, size) rows as oracleGeneral records, with each one's next request."""
    records, later = [], {}
    for number, (time, name, size) in reversed(list(enumerate(rows, 1))):
        records.append(struct.pack("<IQIq", time, name, size, later.get(name, -1)))
        later[name] = number
    return b"".join(reversed(records))


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def points_of(rows, crs="EPSG:4326"):
    """Return a site list's other columns, and its positions as points in `crs`."""
    columns = {name: list(cells) for name, *cells in zip(*rows, strict=True)}
    project = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    points = shapely.points(*project(columns.pop("lon"), columns.pop("lat")))
    return columns, points


def save_layer(path, columns, shapes, crs="EPSG:4326", **options):
    """Write a shapefile or a GeoPackage layer, as the suffix says."""
    from pyogrio import list_drivers
    from pyogrio.raw import write

    # Without it, GDAL writes no KML with attributes. We read KML without GDAL.
    if "KML" in (options.get("driver") or "") and "LIBKML" not in list_drivers():
        pytest.skip("this GDAL has no LIBKML")
    fields = [
        np.array(c, dtype=object if isinstance(c[0], str) else None) for c in columns.values()
    ]
    options |= {"crs": crs, "geometry_type": shapes[0].geom_type}
    write(str(path), shapely.to_wkb(shapes), fields, list(columns), **options)
    return path


def as_parquet(columns, geo=None):
    import pyarrow
    import pyarrow.parquet

    table = pyarrow.table(columns).replace_schema_metadata(geo and {"geo": json.dumps(geo)})
    data = io.BytesIO()
    pyarrow.parquet.write_table(table, data)
    return data.getvalue()


def as_xls(rows):
    import xlwt

    book, data = xlwt.Workbook(), io.BytesIO()
    book.add_sheet("Notes").write(0, 0, "Read me")
    sheet = book.add_sheet("Sites")
    for number, row in enumerate(rows, 2):
        for column, value in enumerate(row, 1):
            sheet.write(number, column, value)
    book.save(data)
    return data.getvalue()


def as_ods(rows, more="", prologue=""):
    """`more` is the XML of further rows."""

    def cell(value):
        kind = "string" if isinstance(value, str) else f'float" office:value="{value}'
        text = f"<text:p>{escape(str(value))}</text:p>"
        return f'<table:table-cell office:value-type="{kind}">{text}</table:table-cell>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "manifest")
    )
    content = (
        f"{prologue}<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="Sites">{body}{more}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f"<manifest:manifest {spaces}/>",
            "content.xml": content,
        }
    )


def as_kml(rows, more=""):
    """Each site gets a folder of its own. `more` is the XML of further features."""
    folders = []
    for row in rows[1:]:
        site = dict(zip(rows[0], row, strict=True))
        name, place = escape(site.pop("id")), f"{site.pop('lon')},{site.pop('lat')},12"
        data = "".join(f'<Data name="{k}"><value>{v}</value></Data>' for k, v in site.items())
        folders.append(
            f"<Folder><name>F{len(folders)}</name><Placemark><name>{name}</name>"
            f"<ExtendedData>{data}</ExtendedData>"
            f"<Point><coordinates> {place} </coordinates></Point></Placemark></Folder>"
        )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">'
        f"<Document>{''.join(folders)}{more}</Document></kml>"
    )
