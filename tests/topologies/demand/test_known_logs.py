"""The same traffic in every known format must give what the Common Log Format gives."""

import json
from datetime import UTC, datetime

import pytest

from cachefleet import InputError, load_scenario, simulate
from cachefleet.cli.main import main
from cachefleet.coordinator.record.reader import StoredRun

START = 1740852000
# Second, client, method, path, query and status. Three of them are no requests.
TRAFFIC = [
    (0, "192.0.2.1", "GET", "/a.mp4", "", 200),
    (1, "192.0.2.2", "POST", "/login", "", 200),
    (2, "192.0.2.2", "GET", "/v", "id=1", 206),
    (3, "192.0.2.3", "GET", "/gone", "", 404),
    (5, "192.0.2.3", "GET", "/a.mp4", "", 304),
    (6, "192.0.2.1", "HEAD", "/a.mp4", "", 200),
    (8, "192.0.2.1", "GET", "/v", "id=2", 200),
    (9, "192.0.2.3", "GET", "/v", "id=1", 200),
]
W3C = "date time c-ip cs-method cs-uri-stem cs-uri-query cs(User-Agent) sc-status sc-bytes"
TEXT = {
    "common": ("", '{ip} - - [{clf}] "{method} {uri} HTTP/1.1" {status} 500'),
    "iis": (
        f"#Software: IIS\n#Version: 1.0\n#Fields: {W3C}\n",
        "{date} {clock} {ip} {method} {path} {dash} Demo+(a;+b,+c) {status} 500",
    ),
    "quoted": (f"#Fields: {W3C}\n", '{date} {clock} {ip} {method} {path} {dash} "a b" {status} 5'),
    "cloudfront": (
        f"#Version: 1.0\n#Fields: {W3C}\n",
        "{date}\t{clock}\t{ip}\t{method}\t{path}\t{dash}\tDemo 1\t{status}\t500",
    ),
    "squid": ("", "{unix}.000   7 {ip} TCP_MISS/{status} 500 {method} {uri} - HIER_NONE/- a/b"),
}
JSON = {
    "cloudflare": "ClientIP=ip ClientRequestMethod=method ClientRequestURI=uri "
    "EdgeResponseStatus=status EdgeEndTimestamp=late EdgeStartTimestamp=nanos",
    "cloudfront": "date=date time=clock c-ip=ip cs-method=method cs-uri-stem=path "
    "cs-uri-query=dash sc-status=status",
    "traefik": "ClientHost=ip RequestMethod=method RequestPath=uri DownstreamStatus=status "
    "StartUTC=iso",
    "caddy": "ts=unix request.remote_ip=ip request.method=method request.uri=uri status=status "
    "size=unix",
    "akamai": "reqTimeSec=unix cliIP=ip reqMethod=method reqPath=path queryStr=dash "
    "statusCode=status",
    "google": "timestamp=iso httpRequest.remoteIp=ip httpRequest.requestMethod=method "
    "httpRequest.requestUrl=uri httpRequest.status=status",
    "azure": "time=iso properties.clientIp=ip properties.httpMethod=method "
    "properties.requestUri=uri properties.httpStatusCode=status",
    "elastic": "@timestamp=iso source.ip=ip http.request.method=method url.original=uri "
    "url.query=query http.response.status_code=status",
    "envoy": "start_time=iso downstream_remote_address=peer method=method path=uri "
    "response_code=status",
    "fastly": "timestamp=iso client_ip=ip request_method=method url=uri response_status=status "
    "hits=status",
    "nginx": "time_local=clf remote_addr=ip request=line status=status",
    "ingress": "time=iso remote_addr=ip method=method path=path request_query=query status=status",
    "nginx by parts": "msec=unix remote_addr=ip request_method=method uri=path args=query "
    "status=status",
}


def values(second, ip, method, path, query, status):
    unix, uri = START + second, f"{path}?{query}" if query else path
    when = datetime.fromtimestamp(unix, UTC)
    return dict(  # noqa: C408
        ip=ip, method=method, path=path, query=query, status=status, uri=uri, unix=unix,
        dash=query or "-", iso=when.isoformat(), date=f"{when:%F}", clock=f"{when:%T}",
        clf=f"{when:%d/%b/%Y:%T} +0000", nanos=unix * 10**9, late=(unix + 9 - second) * 10**9,
        line=f"{method} {uri} HTTP/1.1", peer=f"{ip}:{5000 + second}",
    )  # fmt: skip


def as_text(kind):
    head, line = TEXT[kind]
    return head + "".join(line.format(**values(*row)) + "\n" for row in TRAFFIC)


def as_json(kind):
    lines = []
    for row in TRAFFIC:
        entry = {}
        for name, value in (pair.split("=") for pair in JSON[kind].split()):
            *parents, last = name.split(".")
            place = entry
            for parent in parents:
                place = place.setdefault(parent, {})
            place[last] = values(*row)[value]
        lines.append(json.dumps(entry) + "\n")
    return "".join(lines)


@pytest.fixture
def write(tmp_path):
    def written(text):
        (tmp_path / "log").write_text(text, encoding="utf-8")
        return tmp_path / "log"

    return written


def read(path, **settings):
    network = load_scenario("town", requests=path, **settings).network
    log = network.log
    files = [log.catalogue.label(file) for file in log.files.tolist()]
    return files, log, " ".join([*network.notes, *network.warnings])


@pytest.mark.parametrize(
    "text", [*map(as_text, TEXT), *map(as_json, JSON)], ids=[*TEXT, *(f"{k} json" for k in JSON)]
)
def test_every_format_gives_the_same_requests(text, write):
    files, log, said = read(write(text))
    assert files == ["/a.mp4", "/v?id=1", "/a.mp4", "/v?id=2", "/v?id=1"]
    assert (log.times.tolist(), log.users.tolist()) == ([0, 2, 5, 8, 9], [0, 1, 2, 0, 2])
    assert log.catalogue.sizes is None and "3 other rows left out" in said
    counted = load_scenario("town", popularity=write(text), capacity=1).game.catalogue
    assert counted.weights.tolist() == [0.4, 0.4, 0.2] and counted.sizes is None


def test_a_w3c_log_may_change_its_fields_and_be_torn(write):
    again = "#Date: 2025-03-01\n#Fields: cs-uri-stem time date\n/new 18:01:00 2025-03-01\n/ne"
    files, log, said = read(write(as_text("iis") + again))
    assert (files[-1], log.times[-1], len(files)) == ("/new", 60, 6)
    assert "skipped 1 row (line 15)" in said
    assert "a part of it has no cs-method, cs-uri-query, sc-status" in said


@pytest.mark.parametrize("text", [*map(as_text, TEXT), as_json("traefik"), as_json("nginx")])
def test_what_a_server_prints_as_it_starts_changes_nothing(text, write):
    start = '/entrypoint.sh: ready\n192.0.2.9 - - [01/Mar/2025:17:00:00 +0000] "-" 408 0\n' * 15
    files, log, said = read(write(start + text))
    assert (files, log.users.tolist()) == (read(write(text))[0], [0, 1, 2, 0, 2])
    assert "30 rows" in said or "30 lines" in said


@pytest.mark.parametrize("second", ["a.org", "b.org"])
@pytest.mark.parametrize(
    "line",
    [
        '{host}:443 192.0.2.1 - - [01/Mar/2025:18:00:00 +0000] "GET /{n} HTTP/1.1" 200 5\n',
        '{{"ClientRequestHost": "{host}", "ClientRequestURI": "/{n}", "ClientIP": "192.0.2.1"}}\n',
    ],
)
def test_a_second_host_is_noticed_however_late_it_comes(line, second, write):
    text = "".join(line.format(host="A.org" if n < 500 else second, n=n % 7) for n in range(510))
    assert ("several hosts (a.org, b.org)" in read(write(text))[2]) == (second == "b.org")


def test_a_servers_remark_on_a_request_is_not_the_request_again(write):
    remark = json.loads(as_json("caddy").splitlines()[0])
    del remark["status"]
    files, _, said = read(write(as_json("caddy") + json.dumps(remark)))
    assert len(files) == 5 and "4 other rows left out" in said


@pytest.mark.parametrize(
    ("field", "count", "words"),
    [
        ("statusCode", 6, ["only GET requests are counted", "failed requests count too"]),
        ("reqMethod", 7, ["only requests with a status under 400", "other than GET count too"]),
        ("queryStr", 5, ["differ only in a query"]),
    ],
)
def test_a_missing_field_is_pointed_out(field, count, words, write):
    files, _, said = read(write(as_json("akamai").replace(field, "other")))
    assert len(files) == count and all(each in said for each in words)
    assert words[-1] not in read(write(as_json("akamai")))[2]


def test_one_row_is_enough_and_the_user_can_name_other_columns(write):
    path = write("".join(as_text("cloudfront").splitlines(keepends=True)[:3]))
    assert read(path)[0] == ["/a.mp4"]
    files, log, _ = read(write(as_text("cloudfront")), request_columns="file=5,user=")
    assert set(files) == {"/a.mp4", "/v"} and log.users is None


def test_a_w3c_log_may_gain_fields(write):
    start = "#Fields: date time cs-uri-stem\n2025-03-01 17:00:00 /first\n"
    assert read(write(start + as_text("iis")))[0][:3] == ["/first", "/a.mp4", "/v?id=1"]


@pytest.mark.parametrize("more", [{}, {"time": "2025-03-01", "RequestMethod": "GET"}])
def test_counts_under_a_logs_names_are_still_counts(more, write):
    rows = [{"RequestPath": path, "count": count} | more for path, count in (("/a", 1), ("/b", 3))]
    catalogue = load_scenario("pair", popularity=write(json.dumps(rows))).game.catalogue
    assert catalogue.weights.tolist() == [0.75, 0.25]


@pytest.mark.parametrize(
    "odd", [{"request": 17, "status": 404}, {"request": "X 1", "status": "hit"}]
)
def test_a_few_of_nginxs_names_make_no_log_of_its(odd, write):
    rows = [{"time": n, "file": "ab"[n % 2], "remote_addr": "u"} | odd for n in range(4)]
    assert read(write(json.dumps(rows)))[0] == list("abab")


def test_a_log_of_one_file_is_doubted(write):
    assert "every request is for the same file" in read(write("time,file\n" + "1,a\n" * 10))[2]


def test_recboles_typed_names(write):
    rows = (
        "1\t10\t3\t1740852000\n2\t11\t4\t1740852001\n1\t11\t5\t1740852002\n3\t10\t3\t1740852003\n"
    )
    header = "user_id:token\titem_id:token\trating:float\ttimestamp:float\n"
    files, log, _ = read(write(header + rows))
    assert (files, log.users.tolist()) == (["10", "11", "11", "10"], [0, 1, 0, 2])


def test_a_plain_table_keeps_its_errors_with_a_note(write):
    rows = "".join(f"{second},{path},{status}\n" for second, _, _, path, _, status in TRAFFIC)
    files, _, said = read(write("time,file,status\n" + rows))
    assert len(files) == 8 and "1 of its rows, or 12" in said


def test_a_record_of_a_release_that_read_every_row_still_opens(write, tmp_path):
    path, out = write(as_json("caddy")), tmp_path / "run"
    assert simulate("town", requests=path, warm_up=0, out=out).requests == 5
    assert len(StoredRun(out).scenario.network.log) == 5
    old = simulate("town", requests=path, warm_up=0, out=out, plain_logs=True)
    header, scenario = out / "run.json", out / "scenario" / "scenario.toml"
    header.write_text(header.read_text().replace('"known_logs": true, ', ""))
    scenario.write_text(scenario.read_text().replace("plain_logs = true", ""))
    assert len(StoredRun(out).scenario.network.log) == old.requests == 8
    assert main(["report", str(out)]) == 0


@pytest.mark.parametrize(
    ("text", "columns", "words"),
    [
        ("time,file,user\n1,,u1\n2,,u2\n", None, ["the column 'file' is empty"]),
        ("time,file\n1,a\n", "file=f,user=u,time=d+t", ["'f' and no column 'u'", "'d'", "'t'"]),
        (
            f"a,b,begin_at,end_at\nx,y,{START},{START}\nz,w,{START},{START}\n",
            None,
            ["unclear which column names", "begin_at, end_at could each be", "file=COLUMN,time="],
        ),
        ("#Fields: date time c-ip\n2025-03-01 18:00:00 192.0.2.1\n", None, ["cs-uri-stem"]),
        (as_text("squid").replace("GET", "CONNECT"), None, ["no request to play", "only GET"]),
    ],
)
def test_a_refusal_names_all_that_is_wrong(text, columns, words, write):
    with pytest.raises(InputError) as refusal:
        read(write(text), request_columns=columns)
    assert [each for each in words if each not in str(refusal.value)] == []


def test_each_reason_to_skip_a_row_has_its_own_count(write):
    said = read(write("time,file,agent\n1,a,x\n2,,x\n3,b,1,2\n4,a,x\n5,b,1,2\n"))[2]
    assert "1 row (line 3): the cell in file is empty; 2 rows (lines 4, 6): more cells" in said
    path = write(f"{START},a,u1\n{START},,u2\n{START},a,u2\n")
    assert "the cell in column 2 is empty" in read(path, request_columns="time=1,file=2")[2]


@pytest.mark.parametrize(
    "text",
    [
        "PING 192.0.2.1 (192.0.2.1): 56 data bytes\nRequest timeout for icmp_seq 0\n",
        "PING a (192.0.2.1) 56(84) bytes of data.\n\n--- a ping statistics ---\n0 received",
        "\nPinging 192.0.2.1 with 32 bytes of data:\nRequest timed out.\n",
    ],
)
def test_a_ping_with_no_replies_is_called_that(text, write):
    with pytest.raises(InputError, match="ping got no replies"):
        load_scenario("pair", delay=f"file:{write(text)}")


def test_a_flawed_start_gets_advice_that_works(write):
    with pytest.raises(InputError, match=r"line 3: it names no station\. Mend it, or remove it"):
        load_scenario("pair", start=write("station,file_1\ns01,1\n,4\n"))
