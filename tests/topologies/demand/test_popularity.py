import numpy as np
import pytest

from cachefleet.game.errors import InputError
from cachefleet.topologies.demand.readers import popularity
from support.inputs import POPULARITY, WAYS_TO_SAVE, as_csv, network, said, save


def read(tmp_path, content, **settings):
    return network(layout="grid", count=1, popularity=save(tmp_path, content), **settings)


def shares(network):
    return dict(zip(network.catalogue.names, network.catalogue.weights.tolist(), strict=True))


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, way):
    saved = read(tmp_path, WAYS_TO_SAVE[way](POPULARITY), size_unit="700MB")
    names, counts, sizes = zip(*sorted(POPULARITY[1:], key=lambda row: -row[1]), strict=True)
    assert saved.catalogue.names == list(names)
    assert saved.catalogue.weights == pytest.approx(np.array(counts) / sum(counts))
    assert saved.catalogue.sizes == pytest.approx(np.array(sizes) / 700)
    assert saved.digest == read(tmp_path, as_csv(POPULARITY), size_unit="700MB").digest


WEB_LOG = "".join(
    f'192.0.2.1 - - [01/Mar/2024:10:00:00 +0000] "{request} HTTP/1.1" {status} 5 "-" "x, y"\n'
    for request, status in [
        *[("GET b", 200), ("GET a", 200), ("GET a", 304), ("GET a", 206)],
        *[("POST b", 200), ("GET c", 404)],
    ]
)


@pytest.mark.parametrize(
    "content",
    [
        "b,1\na,3\n",
        "Film,Zuschauer\nb,1\na,3\n",
        "name,share\nb,25%\na,75%\nc,0\n",
        "day,name,count\n1,a,1\n1,b,1\n2,a,2\n",
        "name,count\nb,1\na,3\nTotal,4\n",
        '{"b": 1, "a": 3}',
        "b\na\na\na\n",
        "url\nb\na\na\na\n",
        '["b", "a", "a", "a"]',
        "id,timestamp,user,file\n1,10,7,b\n2,11,7,a\n3,12,8,a\n4,13,9,a\n",
        "2024-03-01 10:00,b\n2024-03-01 10:01,a\n2024-03-01 10:02,a\n2024-03-01 10:03,a\n",
        "time,key,size\n1,b,1\n2,a,-\n3,a,0\n4,a,1\n",
        WEB_LOG,
    ],
)
def test_tables_and_request_logs(tmp_path, content):
    assert list(shares(read(tmp_path, content)).items()) == [("a", 0.75), ("b", 0.25)]


def test_a_request_that_reads_like_a_column_name_is_not_a_header(tmp_path):
    assert shares(read(tmp_path, "/a\n/video\n/a\n/a\n"))["/a"] == 0.75
    assert shares(read(tmp_path, "a\na\na\na\nvideo\n"))["a"] == 0.8


def test_counts_alone_leave_the_files_to_go_by_rank(tmp_path):
    catalogue = read(tmp_path, "popularity\n1\n3\n").catalogue
    assert (catalogue.label(0), catalogue.weights.tolist()) == (1, [0.75, 0.25])


def test_the_choice_among_count_columns_is_stated_and_can_be_changed(tmp_path):
    table = "name,page_count,play_count\na,1,3\nb,3,1\n"
    assert "popularity from play_count, not page_count" in said(read(tmp_path, table))
    assert shares(read(tmp_path, table, popularity_columns="count=page_count"))["b"] == 0.75


def test_files_that_share_a_name_but_not_an_id_stay_apart(tmp_path):
    table = "id,title,views\n1,Poems,2\n2,Poems,1\n3,Tales,1\n"
    assert shares(read(tmp_path, table)) == {"Poems": 0.5, "Poems-2": 0.25, "Tales": 0.25}


def test_files_keeps_the_most_popular_and_says_what_that_leaves_out(tmp_path):
    cut = read(tmp_path, "name,count\nc,1\nb,1\na,6\nd,2\n", files=2)
    assert shares(cut) == {"a": 0.75, "d": 0.25}
    assert "80.0% of the requests" in cut.warnings[0]


@pytest.mark.parametrize(
    ("table", "sizes", "assumed"),
    [
        ("size\na,2,1\nb,1,3", [1, 3], "units of capacity"),
        ("size\na,2,1000000\nb,1,3000000", [0.5, 1.5], "mean size"),
        ("size\na,2,500 MB\nb,1,1.5 GB", [0.5, 1.5], "1,000,000,000 bytes"),
    ],
)
def test_the_unit_of_sizes_is_stated(tmp_path, table, sizes, assumed):
    sized = read(tmp_path, "name,count," + table)
    assert sized.catalogue.sizes.tolist() == sizes
    assert assumed in said(sized)
    assert read(tmp_path, "name,count," + table, popularity_columns="size=").catalogue.sizes is None


def test_bad_counts_are_skipped_or_refused(tmp_path):
    table = "name,count\na,3\nb,-1\nc,many\n,4\nd,1\n"
    assert [row.line for row in read(tmp_path, table).skipped] == [3, 4, 5]
    with pytest.raises(InputError, match="line 3: count '-1'"):
        read(tmp_path, table, strict=True)


@pytest.mark.parametrize(
    ("content", "settings", "cause"),
    [
        ("name,p,q\na,1,2\nb,3,4\n", {}, "--popularity-columns"),
        ("name\na\nb\n", {}, "no name repeats"),
        ("name,count\na,0\n", {}, "add up to 0"),
        ("name;count\na;1.200\nb;950\n", {}, "line 2.*--decimal"),
        ("name,count\na,1\n", {"size_unit": 5}, "no sizes"),
        ("name,count,size\na,1,2\n", {"size_variance": 1}, "has its own"),
    ],
)
def test_a_table_that_cannot_be_used_names_the_cause(tmp_path, content, settings, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content, **settings)


def test_too_many_files_are_refused_with_the_option_that_helps(tmp_path, monkeypatch):
    monkeypatch.setattr(popularity, "MAX_FILES", 3)
    with pytest.raises(InputError, match=r"limit of 3.*--files"):
        read(tmp_path, as_csv(POPULARITY))
    assert len(read(tmp_path, as_csv(POPULARITY), files=3).catalogue) == 3


def test_random_sizes_have_mean_one_and_the_given_variance():
    def sizes(**settings):
        return network(layout="grid", count=1, **settings).catalogue.sizes

    drawn = sizes(files=200_000, size_variance=0.5)
    assert (drawn.mean(), drawn.var()) == pytest.approx((1, 0.5), rel=0.03)
    assert sizes(files=50, size_variance=0.5).tolist() == drawn[:50].tolist()
    assert sizes(size_variance=0) is None
