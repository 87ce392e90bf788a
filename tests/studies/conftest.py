import csv
import json
import signal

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


@pytest.fixture
def answer(cli):
    """Runs a command with --json, checks its exit status, and returns the object."""

    def run(*arguments, status=0):
        done = cli(*arguments, "--json")
        assert done.returncode == status, done.stderr
        run.stderr = done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture
def read_csv(tmp_path):
    return lambda name: list(csv.DictReader((tmp_path / name).read_text(encoding="utf-8").splitlines()))


@pytest.fixture
def terminate_at(monkeypatch):
    """Sends this process one SIGTERM, when the progress has shown each of `texts` in turn."""
    from fem_halm.cli.console import Console

    def arrange(*texts):
        waiting, say = list(texts), Console.say

        def watch(console, text):
            say(console, text)
            if waiting and waiting[0] in text:
                waiting.pop(0)
                if not waiting:
                    signal.raise_signal(signal.SIGTERM)

        monkeypatch.setattr(Console, "say", watch)

    return arrange
