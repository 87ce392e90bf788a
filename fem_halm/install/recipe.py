"""What is built, and how it is configured. With pins.txt, this file keys the cached environment."""

PETSC_VERSION = "3.26.0"
PETSC_SHA256 = "f5230023e6e22ee607802a13c82bc25f3d81e71654ad386a5b9bdff17fed93df"

DEBIAN_PACKAGES = (
    "build-essential",
    "ca-certificates",
    "cmake",
    "gfortran",
    "libhdf5-openmpi-dev",
    "libhypre-dev",
    "libmetis-dev",
    "libmumps-ptscotch-dev",
    "libopenblas-dev",
    "libopenmpi-dev",
    "libptscotch-dev",
    "libscalapack-openmpi-dev",
    "libsuitesparse-dev",
    "openmpi-bin",
    "pkg-config",
    "python3-dev",
    "python3-venv",
    "zlib1g-dev",
)

# These pins are compiled, each in a stage of its own. petsc4py comes with PETSc's source.
COMPILED = ("petsc4py", "h5py", "libsupermesh", "firedrake")

# petsc4py and h5py only pass calls on. Firedrake's Cython loops over the mesh; its C++ is TinyASM, which is not used here.
GLUE_FLAGS = "-O0 -g0 -DNDEBUG -fwrapv -w -pipe"
FIREDRAKE_FLAGS = "-O2 -g0 -DNDEBUG -fwrapv -w -pipe"
# libsupermesh projects between unrelated meshes, which fem-halm never does.
SUPERMESH_OPTIONS = " ".join(f"-DCMAKE_{language}_FLAGS_RELEASE=-DNDEBUG" for language in ("C", "CXX", "Fortran"))

# The files of PETSc's src/ where profiles of our solves, and of benchmarks/peer.py, spend time. % matches anything.
# The others are compiled without optimisation, several times as fast.
OPTIMISED = {
    "sys/dll": "reg",
    "sys/memory": "mal",
    "sys/objects": "inherit options state",
    "sys/utils": "memc segbuffer sortd sorti sortso str",
    "vec/is/is": "impls/% interface/index utils/isdiff",
    "vec/is/section/interface": "section",
    "vec/is/sf": "impls/basic/sfbasic impls/basic/sfpack interface/sf utils/sfutils",
    "vec/is/utils": "isltog pmap",
    "vec/vec/impls": "hypre/vhyp mpi/pbvec mpi/pdvec mpi/pvec2 seq/%",
    "vec/vec/interface": "rvector vector",
    "vec/vec/utils": "projection vinv vscat",
    "mat/graphops/order": "%",
    "mat/impls": "hypre/mhypre localref/mlocalref nest/matnest preallocator/matpreallocator",
    "mat/impls/aij/mpi": "mmaij mpiaij mpimatmatmult mpiov mpiptap mumps/impl/imumps",
    "mat/impls/aij/seq": "aij aijfact ij inode matmatmult matptap symtranspose",
    "mat/impls/sbaij/seq": "aijsbaij sbaij sbaijfact sbaijfact2",
    "mat/interface": "matrix",
    "mat/utils": "axpy compressedrow freespace gcreate matstash matstashspace pheap zerodiag",
    "dm/impls/plex": "plex plexcreate plexdistribute plexinterpolate plexpartition plexreorder plexsection plexsubmesh",
    "dm/impls/plex/transform": "impls/refine/regular/plexrefregular interface/plextransform",
    "dm/interface": "dm",
    "dm/label": "dmlabel",
    "ksp/ksp": "impls/cg/cg impls/gmres/fgmres/fgmres impls/gmres/gmres interface/itfunc interface/orthog",
    "ksp/pc": "impls/asm/asm impls/hypre/impl/ihypre impls/mg/mg interface/precon",
}

# The headers of include/petsc/private that are precompiled for each of PETSc's packages.
PRECOMPILED = {
    "sys": "petscimpl",
    "vec": "vecimpl",
    "mat": "matimpl",
    "dm": "dmpleximpl",
    "ksp": "kspimpl pcimpl",
    "snes": "snesimpl",
    "ts": "tsimpl",
    "tao": "taoimpl",
}

PATCHES = {
    # Debian's MUMPS and ScaLAPACK bring their own Fortran libraries, so configure can skip its many checks of Fortran.
    "config/BuildSystem/config/packages/MUMPS.py": (r"/self.buildLanguages *=/d",),
    "config/BuildSystem/config/packages/ScaLAPACK.py": (r"/self.buildLanguages *=/d", r"s/'pssytrd'/'pssytrd_'/"),
    # Debian 12 has hypre 2.26. PETSc's calls into newer hypre concern its ILU and MatGetValues, neither used here.
    "src/ksp/pc/impls/hypre/impl/ihypre.c": (
        r"/^static PetscErrorCode PCView_HYPRE_ILU/,/^}/{/ilu_data\|indx\|tmpdbl/d}",
        r"/HYPRE_ILUSetIterativeSetup/d",
        r'/[^"]\(HYPRE\|hypre\)_[A-Za-z]*ILUIterSetup[A-Za-z]*(/d',
        r"s/hypre_IntArrayDataI(\([^,]*\), *\([a-z]*\))/hypre_IntArrayData(\1)[\2]/",
    ),
    "src/mat/impls/hypre/mhypre.c": (
        r's/PetscCallHYPRE(HYPRE_IJMatrixGetValues2(.*/SETERRQ(PETSC_COMM_SELF, PETSC_ERR_SUP, "needs a newer hypre");/',
    ),
}


def petsc_options(multiarch: str) -> list[str]:
    """Arguments of PETSc's configure that point it at Debian's libraries."""
    hdf5 = f"/usr/lib/{multiarch}/hdf5/openmpi"
    suitesparse = "spqr umfpack klu cholmod btf ccolamd colamd camd amd suitesparseconfig".split()
    return [
        "--with-debugging=0",
        "--with-c2html=0",
        "--with-cuda=0",
        "--with-cudac=0",
        "--with-fc=0",
        "--with-fortran-bindings=0",
        "--with-x=0",
        "--CPPFLAGS=-DHYPRE_INT_MAX=INT_MAX -DHYPRE_INT_MIN=INT_MIN",
        "--COPTFLAGS=-O2",
        "--CXXOPTFLAGS=-O2",
        "--with-zlib=1",
        "--with-blaslapack-lib=-lopenblas",
        "--with-hdf5-include=/usr/include/hdf5/openmpi",
        f"--with-hdf5-lib=[{hdf5}/libhdf5_hl.so,{hdf5}/libhdf5.so]",
        "--with-hypre-include=/usr/include/hypre",
        "--with-hypre-lib=-lHYPRE",
        "--with-scalapack-lib=-lscalapack-openmpi",
        "--with-ptscotch-include=/usr/include/scotch",
        "--with-ptscotch-lib=[libptesmumps.so,libptscotch.so,libptscotcherr.so,libscotch.so]",
        "--with-mumps-include=/usr/include",
        "--with-mumps-lib=[libdmumps_ptscotch.so,libmumps_common_ptscotch.so,libpord_ptscotch.so]",
        "--with-metis=1",
        "--with-suitesparse-include=/usr/include/suitesparse",
        f"--with-suitesparse-lib=[{','.join(f'lib{name}.so' for name in suitesparse)}]",
    ]
