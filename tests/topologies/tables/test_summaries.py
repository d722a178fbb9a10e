from pathlib import Path

import pandas as pd
import pytest

from cachefleet import InputError, load_scenario
from cachefleet.topologies.settings.durations import parse_delay
from support.inputs import network, save

CASES = Path(__file__).parents[2] / "cases"
HOSTS = "north,10\nsouth,20\neast,40\n"


def milliseconds(tmp_path, text):
    return [round(1000 * each) for each in parse_delay(f"file:{save(tmp_path, text)}").values]


def test_a_total_is_no_delay(caplog):
    assert parse_delay(f"file:{CASES / 'delay-total.csv'}").values == (0.01, 0.02, 0.03)
    assert caplog.messages == ["delay-total.csv: skipped line 5, as a summary of the others"]


@pytest.mark.parametrize(
    "rows",
    [
        *(
            f"{HOSTS}{foot}\n"
            for foot in (
                *("Sum,70", "TOTAL:,70", "Grand total,70", "Total,23.3", ",70", "Gesamt,70"),
                *("Mean,23.33", "Average RTT (ms),23", "Median,20", "Min,10", "max,40"),
                "Count,3\nMean,23.3\nStd dev,15.3\n95th percentile,38\nMax,40",
            )
        ),
        f"Total,70\n{HOSTS}",
        f"{HOSTS}Total,70\nTotal,140\n",
        "a,10\na,20\na Total,30\nb,40\nb Total,40\nGrand Total,70\n",
        "a,10\nb,20\nSubtotal,30\nc,40\nSubtotal,40\n",
        HOSTS + pd.Series([10, 20, 40]).describe().to_csv(header=False),
    ],
)
def test_every_kind_of_summary(tmp_path, rows):
    assert milliseconds(tmp_path, f"host,rtt_ms\n{rows}") == [10, 20, 40]


def test_the_label_may_be_in_any_column_of_a_long_table(tmp_path):
    rows = "".join(f"{n},h,5,50%\n" for n in range(300))
    for foot in ("Total,,1500,", ",,1500,Total"):
        assert milliseconds(tmp_path, f"seq,host,rtt_ms,loss\n{rows}{foot}\n") == [5] * 300


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("a,10\nmax,20\nb,20\n", [10, 20, 20]),
        ("a,10\nb,20\nmax,35\nTotal,65\n", [10, 20, 35]),
        ("Total,65\na,10\nb,20\nmax,35\n", [10, 20, 35]),
        ("a,10\nmax,15\nb,20\nmax,20\n", [10, 15, 20, 20]),
        ("total,15\na,10\nb,40\n", [10, 15, 40]),
        ("a,10\nb,20\ntotal-fr,30\n", [10, 20, 30]),
        ("a,10\nb,20\np95,30\n", [10, 20, 30]),
    ],
)
def test_a_host_may_have_such_a_name(tmp_path, rows, expected):
    assert milliseconds(tmp_path, f"host,rtt_ms\n{rows}") == expected


def test_a_total_that_does_not_add_up_is_pointed_out(tmp_path, caplog):
    assert milliseconds(tmp_path, f"host,rtt_ms\n{HOSTS}Total,90\n") == [10, 20, 40, 90]
    assert "'Total' counts as a delay" in caplog.text


@pytest.mark.parametrize("foot", ["Total,4\nMean,2", "Average,2", "Sum,4\nMax,3\nMin,1"])
def test_popularity(tmp_path, foot):
    path = save(tmp_path, f"name,count\nTotal Recall,3\nb,1\n{foot}\n")
    catalogue = network(layout="grid", popularity=path).catalogue
    assert (catalogue.names, catalogue.weights.tolist()) == (["Total Recall", "b"], [0.75, 0.25])


def test_sites(tmp_path):
    path = save(tmp_path, "id,x,y,note\na,0,10,\nMax,300,20,\nc,900,60,\n,400,30,Mean\n")
    assert network(path).sites.ids == ["a", "Max", "c"]
    with pytest.raises(InputError, match="line 5: it sums up"):
        network(path, strict=True)


@pytest.mark.parametrize(
    ("last", "skipped"), [("Total,40,60,3", [4]), ("Total,0,0,3", [4]), ("Max,5,5,2", [])]
)
def test_users(tmp_path, last, skipped):
    users = save(tmp_path, f"name,x,y,weight\na,10,20,1\nb,30,40,2\n{last}\n")
    assert [row.line for row in network(layout="grid", users=users).skipped] == skipped


@pytest.mark.parametrize("setting", ["requests", "popularity"])
def test_logs(tmp_path, setting):
    path = save(tmp_path, "file,bytes\na,100\nb,300\na,100\nTotal,500\n")
    assert load_scenario([(0, 0)], **{setting: path}).network.catalogue.names == ["a", "b"]
