"""Our rules, with the real make and compiler, on a tiny stand-in for PETSc's source."""

import subprocess

from fem_halm.install import recipe
from fem_halm.install.makefile import makefile

GMAKEFILE = """
OBJDIR := obj
CC := gcc -Wl,-z,relro
PCC_FLAGS := -O2 -Werror=invalid-pch
CCPPFLAGS := -Iinclude
csrc := $(wildcard src/*/*/*.c)
srcs.o := $(csrc:%.c=obj/%.o)
libs: $(srcs.o)
obj/%.o: %.c
\t@mkdir -p $(@D)
\t$(PETSC_COMPILE.c) -H $< -o $@
obj/.DIR:
\tmkdir -p obj
"""


def test_only_the_listed_files_are_optimised_and_each_gets_the_header_that_suits_it(tmp_path, monkeypatch):
    monkeypatch.setattr(recipe, "OPTIMISED", {"mat/hot": "%", "mat/mixed": "fast"})
    monkeypatch.setattr(recipe, "PRECOMPILED", {"mat": "matimpl"})
    expected = {"hot/any": (1, 1), "mixed/fast": (1, 1), "mixed/slow": (0, 1), "mixed/own": (0, 0)}
    files = {"gmakefile": GMAKEFILE, "ours.mk": makefile(), "include/petsc/private/matimpl.h": "#define HEADER 1\n"}
    for name, (optimised, header) in expected.items():
        check = f"#if defined __OPTIMIZE__ != {optimised} || defined HEADER != {header}\n#error\n#endif\n"
        files[f"src/mat/{name}.c"] = check if header else f"#define PETSC_DESIRE_FEATURE_TEST_MACROS\n{check}"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    done = subprocess.run(["make", "--file=ours.mk", "libs"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    used = sorted(line.rpartition("/")[2] for line in done.stderr.splitlines() if line.startswith("!"))
    assert used == ["mat-O0.h.gch", "mat-O2.h.gch", "mat-O2.h.gch"]
