"""`python3 -m fem_halm.install DIRECTORY`: the build with no other part of fem-halm, as the Docker image runs it."""

import argparse
import sys
from pathlib import Path

from fem_halm.install.build import Build
from fem_halm.install.system import InstallError, say

parser = argparse.ArgumentParser("python3 -m fem_halm.install", description="Build PETSc and Firedrake.")
parser.add_argument("directory", type=Path, help="the virtual environment, which is made if it does not exist")
try:
    Build(parser.parse_args().directory.absolute()).run()
except InstallError as error:
    say(str(error))
    sys.exit(2)
except KeyboardInterrupt:
    sys.exit(130)
