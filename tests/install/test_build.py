"""The real stages, run on fake commands."""

import fcntl
import os
import platform
import re
import signal
import subprocess
import sys
import threading
import time
import venv

import pytest

from fem_halm.install import recipe, system
from fem_halm.install.build import Build, install_here
from fem_halm.install.shell import Shell
from fem_halm.install.stages import PINS
from fem_halm.install.system import InstallError


def installed(packages):
    return "\n".join(f"echo '{name} installed'" for name in packages)


@pytest.fixture
def build(tmp_path, fake, index, system_is):
    system_is("debian", "12")
    build = Build(tmp_path / "venv")
    fake(build.stages.python, f'case "$*" in *download.py*) exec {sys.executable} "$@";; esac')
    fake(build.prefix / "bin" / "pip")
    fake("dpkg-query", installed(recipe.DEBIAN_PACKAGES))
    fake("gcc", "echo x86_64-linux-gnu")
    fake("sudo", 'case $1 in -*) ;; *) exec "$@";; esac')
    fake("make", "echo compiling")
    fake("apt-get")
    return build


def count(fake, text):
    return sum(text in call for call in fake.calls())


def builder(build, root, **options):
    """The same build in a process of its own."""
    script = f"""from fem_halm.install.build import *
import signal; signal.signal(signal.SIGINT, signal.default_int_handler)
system.require_debian_12, recipe.PETSC_SHA256 = int, "{recipe.PETSC_SHA256}"
Build(Path("{build.prefix}")).run()"""
    return subprocess.Popen([sys.executable, "-c", script], cwd=root, **options)


def wait_for(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


def test_builds_once_with_pinned_versions_and_keeps_output_in_the_log(build, fake, capfd):
    build.run()
    out, err = capfd.readouterr()
    assert build.finished and not build.stages.source.exists()
    assert out == "" and "built in" in err and "compiling" not in err and "\r" not in err
    assert "compiling" in (build.state / "petsc.log").read_text()
    timed = re.findall(r"(?m)^(.*): \d+ s, from \d+ s on, with \d+ s of CPU$", build.log.read_text())
    assert sorted(timed) == sorted(stage.name for stage in build.stages.graph([]))
    asked = {word for call in fake.calls() if "pip install" in call for word in call.split() if "==" in word}
    assert asked == set(build.stages.pins.values()) - {f"petsc4py=={recipe.PETSC_VERSION}"}  # it comes with PETSc
    assert count(fake, "apt-get") == 0
    calls = fake.calls()
    Build(build.prefix).run()
    assert fake.calls() == calls


def test_a_failed_build_shows_the_log_and_resumes_at_that_stage(build, fake, capfd):
    fake("make", "echo No space left on device; exit 2")
    with pytest.raises(InstallError, match=r"(?s)Start again.*petsc\.log.*No space left"):
        build.run()
    assert not build.finished
    fake("make")
    Build(build.prefix).run()
    assert build.finished
    assert "stages were done earlier" in capfd.readouterr().err
    assert (count(fake, "python configure"), count(fake, "fem-halm.mk")) == (1, 2)


def test_a_source_with_the_wrong_hash_is_never_unpacked_and_is_fetched_anew(build, index):
    right = index.archive.read_bytes()
    index.archive.write_bytes(right + b"\0")
    with pytest.raises(InstallError, match="SHA-256"):
        build.run()
    assert not build.stages.source.exists()
    index.archive.write_bytes(right)
    build.run()
    assert build.finished


def test_another_petsc_in_the_environment_does_not_reach_the_build(build, fake, monkeypatch):
    monkeypatch.setenv("PETSC_ARCH", "theirs")
    fake("make", 'echo "arch=<$PETSC_ARCH>"')
    build.run()
    assert "arch=<>" in (build.state / "petsc.log").read_text()


def test_every_stage_comes_after_those_it_needs(build):
    names = [stage.name for stage in build.stages.graph([])]
    assert all(set(stage.needs) <= set(names[:place]) for place, stage in enumerate(build.stages.graph([])))


def test_other_requirements_are_installed_within_the_pins(build, fake):
    Build(build.prefix, ["novelty>=2"]).run()
    assert count(fake, f"--constraint {PINS} novelty>=2") == 1


def test_packages_get_bytecode_even_where_python_is_told_to_write_none(build, tmp_path):
    venv.create(tmp_path / "real", symlinks=True)
    packages = next(tmp_path.glob("real/lib/*/site-packages"))
    (packages / "broken.py").write_text("{% a template %}")
    (packages / "sound.py").touch()
    with system.locked(tmp_path / "lock") as lock:
        Build(tmp_path / "real").stages.bytecode(Shell(tmp_path / "log", {"PYTHONDONTWRITEBYTECODE": "1"}, lock))
    assert [path.name.partition(".")[0] for path in packages.rglob("*.pyc")] == ["sound"]


def test_ctrl_c_ends_the_build_and_it_resumes(build, fake, root):
    fake("make", "sleep 30")
    with builder(build, root, start_new_session=True, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: count(fake, "fem-halm.mk"))
        os.killpg(process.pid, signal.SIGINT)
        assert "start again to resume" in process.stderr.read()
    assert not build.finished
    fake("make")
    build.run()
    assert build.finished and count(fake, "python configure") == 1


def test_a_second_builder_waits_and_does_not_repeat_the_work(build, fake, capfd):
    second = threading.Thread(target=build.run)
    with system.locked(build.state / "lock"):
        second.start()
        wait_for(lambda: "waiting for another build" in capfd.readouterr().err)
        (build.state / "finished").touch()
    second.join()
    assert fake.calls() == []


def test_a_command_that_outlives_a_killed_builder_keeps_the_lock(build, fake, tmp_path, root):
    fake("make", f"for i in $(seq 600); do [ -e {tmp_path}/go ] || sleep 0.05; done")
    with builder(build, root) as process:
        wait_for(lambda: count(fake, "fem-halm.mk"))
        process.kill()
    with (build.state / "lock").open() as lock:
        with pytest.raises(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        (tmp_path / "go").touch()
        fcntl.flock(lock, fcntl.LOCK_EX)


@pytest.mark.parametrize(("uid", "with_sudo"), [(0, 0), (1000, 2)])
def test_installs_only_the_missing_debian_packages(build, fake, monkeypatch, uid, with_sudo):
    monkeypatch.setattr(os, "geteuid", lambda: uid)
    fake("dpkg-query", installed(set(recipe.DEBIAN_PACKAGES) - {"cmake"}) + "\necho cmake config-files")
    build.run()
    apt = [call for call in fake.calls() if call.startswith("apt-get")]
    assert apt == ["apt-get update", "apt-get install -y --no-install-recommends cmake"]
    assert count(fake, "sudo env") == with_sudo


@pytest.mark.parametrize("sudo", ["absent", "refuses"])
def test_a_user_who_cannot_be_root_gets_the_apt_line(build, fake, monkeypatch, sudo):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setenv("PATH", str(fake.folder))
    fake("dpkg-query", installed(set(recipe.DEBIAN_PACKAGES) - {"cmake", "gfortran"}))
    fake("sudo", "exit 1")
    if sudo == "absent":
        (fake.folder / "sudo").unlink()
    with pytest.raises(InstallError) as error:
        build.run()
    assert str(error.value).endswith("\n  apt-get update && apt-get install -y --no-install-recommends cmake gfortran")
    assert count(fake, "apt-get") == 0


@pytest.mark.parametrize("release", [("ubuntu", "24.04"), ("debian", "13"), None])
def test_other_systems_are_sent_to_firedrakes_instructions(build, fake, system_is, monkeypatch, release, tmp_path):
    if release:
        system_is(*release)
    else:
        monkeypatch.setattr(platform, "freedesktop_os_release", (tmp_path / "os-release").read_text)
    with pytest.raises(InstallError, match=r"firedrakeproject\.org/install"):
        build.run()
    assert fake.calls() == [] and not build.state.exists()


@pytest.mark.parametrize(("place", "message"), [("a file/venv", "with a space"), ("calls/venv", "cannot build in")])
def test_a_place_that_will_not_do_is_refused_at_once(build, fake, tmp_path, place, message):
    with pytest.raises(InstallError, match=message):
        Build(tmp_path / place).run()
    assert fake.calls() == []


class TestInstallHere:
    @pytest.fixture(autouse=True)
    def without_firedrake(self, build, fake, monkeypatch):
        fake("running", "echo 'ImportError: libpetsc.so' >&2; exit 1")
        monkeypatch.setattr(sys, "executable", str(fake.folder / "running"))
        monkeypatch.setattr(sys, "prefix", str(build.prefix))

    def test_builds_into_the_running_environment(self, build):
        install_here()
        assert build.finished

    def test_keeps_a_firedrake_that_works_on_any_system(self, build, fake, system_is, capfd):
        fake("running")
        system_is("fedora", "42")
        install_here()
        assert "already has Firedrake" in capfd.readouterr().err and not build.state.exists()

    def test_needs_a_virtual_environment(self, monkeypatch):
        monkeypatch.setattr(sys, "base_prefix", sys.prefix)
        with pytest.raises(InstallError, match="python3 -m venv"):
            install_here()

    def test_does_not_call_a_broken_build_done(self, build):
        build.run()
        with pytest.raises(InstallError, match=r"does not load \(ImportError: libpetsc.so\).*remove"):
            install_here()
