import numpy as np
import pytest
import resfo

from fem_halm.errors import InputError
from fem_halm.readers.eclipse import read_eclipse

MD = 9.869232667e-16


def whole(*values):
    return np.array(values, dtype=np.int32)


@pytest.fixture
def write(tmp_path):
    """Three cubes of 10 m in a row, of which the last is inactive."""

    def write(suffix=".EGRID", **changes):
        grid = {
            "FILEHEAD": whole(3, *[0] * 99),
            "GRIDUNIT": ["METRES  ", "        "],
            "GRIDHEAD": whole(1, 3, 1, 1, *[0] * 96),
            "COORD": np.array([[x, y, 0, x, y, 1] for y in (0, 10) for x in (0, 10, 20, 30)], np.float32).ravel(),
            "ZCORN": np.repeat(np.float32([0, 10]), 12),
            "ACTNUM": whole(1, 1, 0),
        }
        run = {"INTEHEAD": whole(0, 0, 1, 0), "PORV": [1.0, 1, 0], "PERMX": [100.0, 100], "FIPNUM": whole(1, 2)}
        run |= {"TRANX": [8.52702, 0], "TRANY": [0.0, 0], "TRANZ": [0.0, 0], "TRANNNC": None}
        form = resfo.Format.FORMATTED if suffix.upper() == ".FEGRID" else resfo.Format.UNFORMATTED
        for end, arrays in ((suffix, grid), (suffix.upper().replace("EGRID", "INIT"), run)):
            chosen = {name: changes.get(name, values) for name, values in arrays.items()}
            entries = [(name.ljust(8), values) for name, values in chosen.items() if values is not None]
            resfo.write(tmp_path / f"run{end}", entries, form)
        return tmp_path / f"run{suffix}"

    return write


@pytest.mark.parametrize("suffix", [".EGRID", ".egrid", ".FEGRID"])
def test_the_rock_and_the_regions(write, suffix):
    mesh = read_eclipse(write(suffix))
    assert mesh.geometry.fields["PERMX"] / MD == pytest.approx([100, 100, 0])
    assert [region.names[1] for region in mesh.geometry.regions] == ["1", "2"]
    assert (mesh.thickness, len(mesh.files)) == (10, 2)


def test_a_transmissibility_becomes_a_multiplier(write):
    links = read_eclipse(write(TRANX=[0.852702, 0])).geometry.connections
    assert links[links.markers == 0].transmissibilities(np.ones((3, 3))) == pytest.approx([1], rel=1e-5)


def test_a_grid_alone(write, read):
    (path := write()).with_suffix(".INIT").unlink()
    assert "there is no run.INIT beside it" in read_eclipse(path).notes[0]
    mesh = read("RUNSPEC\nDIMENS\n3 1 1 /\nGRID\nGDFILE\nrun /\nPERMX\n1 2 3 /")
    assert mesh.geometry.fields["ACTNUM"].tolist() == [1, 1, 0] and mesh.geometry.bounds()[1].tolist() == [30, 10]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ZCORN": None}, "has no ZCORN"),
        ({"COORD": [0.0] * 6}, "COORD needs 48 numbers"),
        ({"ZCORN": [np.nan] * 24}, "has a NaN"),
        ({"PERMX": [1.0] * 5}, "from one run?"),
        ({"TRANNNC": [1.0]}, "differ in their added connections"),
        ({"TRANX": [-1.0, 0]}, "negative or not finite"),
        ({"FILEHEAD": whole(3, 0, 0, 0, 0, 1)}, "dual-porosity"),
        ({"GRIDHEAD": whole(1, 0, 1, 1)}, "at least 1"),
    ],
)
def test_refusals(write, changes, message):
    with pytest.raises(InputError, match=message):
        read_eclipse(write(**changes))


@pytest.mark.parametrize("suffix", [".EGRID", ".FEGRID"])
def test_damage_is_never_a_crash(write, suffix):
    random, refused = np.random.default_rng(0), 0
    for _ in range(150):
        grid = write(suffix)
        path = random.choice([grid, grid.with_suffix(suffix.replace("EGRID", "INIT"))])
        data = bytearray(path.read_bytes())
        data[random.integers(len(data))] = random.integers(256)
        path.write_bytes(data[: random.integers(len(data))] if random.random() < 0.3 else data)
        try:
            read_eclipse(grid)
        except InputError as error:
            refused += "run." in str(error)
    assert refused > 50
