# From the top of the checkout:
#   docker build -f docker/Dockerfile -t fem-halm .
#   docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/data" fem-halm fem-halm solve demos/packed_bed.toml
ARG BASE=docker.io/library/debian:12-slim

# PETSc and Firedrake: the slow layer, which depends on the installer and nothing else of ours.
# The compilers and headers stay, because Firedrake compiles its kernels at run time.
FROM ${BASE} AS firedrake
ENV LANG=C.UTF-8
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends python3 \
    && apt-get clean && rm -rf /var/lib/apt/lists/*
COPY fem_halm/install /opt/installer/fem_halm/install
RUN cd /opt/installer \
    && PIP_NO_CACHE_DIR=1 python3 -B -m fem_halm.install /opt/fem-halm \
    && apt-get clean && rm -rf /var/lib/apt/lists/* /root/.cache /opt/fem-halm/.cache
ENV PATH=/opt/fem-halm/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin

FROM firedrake AS requirements
COPY docker/constraints.txt /opt/installer/
RUN pip install --no-cache-dir --no-deps --requirement /opt/installer/constraints.txt

FROM requirements AS wheel
COPY setup.cfg pyproject.toml README.md LICENSE /source/
COPY fem_halm /source/fem_halm
RUN pip wheel --no-cache-dir --no-index --no-deps --no-build-isolation --wheel-dir /wheel /source

FROM requirements
LABEL org.opencontainers.image.title="fem-halm" \
      org.opencontainers.image.description="Darcy-Forchheimer flow and the s-Laplacian, on Firedrake and PETSc"
# Anyone may write to the home directory, which holds the compiled kernels, so that any --user works.
RUN useradd --uid 1000 --user-group --home-dir /home/fem fem && install -d -m 1777 /home/fem /data
COPY --from=wheel /wheel /opt/installer/wheel
COPY demos /usr/local/share/fem-halm/demos
COPY meshes /usr/local/share/fem-halm/meshes
# With no index, pip fails here if a requirement is not pinned.
RUN pip install --no-cache-dir --no-index /opt/installer/wheel/*.whl && chmod -R a+rX /usr/local/share/fem-halm
# Open MPI: containers forbid its single-copy transfers, may have fewer cores than ranks, and rootless engines
# show the host's user as root.
ENV HOME=/home/fem \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    OMPI_MCA_btl_vader_single_copy_mechanism=none \
    OMPI_MCA_rmaps_base_oversubscribe=1 \
    OMPI_MCA_orte_execute_quiet=1 \
    OMPI_ALLOW_RUN_AS_ROOT=1 \
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
USER 1000:1000
WORKDIR /data
CMD ["fem-halm", "--help"]
