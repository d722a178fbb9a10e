import gzip
from pathlib import Path

import pytest

from cachefleet import load_scenario
from cachefleet.game.errors import InputError
from cachefleet.topologies.tables import text
from support.inputs import SITES, as_csv, save


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("Größe,Besançon,52°31'", "cp1252"),
        ("Łódź,Gdańsk,Wrocław", "cp1250"),
        ("Москва,Широта,Долгота", "cp1251"),
        ("Αθήνα,Γεωγραφικό πλάτος", "cp1253"),
        ("緯度,経度,東京タワー", "cp932"),
        ("纬度,经度,基站名称", "gbk"),
        ("위도,경도,서울역", "cp949"),
    ],
)
def test_a_code_page_is_guessed_and_the_guess_is_reported(words, encoding):
    read, guessed = text.decode(words.encode(encoding), Path("a.csv"))
    assert read == words
    assert guessed is not None


def test_a_named_encoding_beats_the_guess_but_leaves_unicode_alone():
    for data in ("Şişli".encode("cp1254"), "Şişli".encode()):
        assert text.decode(data, Path("a.csv"), "cp1254") == ("Şişli", None)


def test_one_stray_byte_does_not_garble_the_rest():
    data = "Besançon,Köln,Málaga,".encode() + "Süd".encode("cp1252")
    assert text.decode(data, Path("a.csv"))[0] == "Besançon,Köln,Málaga,Süd"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"a" * 99, mtime=0)[:-9], "damaged gzip"),
        (b"\x89PNG\0\0\x01\x02" * 9, "not text"),
    ],
)
def test_unreadable_contents_are_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"input\.csv.*{cause}"):
        text.read_text(save(tmp_path, content))


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: no such file"):
        text.read_text(tmp_path / "gone.csv")
    with pytest.raises(InputError, match="is a folder"):
        text.read_text(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_scenario_file_reads_the_same_however_it_is_saved(tmp_path, encoding, line_end):
    save(tmp_path, as_csv(SITES), "Süd.csv")
    toml = '[stations]\nfile = "Süd.csv"\nwhere = "id!=Café Süd"\n[catalogue]\nfiles = 50\n'
    clean = load_scenario(save(tmp_path, toml, "clean.toml"))
    saved = load_scenario(save(tmp_path, toml.replace("\n", line_end).encode(encoding), "a.toml"))
    assert saved.ids == ["007", "a, b; c", "104"]
    assert saved.fingerprint == clean.fingerprint
