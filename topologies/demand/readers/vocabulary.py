"""What the columns of a log or a table of popularity are usually called, most telling first.

A name that starts with LOG_ is for a table that is known to be a log, where more can be assumed.
"""

from collections.abc import Callable, Sequence

from ...tables.columns import Columns, matches, names
from ...tables.findings import quoted
from ...tables.table import SAMPLE_ROWS, Table

_THINGS = "file content object item video movie book track song article page asset product resource"
NAME = names(
    f"name file_name title {_THINGS} url uri path request_uri key "
    f"{' '.join(f'{thing}_name {thing}_title' for thing in _THINGS.split())} "
    "nom titre fichier titel datei nombre título archivo nome titolo nazwa название 名称"
)
ID = names(f"{' '.join(f'{thing}_id' for thing in _THINGS.split())} obj_id id")
BLOCK = names("lbn lba block block_id block_number obj")
_EVENTS = "request hit view page_view play download access visit stream click rating vote"
COUNT = names(
    "count counts popularity weight probability frequency freq demand "
    + " ".join(
        f"{event}s {event}_count {event}s_count num_{event}s n_{event}s total_{event}s "
        f"number_of_{event}s"
        for event in _EVENTS.split()
    )
    + " anzahl aufrufe abrufe häufigkeit vues requêtes popularité visitas peticiones "
    "просмотры количество 次数 share prob total n"
)
SIZE = names(
    "size file_size object_size obj_size content_length bytes taille größe groesse tamaño "
    "tamanho dimensione размер"
)
TIME = names("timestamp time datetime date ts request_time zeit datum horodatage fecha")
PERIOD_WORDS = {*TIME, *names("day week month year snapshot period tag jour dia")}
USER = names("user user_id client client_id client_ip ip session session_id")
# These describe a request or a file, and neither name nor count it.
ATTRIBUTES = set(
    names("op opcode operation method verb rw type status response protocol version ttl")
)
FILE = (*NAME, *ID, *BLOCK)

# In a log, a bare `name` may well be the user's and a bare `id` the row's, so they come last.
LOG_FILE = (*NAME[1:], *ID[:-1], *BLOCK, *names("cs_uri_stem request_url name id"))
LOG_TIME = (*TIME, *names("t unix_time epoch event_time time_local arrival arrival_time when"))
LOG_TIME_WORDS = {*TIME, *names("at created heure uhrzeit hora")}
# pandas saves an unnamed index as __index_level_0__.
LOG_ELAPSED_WORDS = set(names("elapsed offset since index"))
LOG_STATUS = names(
    "status status_code http_status http_status_code response_code response_status sc_status "
    "edge_response_status downstream_status response code"
)
LOG_DURATIONS = set(names("request_time"))
LOG_USER = names(
    "user_id user uid user_name client_id client subscriber subscriber_id customer customer_id "
    "viewer viewer_id visitor visitor_id device_id ue ue_id imsi client_ip c_ip remote_addr "
    "remote_ip remote_host src_ip source_ip ip ip_address session_id session utilisateur benutzer "
    "nutzer usuario utente пользователь 用户"
)
LOG_FORWARDED = names(
    "x_forwarded_for http_x_forwarded_for request_x_forwarded_for forwarded_for xff x_real_ip "
    "http_x_real_ip real_ip true_client_ip cf_connecting_ip"
)
# A load balancer's `client:port` holds the address too.
LOG_CLIENT = names(
    "client_host client_host_name client_ip_address client_addr client_address remote_address "
    "remote_ip_address downstream_remote_address downstream_direct_remote_address peer_ip "
    "peer_addr peer_address src_addr source_addr source_address source_ip_address caller_ip "
    "caller_ip_address user_ip visitor_ip viewer_ip requester_ip cli_ip client_ip_port client_port"
)
# `host` is the client in old logs and the server in new ones, so every other name beats it.
LOG_HOST = names("host")
LOG_SERVER_WORDS = set(
    names("server service upstream backend origin target destination dest dst host vhost local")
)
NO_USER = set(names("anonymous anon guest unknown undefined nobody unauthenticated"))


def distinct(table: Table, column: int) -> int:
    """Count the different values among a column's first cells."""
    return len(set(table.sampled(column)))


def repeats(table: Table, column: int) -> bool:
    """Say whether any of a column's first cells are equal."""
    return distinct(table, column) < len(table.sampled(column))


def file_column(
    table: Table, columns: Columns, role: str, usual: Sequence[str], suits: Callable[[int], bool]
) -> int | None:
    """Return the column that is called as files are, unless only a later one tells rows apart."""
    found = columns.find(table, role, usual, suits=lambda c: suits(c) and distinct(table, c) > 1)
    if found is not None:
        return found
    return columns.find(table, role, usual, suits=lambda c: suits(c) and distinct(table, c) > 0)


def why_no_files(table: Table, usual: Sequence[str]) -> str:
    """Say why no column could be taken for the files."""
    called = matches(table.header, usual) if table.has_header else []
    if empty := [column for column in called if not table.stated(column)]:
        rows = "" if len(table.sample) < SAMPLE_ROWS else f" in its first {SAMPLE_ROWS} rows"
        return f"the column {quoted(table.header[empty[0]])} is empty{rows}"
    return "it is unclear which column names the files"
