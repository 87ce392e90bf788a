"""What we add to PETSc's makefile: the optimisation of each file, and precompiled headers."""

from fem_halm.install import recipe

_RULES = r"""
include gmakefile

compile := $(CC) $(PCC_FLAGS) $(CCPPFLAGS) -w -pipe
PETSC_COMPILE.c = @echo CC $<; $(compile) $(level) $(header) -c

fast := $(filter $(addprefix $(OBJDIR)/src/,$(addsuffix .o,$(optimised))),$(srcs.o))
$(srcs.o): private level := -O0
$(fast): private level := -O2

# These files set macros that change what the headers declare.
particular := $(patsubst %.c,$(OBJDIR)/%.o,$(shell grep -l 'define PETSC_DESIRE_\|define PETSC_SKIP_' $(csrc)))

# $(call precompile,PACKAGE,LEVEL,OBJECTS). A header serves only files of its own level of optimisation.
define precompile
$(OBJDIR)/$1$2.h.gch: $(petscvariables) | $(OBJDIR)/.DIR
	@printf '#include <petsc/private/%s.h>\n' $(headers.$1) > $(OBJDIR)/$1$2.h
	@$(compile) $2 -c $(OBJDIR)/$1$2.h -o $$@
$3: $(OBJDIR)/$1$2.h.gch
$3: private header := -include $(OBJDIR)/$1$2.h
endef

objects = $(filter-out $(particular),$(filter $(OBJDIR)/src/$1/%,$2))
$(foreach p,$(packages),$(eval $(call precompile,$p,-O0,$(call objects,$p,$(filter-out $(fast),$(srcs.o))))))
$(foreach p,$(packages),$(eval $(call precompile,$p,-O2,$(call objects,$p,$(fast)))))
"""


def makefile() -> str:
    """For `make libs` at the top of the configured source."""
    files = (f"{folder}/{name}" for folder, names in recipe.OPTIMISED.items() for name in names.split())
    lines = [f"optimised := {' '.join(files)}", f"packages := {' '.join(recipe.PRECOMPILED)}"]
    lines += [f"headers.{package} := {names}" for package, names in recipe.PRECOMPILED.items()]
    return "\n".join(lines) + _RULES
