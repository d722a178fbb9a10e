import random
import subprocess
import sys
import tracemalloc

import pytest

from cachefleet import load_scenario
from cachefleet.game.errors import InputError
from cachefleet.topologies.settings.file import write_scenario
from cachefleet.topologies.tables import packing, stored, text
from support.formats import PACK, zipped, zstd
from support.inputs import SITES, as_csv, network, save

each_packer = pytest.mark.parametrize("name", PACK)
DATA = bytes(random.Random(1).choices(b"abc,\n", k=20_000))


@each_packer
@pytest.mark.parametrize("piece", [64, 2**20])
def test_joined_streams_are_read_to_the_end(tmp_path, monkeypatch, name, piece):
    monkeypatch.setattr(packing, "PIECE", piece)
    monkeypatch.setattr(stored, "PIECE", piece)
    parts = [DATA, b"", DATA[::-1], b"z" * 4096]
    for padding in (b"", bytes(200)):
        joined = b"".join(PACK[name](part) + padding for part in parts)
        assert text.read_bytes(save(tmp_path, joined)) == b"".join(parts)


@each_packer
def test_damage_is_named_in_any_stream(tmp_path, name):
    whole = PACK[name](DATA)
    flipped = whole[:99] + bytes([whole[99] ^ 16]) + whole[100:]
    for damaged in (whole[:-1], whole[:50], flipped, whole + flipped, whole + whole[1:]):
        with pytest.raises(InputError, match=rf"input\.csv is a damaged {name} file"):
            text.read_bytes(save(tmp_path, damaged))


@pytest.mark.slow
@each_packer
def test_a_file_past_the_limit_is_refused_without_the_memory(tmp_path, monkeypatch, name):
    monkeypatch.setattr(text, "MAX_BYTES", 2**25)
    path = save(tmp_path, PACK[name](bytes(2**20)) * 200)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 32 MiB"):
            text.read_text(path)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


@each_packer
def test_a_packed_table_is_the_same_table_in_a_zip_file_and_in_a_copy(tmp_path, name):
    plain = network(save(tmp_path, as_csv(SITES))).digest
    packed = PACK[name](as_csv(SITES).encode())
    assert network(save(tmp_path, zipped({"sites": packed}))).digest == plain
    settings = load_scenario(save(tmp_path, packed)).settings
    assert load_scenario(write_scenario(settings, tmp_path / "copy")).network.digest == plain


def test_zstd_may_start_with_a_skippable_frame_and_have_a_long_window(tmp_path):
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 30})
    frames = b"\x50\x2a\x4d\x18\x02\0\0\0ab" + packer.compress(DATA) + packer.flush()
    assert text.read_bytes(save(tmp_path, frames)) == DATA


def test_text_that_starts_like_bzip2_is_text(tmp_path):
    assert text.read_text(save(tmp_path, "BZh9,x,y\n")) == "BZh9,x,y\n"


@pytest.mark.slow
def test_the_zstd_library_is_not_imported_for_other_files(tmp_path):
    script = "import sys, cachefleet as c; c.simulate(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", script, save(tmp_path, as_csv(SITES))]
    assert "zstd" not in subprocess.check_output(command, text=True)
