import pytest

# Two layers in series, the second twice as long. Lowest-order elements give their uniform flow exactly.
LAYERS = """
[mesh]
size = ["3 m", "2 m"]
cells = [6, 4]
thickness = "0.5 m"
[fluid]
viscosity = "2 cP"
density = "800 kg/m^3"
[medium]
permeability = {file = "k.csv", unit = "darcy"}
forchheimer = {file = "beta.csv"}
[boundary.xmin]
inflow_rate = "1 L/s"
[boundary.xmax]
pressure = "1 bar"
"""


@pytest.fixture
def layers(write_case, tmp_path):
    (tmp_path / "k.csv").write_text("100,100,400,400,400,400\n" * 4)
    (tmp_path / "beta.csv").write_text("5e5,5e5,2e5,2e5,2e5,2e5\n" * 4)
    return write_case(LAYERS)
