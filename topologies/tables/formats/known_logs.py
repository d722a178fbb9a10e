"""The logs of servers, proxies and CDNs whose fields are known, and which rows are requests."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from ....game.errors import InputError
from ..findings import counted, some
from ..table import Record, Table

_PATHS_ONLY = {"cs-uri-stem", "cs-uri-path", "clientrequestpath", "reqpath", "url.path", "uri"}
_COUNTS = "count doc_count requests total"
_LOOKS = {"method": re.compile(r"[A-Z]+( .*)?"), "status": re.compile(r"\d{1,3}")}


@dataclass(frozen=True)
class KnownLog:
    """Each role has its fields' names, the best first. `a+b` is a date and a time of day."""

    name: str
    file: str
    time: str
    user: str
    method: str = ""
    status: str = ""
    query: str = ""
    """The part of the address after its `?`, where that is a field of its own."""
    host: str = ""
    needs: str = ""
    """The further roles by which it is told, if its field for the file could be any table's."""


W3C = KnownLog(
    "a W3C log",
    file="cs-uri-stem cs-uri cs-uri-path cs-url",
    time="date+time timestamp(ms) timestamp time",
    user="c-ip",
    method="cs-method",
    status="sc-status",
    query="cs-uri-query",
    host="x-host-header cs-host cs(host)",
)
SQUID = KnownLog("Squid's log", "url", "time", "client", "method", "result")
_IN_JSON = (
    W3C,
    KnownLog(
        "Cloudflare's log",
        file="ClientRequestURI ClientRequestPath",
        time="EdgeStartTimestamp EdgeEndTimestamp",
        user="ClientIP",
        method="ClientRequestMethod",
        status="EdgeResponseStatus",
        host="ClientRequestHost",
    ),
    KnownLog(
        "Traefik's log",
        file="RequestPath",
        time="StartUTC StartLocal time",
        user="ClientHost ClientAddr",
        method="RequestMethod",
        status="DownstreamStatus",
        host="RequestHost",
    ),
    KnownLog(
        "Caddy's log",
        file="request.uri",
        time="ts",
        user="request.client_ip request.remote_ip request.remote_addr",
        method="request.method",
        status="status",
        host="request.host",
    ),
    KnownLog(
        "Akamai's log",
        file="reqPath",
        time="reqTimeSec",
        user="cliIP",
        method="reqMethod",
        status="statusCode",
        query="queryStr",
        host="reqHost",
    ),
    KnownLog(
        "Google Cloud's log",
        file="httpRequest.requestUrl",
        time="timestamp",
        user="httpRequest.remoteIp",
        method="httpRequest.requestMethod",
        status="httpRequest.status",
    ),
    KnownLog(
        "Azure's log",
        file="properties.requestUri",
        time="time",
        user="properties.clientIp",
        method="properties.httpMethod",
        status="properties.httpStatusCode properties.httpStatus",
        query="properties.requestQuery",
    ),
    KnownLog(
        "a log in the Elastic Common Schema",
        file="url.original url.path",
        time="@timestamp",
        user="client.ip source.ip",
        method="http.request.method",
        status="http.response.status_code",
        query="url.query",
        host="url.domain",
    ),
    KnownLog(
        "Envoy's log",
        file="path",
        time="start_time",
        user="downstream_remote_address",
        method="method",
        status="response_code",
        host="authority",
        needs="time method status",
    ),
    KnownLog(
        "Fastly's log",
        file="url",
        time="timestamp",
        user="client_ip",
        method="request_method",
        status="response_status",
        host="host",
        needs="time method status",
    ),
    # Its users choose the keys, but mostly after its variables. `request` is the whole first line.
    KnownLog(
        "nginx's log",
        file="request_uri request uri path",
        time="msec time_iso8601 time_local @timestamp timestamp time",
        user="remote_addr",
        method="request_method method request",
        status="status",
        query="args query_string request_query",
        host="http_host host vhost",
        needs="time user method status",
    ),
)
_RECBOLE = KnownLog("RecBole's interactions", "item_id:token", "timestamp:float", "user_id:token")


def recognised(table: Table) -> Table:
    """Return the table as a known log, if it is one. Any other keeps all its rows."""
    for known in (*(_IN_JSON if table.kind == "JSON" else ()), _RECBOLE):
        if _is(table, known):
            return as_log(table, known)
    return table


def _is(table: Table, known: KnownLog) -> bool:
    def has(role: str) -> bool:
        columns = _columns(table, getattr(known, role))
        if not columns or role not in _LOOKS:
            return bool(columns)
        cells = table.stated(columns[0])
        return 2 * sum(bool(_LOOKS[role].fullmatch(cell)) for cell in cells) >= len(cells)

    if not all(map(has, ("file", *known.needs.split()))):
        return False
    # A dashboard's export has the same names, but a count for each row.
    return (has("time") or has("user")) and not _columns(table, _COUNTS)


def as_log(table: Table, known: KnownLog) -> Table:
    """Give the table its roles. It keeps the log's own columns, so the user can name any other."""
    file, method, status, query = (
        next(iter(_columns(table, names)), None)
        for names in (known.file, known.method, known.status, known.query)
    )
    if file is None:
        raise InputError(
            f"{table.path} is {known.name} that names no files: it needs one of the fields "
            f"{some(known.file.split())}; {table.describe_columns()}"
        )
    # In JSON, a server's remarks on a request can have all of its fields but the status.
    needs_status = table.kind == "JSON" and status is not None and bool(table.stated(status))
    table.kind, table.is_log = known.name, True
    if method is not None or status is not None:
        keep_requests(table, method, status, needs_status)
    if known.method and method is None:
        table.warnings.append("it has no method, so requests other than GET count too")
    if known.status and status is None:
        table.warnings.append("it has no status, so failed requests count too")
    name, path = table.header[file], file
    table.used.update(column for column in (file, query) if column is not None)
    if name.lower() == "request":
        file = _add_column(table, "the request's address", lambda row: _in_first_line(row[path]))
    elif query is not None:
        both = f"{name} with {table.header[query]}"
        file = _add_column(table, both, lambda row: _with_query(row[path], row[query]))
    # What one response carried is often not its file's size, and an id is the request's.
    table.roles = {"file": file, "name": file} | dict.fromkeys(("size", "id", "count"))
    table.times, table.clients = _columns(table, known.time), _columns(table, known.user)
    if any(cell.endswith("?") for cell in table.stated(file)):
        table.warnings.append(
            "it leaves out the queries, so files that differ only in them are one"
        )
    elif query is None and name.lower() in _PATHS_ONLY and "?" not in "".join(table.stated(file)):
        table.notes.append(f"it names files by {name}, so any that differ only in a query are one")
    for host in _columns(table, known.host):
        table.replace_records(_noting_hosts(table, table.records, host))
    return table


def _noting_hosts(table: Table, records: Iterator[Record], host: int) -> Iterator[Record]:
    hosts: set[str] = set()
    for record in records:
        hosts.update(record[1][host : host + 1])
        yield record
    warn_of_hosts(table, hosts)


def warn_of_hosts(table: Table, hosts: Collection[str]) -> None:
    """Warn if a log is of several sites, since a file's name leaves out its host."""
    if len(names := {host.lower() for host in hosts} - {"", "-"}) > 1:
        table.warnings.append(
            f"it has several hosts ({some(sorted(names))}), and files with one address count as one"
        )


def keep_requests(
    table: Table, method: int | None, status: int | None, needs_status: bool = False
) -> None:
    """Leave out the rows that no cache could have served, and count them."""
    width = len(table.header)
    verbs, codes = "GET " * (method is not None), " with a status under 400" * (status is not None)
    what_counts = f"only {verbs}requests{codes} are counted"

    def requests(records: Iterator[Record]) -> Iterator[Record]:
        left_out = kept = 0
        for record in records:
            if len(row := record[1]) < width:
                row += [""] * (width - len(row))
            verb = "" if method is None else row[method]
            # Squid writes TCP_MISS/200. A row that says neither is judged by its other cells.
            code = "" if status is None else row[status].strip()[-3:]
            failed = "400" <= code <= "999" or (needs_status and verb and not code)
            if failed or verb.strip().partition(" ")[0].upper() not in ("GET", ""):
                left_out += 1
            else:
                kept += 1
                yield record
        if left_out and not kept:
            raise InputError(
                f"{table.path} has no request to play: it is read as {table.kind}, in which "
                f"{what_counts}. If it is a plain table, add --plain-logs"
            )
        table.notes.append(f"{what_counts}: {counted(left_out, 'other row')} left out")

    table.is_log = True
    table.used.update(column for column in (method, status) if column is not None)
    table.replace_records(requests(table.records))


def _columns(table: Table, names: str) -> tuple[int, ...]:
    """Return the best of these fields that the table has, or the two that it consists of."""
    places = {name.lower(): column for column, name in enumerate(table.header)}
    choices = ([places.get(part) for part in name.split("+")] for name in names.lower().split())
    found = [tuple(c for c in each if c is not None) for each in choices if None not in each]
    return next((each for each in found if table.stated(each[0])), found[0] if found else ())


def _add_column(table: Table, name: str, cell: Callable[[list[str]], str]) -> int:
    width = len(table.header)
    table.header = [*table.header, name]
    rows = ((line, row + [""] * (width - len(row))) for line, row in table.records)
    table.replace_records((line, [*row, cell(row)]) for line, row in rows)
    return width


def _in_first_line(line: str) -> str:
    words = line.split()
    return words[1] if len(words) > 1 else line


def _with_query(path: str, query: str) -> str:
    """As in the Common Log Format, the query is part of a file's name."""
    query = query.removeprefix("?")
    return f"{path}?{query}" if path and query not in ("", "-") and "?" not in path else path
