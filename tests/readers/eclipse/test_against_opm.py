"""Active cells, connections and transmissibilities, against those that OPM Flow writes."""

import runpy
from pathlib import Path

import pytest

DECKS = runpy.run_path(str(Path(__file__).with_name("random_decks.py")))
ours, theirs, differences = DECKS["ours"], DECKS["theirs"], DECKS["differences"]
COUNT = 60


@pytest.fixture(scope="module")
def decks(tmp_path_factory):
    pytest.importorskip("opm", reason="needs OPM Flow, which is built for Linux on x86-64 only")
    paths = DECKS["write_decks"](tmp_path_factory.mktemp("decks"), range(COUNT))
    return [path for path in paths if path.with_suffix(".INIT").exists()]


@pytest.mark.parametrize("suffix", [".DATA", ".EGRID"])
def test_random_decks(decks, suffix):
    assert len(decks) > 0.9 * COUNT  # OPM Flow aborts on a few
    found = {path.name: differences(ours(path.with_suffix(suffix)), theirs(path)) for path in decks}
    assert {name: pairs for name, pairs in found.items() if pairs} == {}


def test_a_changed_deck_is_told_apart(decks):
    changed = decks[0].with_name("changed.DATA")
    changed.write_text(decks[0].read_text().replace("\nPROPS", "\nMULTIPLY\nTRANX 1.001 /\n/\nPROPS"))
    assert differences(ours(changed), theirs(decks[0]))


@pytest.mark.parametrize("name", ["model/2_R001_REEK-0.DATA", "opm/REEK.EGRID"])
def test_reek(data, name):
    expected = theirs(data / "reek/opm/REEK.INIT")
    assert (expected[0].sum(), len(expected[1])) == (35_817, 104_825)
    assert differences(ours(data / "reek" / name), expected) == {}
