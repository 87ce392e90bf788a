"""What each keyword means for steady single-phase flow. docs/eclipse.md lists the same.

Their syntax and defaults are those of OPM's keyword definitions.
"""

import re
from typing import NamedTuple


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


class System(NamedTuple):
    """A system's unit of length by name, and two others in m³."""

    length: str
    volume: float
    transmissibility: float


_CENTIPOISE, _DAY, _ATMOSPHERE, _BARREL = 1e-3, 86400.0, 101325.0, 0.158987294928
UNIT_SYSTEMS = {
    "METRIC": System("m", 1.0, _CENTIPOISE / _DAY / 1e5),
    "FIELD": System("ft", _BARREL, _CENTIPOISE * _BARREL / _DAY / 6894.757293168),
    "LAB": System("cm", 1e-6, _CENTIPOISE * 1e-6 / 3600 / _ATMOSPHERE),
    "PVT-M": System("m", 1.0, _CENTIPOISE / _DAY / _ATMOSPHERE),
}
GRID_UNITS = {"METRES": "m", "METERS": "m", "FEET": "ft", "CM": "cm"}
METRES = {"m": 1.0, "ft": 0.3048, "cm": 0.01}
MILLIDARCY = 1e-10 / _ATMOSPHERE

HEADINGS = ("RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS")
LAST_SECTIONS = _words("SOLUTION SUMMARY SCHEDULE OPTIMIZE")

SIZES = ("DX", "DY", "DZ")
SIZE_VECTORS = ("DXV", "DYV", "DZV")
PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
TRANSMISSIBILITIES = ("TRANX", "TRANY", "TRANZ")
FROM_THE_TOP_LAYER = (*PERMEABILITIES, "PORO")  # a cell that has no value takes that at the top of its column
REGIONS = tuple("FIPNUM MULTNUM FLUXNUM OPERNUM SATNUM PVTNUM EQLNUM ROCKNUM IMBNUM FACIES ROCKTYPE".split())
REGION_LETTERS = {"M": "MULTNUM", "F": "FLUXNUM", "O": "OPERNUM"}
SATURATIONS = ("SWATINIT", "SWAT", "SWL", "SWCR", "SWU", "SGL", "SGCR", "SGU", "SOWCR", "SOGCR")

# The axis of the face that each one scales, and whether that is the cell's far face or its near one.
MULTIPLIERS = {f"MULT{axis}{sign}": (number, not sign) for number, axis in enumerate("XYZ") for sign in ("", "-")}
OFF_DIAGONALS = ("PERMXY", "PERMYX", "PERMXZ", "PERMZX", "PERMYZ", "PERMZY")
UNUSED_ARRAYS = _words(
    """RHO THCONR THCONSF THCROCK THCOIL THCGAS THCWATER HEATCR HEATCRT DISPERC ISOLNUM RESVNUM SOLVNUM FLUXREG
    YMODULE PRATIO BIOTCOEF POELCOEF THERMEXR THELCOEF CSTRESS"""
)

# Each array of one value a cell, with the value of a cell that is given none.
CELL_ARRAYS = {
    **dict.fromkeys((*SIZES, "TOPS", *PERMEABILITIES, "PORO", "PORV", *SATURATIONS, *UNUSED_ARRAYS), float("nan")),
    **dict.fromkeys(("ACTNUM", "NTG", "MULTPV", *MULTIPLIERS, *REGIONS), 1.0),
    **dict.fromkeys((*OFF_DIAGONALS, "MINPVV"), 0.0),
}
# An unknown name that is close to one of these is taken for a slip.
VITAL = (*PERMEABILITIES, *TRANSMISSIBILITIES, *MULTIPLIERS, *SIZES, *"PORO PORV NTG ACTNUM TOPS MULTPV MINPVV".split())


def is_region(name: str) -> bool:
    """Users may name more arrays like FIPNUM."""
    return name in REGIONS or (bool(re.fullmatch(r"FIP[A-Z0-9_]{1,5}", name)) and name not in ("FIPOWG", "FIPSEP"))


def default_of(name: str) -> float | None:
    """As in CELL_ARRAYS; None for what is no such array. WORK1 and so on are for the operations' own use."""
    return 1.0 if is_region(name) else 0.0 if re.fullmatch(r"WORK\d+", name) else CELL_ARRAYS.get(name)


HARMLESS_FLAGS = _words(
    """ECHO NOECHO NOWARN WARN INIT NOGGF OLDTRAN OLDTRANR CART NOSIM NOINSPEC NORSSPEC MONITOR NOMONITO NOWARNEP
    UNIFIN UNIFOUT UNIFSAVE UNIFOUTS MULTIN MULTOUT FMTIN FMTOUT FMTSAVE SKIP300 ENDSKIP RPTRUNSP RPTISOL DUMPFLUX
    OIL WATER GAS DISGAS VAPOIL DISGASW VAPWAT BLACKOIL API BRINE POLYMER SOLVENT FOAM SURFACT TEMP THERMAL DIFFUSE
    CO2STORE H2STORE CO2SOL GASWAT IMPES IMPLICIT FULLIMP AIM NOHYST NOCASC FIPOWG"""
)
HARMLESS_RECORDS = _words(
    """START TABDIMS EQLDIMS WELLDIMS REGDIMS FAULTDIM AQUDIMS VFPPDIMS VFPIDIMS WSEGDIMS SMRYDIMS UDQDIMS UDADIMS
    UDTDIMS ACTDIMS PIMTDIMS RIVRDIMS NETWORK TRACERS SATOPTS ENDSCALE ROCKCOMP MISCIBLE COMPS MULTSAVE MINNPCOL
    NSTACK NUPCOL MEMORY MESSAGES MSGFILE OPTIONS DEBUG EXTRAPMS PARALLEL PARAOPTS SAVE NUMRES LGR UDQPARAM FORMFEED
    RPTGRID RPTGRIDL RPTINIT RPTREGS GRIDFILE MAPAXES MAPUNITS GDORIENT JFUNC SOLVDIRS FLUXTYPE BOUNDARY MESSAGE"""
)
HARMLESS_LISTS = _words("CPR MULTREGD MULTREGH")

CONNECTIONS = "joins cells in a way that is not supported; remove it, or name the EGRID file of a run of this deck"
REFUSED = {
    name: reason
    for names, reason in {
        "PINCHREG PINCHNUM PINCHXY NINEPOIN NINEPOINT MPFA MINNNCT PERMAVE HALFTRAN DZNET": CONNECTIONS,
        "RADIAL SPIDER INRAD OUTRAD DR DRV DTHETA DTHETAV PERMR PERMTHT TRANR TRANTHT MULTR MULTR- MULTTHT MULTTHT-": (
            "belongs to a radial grid; export the grid with COORD and ZCORN, or mesh the well with Gmsh"
        ),
        "DUALPORO DUALPERM DPGRID SIGMA SIGMAV NMATRIX": "belongs to a dual-porosity model; export a single medium",
        "CARFIN RADFIN RADFIN4 REFINE AMALGAM COARSEN": "refines or coarsens locally; remove it, and use mesh.refine",
        "AQUNUM AQUCON AQUANCON AQUCT AQUFETP": "attaches an aquifer; remove it, and use [boundary] in the case",
        "IMPORT LOAD": "reads binary arrays; export them as text (GRDECL), or name the EGRID file of a run",
        "DEPTH MIDS ADDZCORN EQLZCORN": "moves cells in a way that is not supported; use TOPS, or COORD and ZCORN",
    }.items()
    for name in names.split()
}
