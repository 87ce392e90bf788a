"""`./run`, in a copy of the checkout, with an environment whose Firedrake and pip are fakes."""

import shutil
import subprocess
import venv
from pathlib import Path

import pytest

from fem_halm.install import recipe
from fem_halm.install.build import Build, recipe_key
from fem_halm.install.stages import PINS

WHERE = "import fem_halm, sys; print(fem_halm.__file__, sys.prefix)"


def pip_log(done):
    return Path(done.stderr.splitlines()[0].partition("the log is ")[2]).read_text()


def environment(path, firedrake=True, pip_status=0):
    venv.create(path, symlinks=True)
    packages = next(path.glob("lib/*/site-packages"))
    (packages / "pip.py").write_text(f"import sys; print('pip', *sys.argv[1:]); sys.exit({pip_status})")
    (packages / "fem_halm.py").write_text("raise SystemExit('the installed fem-halm ran')")
    if firedrake:
        (packages / "firedrake.py").touch()
    return path


@pytest.fixture
def checkout(tmp_path, root):
    copy = tmp_path / "a checkout"
    shutil.copytree(root / "fem_halm" / "install", copy / "fem_halm" / "install")
    (copy / "fem_halm" / "__init__.py").touch()
    (copy / "fem_halm" / "__main__.py").write_text("import sys; print('this checkout', sys.argv[1:])")
    for name in ("run", "setup.cfg"):
        shutil.copy(root / name, copy)
    return copy


@pytest.fixture
def cached(tmp_path):
    """A finished build. Every test has one, so that none can start a real build."""
    build = Build(environment(tmp_path / "cache" / "fem-halm" / recipe_key()))
    build.state.mkdir(parents=True)
    (build.state / "finished").touch()
    return build.prefix


@pytest.fixture
def run(checkout, cached, tmp_path):
    plain = environment(tmp_path / "plain", firedrake=False)

    def call(*command, active=plain, **options):
        variables = {"PATH": f"{active}/bin:/usr/bin:/bin", "XDG_CACHE_HOME": str(tmp_path / "cache")}
        arguments = [checkout / "run", *command]
        return subprocess.run(arguments, cwd=tmp_path, env=variables, capture_output=True, text=True, **options)

    return call


def test_stdout_stdin_arguments_and_status_are_the_commands_own(run):
    done = run("sh", "-c", 'cat; echo "$1"; exit 7', "sh", "two  words", input="typed\n")
    assert (done.returncode, done.stdout) == (7, "typed\ntwo  words\n")
    assert "pip install" in pip_log(done) and "pip install" not in done.stderr


def test_a_closed_pipe_ends_a_command_quietly(run):
    assert "Broken pipe" not in run("sh", "-c", "yes | head -1").stderr


def test_requirements_are_installed_once_and_again_when_they_change(run, checkout):
    first = pip_log(run("true"))
    assert PINS.name in first and "numpy" in first and "pytest" in first and "firedrake>" not in first
    assert run("true").stderr == ""
    setup = checkout / "setup.cfg"
    setup.write_text(setup.read_text().replace("install_requires =", "install_requires =\n    novelty"))
    assert "novelty" in pip_log(run("true"))


def test_runs_its_own_checkouts_code_in_the_cached_build(run, checkout, cached, tmp_path):
    assert run("python", "-c", WHERE).stdout == f"{checkout}/fem_halm/__init__.py {cached}\n"
    (tmp_path / "fem_halm.py").write_text("print('the working directory')")
    assert run("fem-halm", "a b").stdout == "this checkout ['a b']\n"


def test_uses_an_active_firedrake_and_leaves_its_versions_alone(run, checkout, tmp_path):
    theirs = environment(tmp_path / "theirs")
    done = run("python", "-c", WHERE, active=theirs)
    assert done.stdout == f"{checkout}/fem_halm/__init__.py {theirs}\n"
    assert "pip install" in pip_log(done) and PINS.name not in pip_log(done)


def test_a_folder_named_firedrake_is_not_firedrake(run, cached, tmp_path):
    (tmp_path / "firedrake").mkdir()
    assert run("python", "-c", WHERE).stdout.endswith(f" {cached}\n")


def test_a_failed_pip_is_reported_and_tried_again(run, tmp_path):
    broken = environment(tmp_path / "broken", pip_status=1)
    for _ in range(2):
        done = run("echo", "ran", active=broken)
        assert (done.returncode, done.stdout) == (2, "") and "pip.log ends with" in done.stderr


@pytest.mark.parametrize(("command", "status", "message"), [((), 2, "usage"), (("nonesuch",), 127, "cannot run")])
def test_a_wrong_command_is_one_line(run, command, status, message):
    done = run(*command)
    assert (done.returncode, done.stdout) == (status, "") and message in done.stderr.splitlines()[-1]


class TestWithoutPython:
    LINE = "apt-get update && apt-get install -y --no-install-recommends " + " ".join(recipe.DEBIAN_PACKAGES)

    @pytest.fixture
    def bare(self, checkout, fake, tmp_path):
        """Runs a copy of the script that looks for the system's files under tmp_path."""
        script = checkout / "run"
        script.write_text(script.read_text().replace("/usr/", f"{tmp_path}/usr/").replace("/etc/", f"{tmp_path}/"))
        fake("apt-get", "echo apt speaks")
        fake(tmp_path / "usr/bin/python3")
        for tool in ("dirname", "realpath", "grep", "sed", "tr", "env", "sh"):
            (fake.folder / tool).symlink_to(shutil.which(tool))

        def call(uid, version="12.5"):
            fake("id", f"echo {uid}")
            Path(tmp_path, "debian_version").write_text(version)
            variables = {"PATH": str(fake.folder)}
            return subprocess.run([script, "true"], env=variables, input="", capture_output=True, text=True)

        return call

    @pytest.mark.parametrize("uid", [0, 1000])
    def test_root_or_sudo_installs_everything_at_once(self, bare, fake, uid):
        if uid:
            fake("sudo", 'case $1 in -*) ;; *) exec "$@";; esac')
        done = bare(uid)
        assert (done.returncode, done.stdout) == (0, "")
        assert " && ".join(call for call in fake.calls() if call.startswith("apt-get")) == self.LINE
        assert any(call.startswith("python3 -I") for call in fake.calls())

    @pytest.mark.parametrize("has_sudo", [False, True])
    def test_anyone_else_gets_the_one_line(self, bare, fake, has_sudo):
        if has_sudo:
            fake("sudo", "echo a password is required >&2; exit 1")
        done = bare(1000)
        assert (done.returncode, done.stdout, done.stderr.splitlines()[1:]) == (2, "", [f"  {self.LINE}"])

    def test_other_systems_are_sent_to_firedrakes_instructions(self, bare, fake):
        done = bare(0, version="trixie/sid")
        assert done.returncode == 2 and "firedrakeproject.org/install" in done.stderr
        assert fake.calls() == []
