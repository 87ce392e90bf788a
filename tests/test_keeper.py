"""Rank 0 alone reads and keeps a whole mesh. Run as a program, this file is one of the ranks."""

import gc
import json
import pickle
import sys
from pathlib import Path
from types import FunctionType, ModuleType

import numpy as np
import pytest

import fem_halm
from fem_halm.keeper import Absent, Keeper
from fem_halm.outputs.readings import numbers_in
from fem_halm.parallel import world
from fem_halm.studies.fitting import unknowns
from tests.meshes import write_duct

FLUID = "fluid = {viscosity = 1e-3, density = 1000}\n"
CASES = {
    "gmsh": FLUID
    + """
        mesh = {file = "duct.msh", refine = 1}
        medium = {permeability = "1e-12 * (1 + x)", forchheimer = 1e7}
        region.left.permeability = 3e-12
        interface.section.resistance = 1e8
        boundary = {xmin = {inflow_rate = 1e-3, spread = "manifold"}, xmax.pressure = 1e5}
        well.a = {at = [1.5, 0.3], rate = 1e-4}
        probe.p = [1.3, 0.4]
    """,
    "dipping": FLUID
    + """
        mesh.file = "dipping.grdecl"
        medium.forchheimer = {file = "beta.npy"}
        boundary.xmin.pressure = 1e7
        well.a = {cell = [8, 3], radius = 0.1, rate = -1e-3}
        probe.p = [31, 22, 1012]
    """,
    "faulted": """
        mesh.file = "field.grdecl"
        fluid = {gas_gravity = 0.65, temperature = "80 degC", gravity = [0, 0, 9.81]}
        boundary.xmin = {mass_rate = 30, spread = "manifold", resistance = 1e9}
        well.a = {cell = [11, 10], radius = 0.1, pressure = "150 bar"}
    """,
}
DATA = ["beta.npy", "dipping.grdecl", "duct.msh", "field.grdecl"]
CELL_COUNTS = {"gmsh": [14 * 13 * 2, 14 * 13 * 8], "dipping": [11 * 7 * 3], "faulted": [1120]}


def write_cases(folder, root):
    write_duct(folder / "duct.msh", cells=(14, 13))
    tops = " ".join(map(str, np.tile(1000 + np.arange(11), 7)))
    permeability = " ".join(map(str, 100 + np.arange(231) % 17))
    (folder / "dipping.grdecl").write_text(
        f"DIMENS\n11 7 3 /\nDX\n231*10 /\nDY\n231*10 /\nDZ\n231*5 /\nTOPS\n{tops} /\nPERMX\n{permeability} /\n"
    )
    np.save(folder / "beta.npy", 1e8 + 1e5 * np.arange(231))
    (folder / "field.grdecl").write_bytes((root / "demos/field.grdecl").read_bytes())
    (folder / "readings.csv").write_text("well.a.rate,wells.a.bottom_hole_pressure\n-1e-3,8.6e6\n-2e-3,7.2e6\n")
    for name, text in CASES.items():
        (folder / f"{name}.toml").write_text(text)


def array_lengths(start):
    """Of all arrays that can be reached from an object, other than through modules and classes."""
    seen, pending, lengths = {}, [start], set()
    while pending:
        if id(each := pending.pop()) in seen or isinstance(each, ModuleType | type):
            continue
        seen[id(each)] = each
        if isinstance(each, np.ndarray):
            lengths.update(each.shape[:1])
        pending += (each.__closure__ or ()) if isinstance(each, FunctionType) else gc.get_referents(each)
    return lengths


def run_as_a_rank():
    from fem_halm import cli
    from fem_halm.simulation import export

    opened, whole, write = set(), {}, export.export

    def audit(event, arguments):
        if event == "open":
            opened.add(Path(str(arguments[0])).name)

    def spy(folder, answer, summary):
        write(folder, answer, summary)
        name, network = answer.posed.case.path.stem, answer.posed.model.link_network
        counts = [*CELL_COUNTS[name], *[network.count] * (name == "faulted")]
        whole[name] = sorted(array_lengths(answer) & {count + extra for count in counts for extra in (0, 1)})

    sys.addaudithook(audit)
    export.export = spy
    commands = [[command, f"{name}.toml"] for name in CASES for command in ("check", "solve")]
    commands += [["sweep", "dipping.toml", "--vary=well.a.skin=0,1", "--no-output"]]
    commands += [["upscale", "dipping.grdecl", "--no-output"]]
    commands += [["fit", "dipping.toml", "readings.csv", "--for=well.a.skin", "--set=well.a.skin=1", "--no-output"]]
    statuses = [cli.run([*command, "--quiet"]) for command in commands]
    summary = fem_halm.solve(fem_halm.load_case("dipping.toml", collective=True)).summary
    report = {"statuses": statuses, "opened": sorted(opened & set(DATA)), "whole": whole, "summary": summary}
    if world().rank == 1:  # without `collective`, no other rank takes part
        fem_halm.load_case("gmsh.toml")
    report["plain"] = fem_halm.solve(fem_halm.load_case("dipping.toml")).summary
    Path(f"rank-{world().rank}.json").write_text(json.dumps(report))


def readings(summary):
    groups = {group: summary.get(group, {}) for group in ("boundaries", "interfaces", "wells", "probes")}
    return dict(numbers_in(groups))


def test_only_the_first_rank_reads_and_keeps_the_whole(run_command, cli, root, tmp_path):
    write_cases(tmp_path, root)
    done = run_command(sys.executable, "-m", "mpi4py", __file__, ranks=2, PYTHONPATH=str(root))
    assert done.returncode == 0, done.stderr
    first, second = (json.loads((tmp_path / f"rank-{rank}.json").read_text()) for rank in (0, 1))
    assert set(first["statuses"] + second["statuses"]) == {0}, done.stderr
    assert (first["opened"], second["opened"]) == (DATA, [])
    assert all(first["whole"].values()) and second["whole"] == {name: [] for name in CASES}
    for name in CASES:
        serial = json.loads(cli("solve", f"{name}.toml", "--json", "--no-output").stdout)
        found = [json.loads((tmp_path / f"{name}-results/summary.json").read_text())]
        for summary in found + [second["summary"], second["plain"]] * (name == "dipping"):
            assert readings(summary) == pytest.approx(readings(serial), rel=1e-6, abs=1e-11)
            assert summary["notes"] == serial["notes"]


def test_a_bad_mesh_file_is_one_message(fem_halm_process, write_case, tmp_path):
    (tmp_path / "duct.msh").write_text("$MeshFormat\n")
    done = fem_halm_process("solve", write_case(CASES["gmsh"]), ranks=2, timeout=120)
    assert (done.returncode, done.stderr.count("fem-halm:"), "duct.msh" in done.stderr) == (2, 1, True)


@pytest.mark.parametrize("use", [np.asarray, np.any, bool, list, lambda x: x[0], lambda x: x == 0, np.ones(3).__mul__])
def test_an_absent_array_cannot_pass_for_one(use):
    with pytest.raises(RuntimeError, match="only rank 0 holds"):
        use(Absent((3,)))


def test_one_rank_keeps_the_thing_itself():
    whole = np.arange(3)
    assert Keeper(world()).keep(lambda: whole) is whole


@pytest.mark.parametrize("scale", [unknowns.POSITIVE, unknowns.SIGNED, unknowns.FRACTION])
def test_a_fits_scales_can_be_sent(scale):
    assert pickle.loads(pickle.dumps(scale)) == scale


if __name__ == "__main__":
    run_as_a_rank()
