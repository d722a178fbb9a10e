import json
import math
import random
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pytest

from cachefleet.game.errors import InputError
from cachefleet.topologies.network import build_network
from cachefleet.topologies.settings.demand import DemandSettings
from cachefleet.topologies.settings.inputs import CatalogueSettings, StationSettings
from support.inputs import WAYS_TO_SAVE, as_csv, as_workbook, network, said, save
from support.literal import real_data

LOG = [
    ["time", "user", "title", "size_mb"],
    [1709287230.5, "ann", "Heat", 2100],
    [1709287200, "007", "Amélie", 700.5],
    [1709287210, "bob", "Up, again", 1400],
    [1709287210, "007", "Amélie", 700.5],
]
MOMENTS = [
    datetime(2024, 3, 13, 0, 30, 5, tzinfo=UTC),
    datetime(2024, 2, 28, 12, 0, 0, tzinfo=UTC),
    datetime(2024, 3, 1, 23, 59, 59, tzinfo=UTC),
]
GAPS = [(moment - MOMENTS[1]).total_seconds() for moment in sorted(MOMENTS)]


def read(tmp_path, content, columns=(), **settings):
    path = save(tmp_path, content, "log") if isinstance(content, str | bytes) else content
    files = {k: settings.pop(k) for k in list(settings) if k in CatalogueSettings.model_fields}
    stations = settings if {"file", "layout"} & set(settings) else {"layout": "grid", **settings}
    demand = DemandSettings(requests=path, request_columns=columns)
    return build_network(StationSettings(**stations), CatalogueSettings(**files), demand)


def played(network):
    return [network.catalogue.names[file] for file in network.log.files]


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_a_log_reads_the_same_however_it_is_saved(tmp_path, way):
    rows = [[*row] for row in LOG]
    if way == "exponents":  # ten digits can't hold the half second
        rows[1][0] = 1709287230
    saved = read(tmp_path, WAYS_TO_SAVE[way](rows), size_unit="700MB")
    assert played(saved) == ["Amélie", "Up, again", "Amélie", "Heat"]
    assert saved.log.files.tolist() == saved.log.users.tolist() == [0, 1, 0, 2]
    assert saved.log.times.tolist() == [0, 10, 10, rows[1][0] - 1709287200]
    assert saved.catalogue.weights.tolist() == [0.5, 0.25, 0.25]
    assert saved.catalogue.sizes == pytest.approx([700.5 / 700, 2, 3])
    assert saved.digest == read(tmp_path, as_csv(rows), size_unit="700MB").digest


def test_the_digest_follows_everything_but_the_first_time(tmp_path):
    text = as_csv(LOG)
    changes = [("Heat", "Hot"), ("bob", "ann"), ("2100", "2200"), ("30.5", "30.6"), ("", "")]
    assert len({read(tmp_path, text.replace(*change)).digest for change in changes}) == 5
    assert read(tmp_path, text.replace("17092", "16092")).digest == read(tmp_path, text).digest


def zoned(moment):
    return moment.astimezone(timezone(timedelta(hours=moment.day % 7 - 3, minutes=30)))


SPELLINGS = {
    **{f"unix {n}": lambda t, n=n: int(t.timestamp()) * 1000**n for n in range(4)},
    "mixed unix": lambda t: int(t.timestamp()) * 1000 ** (t.day % 2),
    "iso": lambda t: zoned(t).isoformat(),
    "nine decimals": lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.123456789Z",
    "named zone": lambda t: f"{t:%Y-%m-%d %H:%M:%S} UTC",
    "apache": lambda t: f"[{zoned(t):%d/%b/%Y:%H:%M:%S %z}]",
    "mail": lambda t: f"{zoned(t):%a, %d %b %Y %H:%M:%S %z}",
    "ctime": lambda t: t.ctime(),
    "words": lambda t: f"{t:%B %d, %Y %I:%M:%S %p}",
    "american": lambda t: f"{t.month}/{t.day}/{t:%Y %I:%M:%S %p}",
    "british": lambda t: f"{t:%d/%m/%Y %H:%M:%S}",
    "german": lambda t: f"{t:%d.%m.%y %H:%M:%S}",
    "slashes": lambda t: f"{t:%Y/%m/%d %H:%M:%S}",
    "compact": lambda t: f"{t:%Y%m%d%H%M%S}",
    "serial": lambda t: 25569 + t.timestamp() / 86400,
    "relative": lambda t: (t - MOMENTS[1]).total_seconds(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_times_in_every_spelling(tmp_path, spelling):
    rows = [[SPELLINGS[spelling](t), name] for t, name in zip(MOMENTS, "cab", strict=True)]
    found = read(tmp_path, as_csv([["timestamp", "file"], *rows]))
    assert (played(found), found.log.times.tolist()) == (["a", "b", "c"], GAPS)


@pytest.mark.parametrize("save_as", [as_csv, lambda rows: as_workbook(Log=rows)])
def test_a_date_and_a_time_of_day_are_joined(tmp_path, save_as):
    rows = [[t.time(), "a", t.date()] for t in MOMENTS]
    assert read(tmp_path, save_as([["time", "url", "date"], *rows])).log.times.tolist() == GAPS
    named = read(tmp_path, save_as([["p", "url", "q"], *rows]), "time=q+p")
    assert named.log.times.tolist() == GAPS


def test_day_and_month_are_never_guessed(tmp_path):
    text = "time,file\n01/02/2024 10:00,a\n02/01/2024 10:00,b\n"
    with pytest.raises(InputError, match="dates=dmy"):
        read(tmp_path, text)
    assert played(read(tmp_path, text, "dates=dmy")) == ["b", "a"]
    assert played(read(tmp_path, text, "dates=mdy")) == ["a", "b"]
    assert read(tmp_path, text.replace("02/01/2024 10", "01/02/2024 11")).log.times[1] == 3600
    slip = "".join(f"03/{day:02}/2024,a\n" for day in range(1, 9)) + "31/03/2024,a\n"
    with pytest.raises(InputError, match="dates=mdy"):
        read(tmp_path, "date,file\n" + slip)


def test_a_web_servers_log(tmp_path):
    lines = [
        ("192.0.2.1", "11:00:09 +0100", "GET /b", 200),
        ("192.0.2.2", "10:00:00 +0000", "GET /a", 304),
        ("192.0.2.2", "10:00:01 +0000", "POST /c", 200),
    ]
    text = "".join('{} - - [01/Mar/2024:{}] "{} HTTP/1.1" {} 5\n'.format(*line) for line in lines)
    found = read(tmp_path, text)
    assert (played(found), found.log.times.tolist()) == (["/a", "/b"], [0, 9])
    assert (found.log.users.tolist(), found.catalogue.sizes) == ([0, 1], None)
    assert "--requests" in said(network(layout="grid", popularity=tmp_path / "log"))


def test_rows_without_times_keep_their_order(tmp_path):
    found = read(tmp_path, "b\na\na\nc\n")
    assert (played(found), found.log.times, found.log.users) == (list("baac"), None, None)
    ignored = read(tmp_path, as_csv(LOG), "time=,user=,size=")
    assert played(ignored) == [row[2] for row in LOG[1:]]
    assert ignored.log.times is ignored.log.users is ignored.catalogue.sizes is None


def test_bad_rows_are_skipped_or_refused(tmp_path):
    text = as_csv([*LOG, LOG[0], ["soon", "ann", "Heat", 1], [1709287200, "ann", "", 1]])
    text += "0,ann,Heat,1\n"
    found = read(tmp_path, text)
    assert ([row.line for row in found.skipped], len(found.log)) == ([6, 7, 8, 9], 4)
    with pytest.raises(InputError, match="line 6"):
        read(tmp_path, text, strict=True)


def test_users_that_say_nothing_are_not_one_user(tmp_path):
    assert read(tmp_path, "host,url\nweb,a\nweb,a\n").log.users is None
    assert read(tmp_path, "host,url\nweb,a\nweb,a\n", "user=host").log.users.tolist() == [0, 0]
    assert read(tmp_path, "user,url\n-,a\nu,a\n-,a\nu,a\n").log.users.tolist() == [0, 1, 2, 1]


def test_traefiks_users_are_its_clients(tmp_path):
    found = read(tmp_path, Path(__file__).parents[2] / "cases" / "traefik.json")
    assert found.log.users.tolist() == [0, 1, 2, 3, 4, 5]
    assert "6 users from ClientHost" in said(found)


CLIENTS = {
    "nginx": lambda ip, n: {"remote_addr": ip, "remote_user": "-"},
    "caddy": lambda ip, n: {"user_id": "", "request": {"remote_ip": ip, "host": f"v{n}"}},
    "old caddy": lambda ip, n: {"request": {"remote_addr": f"{ip}:500{n}"}},
    "envoy": lambda ip, n: {"downstream_remote_address": f"{ip}:500{n}", "upstream_host": n},
    "haproxy": lambda ip, n: {"client_port": 5000 + n, "client_addr": ip},
    "load balancer": lambda ip, n: {"client:port": f"[2001:db8::{ip[-1]}]:500{n}"},
    "proxied": lambda ip, n: {"remote_addr": "10.0.0.1", "x_forwarded_for": f"{ip}, 10.0.0.{n}"},
    "nested": lambda ip, n: {"server": {"ip": f"10.0.0.{n}"}, "from": {"ip": ip}},
    "few logged in": lambda ip, n: {"user": "-" if n else "ann", "client_ip": ip},
    "anonymous": lambda ip, n: {"user": "anonymous", "client_ip": ip},
}


@pytest.mark.parametrize("server", CLIENTS)
def test_a_client_beats_a_host(tmp_path, server):
    lines = [
        {"host": f"web{n % 2}", "url": "/a", **CLIENTS[server](f"192.0.2.{n % 3}", n)}
        for n in range(6)
    ]
    assert read(tmp_path, json.dumps(lines)).log.users.tolist() == [0, 1, 2, 0, 1, 2]


def test_servers_alone_are_no_users(tmp_path):
    lines = [{"url": "/a", "upstream": {"host": name}} for name in "pq"]
    assert read(tmp_path, json.dumps(lines)).log.users is None
    assert read(tmp_path, json.dumps(lines), "user=upstream.host").log.users.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("title,views\na,5\nb,2\n", {}, "--popularity"),
        ("date,title,views\n2024-03-01,a,5\n2024-03-02,a,2\n", {}, "--popularity"),
        ("#Version: 1\n#Fields: time uri\n" + "10:00:00 GET /a b\n" * 2, {}, "unclear"),
        ("time,url\n10:00 01/02/2024,a\n10:00 02/01/2024,a\n", {}, "dates=dmy"),
        ("a,5\nb,2\n", {}, "--request-columns"),
        ("1::7::5::1365029107\n2::7::4::1365029207\n", {}, r"1365029107.*--request-columns"),
        ("time,url\nnoon,a\nlater,a\n", {}, "time= plays"),
        ("a\na\n", {"popularity": "views.csv"}, "leave out --popularity"),
        ("url,x,y\na,1e6,1e6\na,2e6,1e6\n", {}, "no station covers any request"),
        ("url,lat,lon\na,48.1,11.5\na,48.2,11.5\n", {}, "degrees"),
    ],
)
def test_what_is_no_usable_log_is_refused(tmp_path, content, settings, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, **settings)


@pytest.mark.parametrize("layout", ["poisson", "torus"])
def test_places_are_the_stations_within_reach(tmp_path, layout):
    draw = random.Random(1)
    points = [(draw.uniform(-2e3, 4e3), draw.uniform(-2e3, 4e3)) for _ in range(300)]
    rows = [[1709287200 - n, "a", x, y] for n, (x, y) in enumerate(points)]
    found = read(tmp_path, as_csv([["time", "url", "x", "y"], *rows]), layout=layout, count=9)
    sites = found.sites

    def reaches(station, x, y):
        gaps = abs(x - sites.x[station]), abs(y - sites.y[station])
        if sites.torus:
            gaps = [min(g % side, -g % side) for g, side in zip(gaps, sites.torus, strict=True)]
        return math.hypot(*gaps) <= sites.radius[station]

    expected = [tuple(s for s in range(9) if reaches(s, *point)) for point in reversed(points)]
    assert [found.log.covering[place] for place in found.log.places] == expected
    assert list(found.log.covering) == list(dict.fromkeys(expected))
    assert (f"{expected.count(())} of 300 requests" in said(found)) == (() in expected)


def test_degrees_and_the_service_area(tmp_path):
    sites = save(tmp_path, "id,lat,lon\nw,48,11\ne,48,11.01\n", "sites.csv")
    area = save(tmp_path, "POLYGON((10.999 47, 12 47, 12 49, 10.999 49, 10.999 47))", "area.wkt")
    text = "url,lat,lon\na,48,11.005\na,48,10.995\na,48,11.015\na,,\n"
    log = read(tmp_path, text, file=sites, area=area).log
    assert [log.covering[place] for place in log.places] == [(0, 1), (), (1,)]
    assert read(tmp_path, text, "lat=", file=sites).log.places is None


@pytest.mark.slow
def test_real_logs(tmp_path):
    nasa = read(tmp_path, real_data("nasa-1995-08-01.tsv"))
    assert (len(nasa.log), len(nasa.catalogue)) == (30_969, 2088)
    assert "users from host" in said(nasa)
    films = read(tmp_path, real_data("movietweetings.dat"), "user=1,file=2,time=4")
    assert (len(films.log), len(films.catalogue)) == (100_000, 10_506)
