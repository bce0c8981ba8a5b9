FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY connectors connectors
COPY flows flows
COPY operators operators
COPY replay replay
COPY ridecast ridecast
COPY state state
RUN python -m venv /opt/ridecast \
    && /opt/ridecast/bin/pip install --no-cache-dir --constraint constraints.txt ".[registry]"

FROM python:3.12-slim
COPY --from=build /opt/ridecast /opt/ridecast
COPY scripts/compile_kernels.sh /opt/ridecast/bin/
# Numba's cache serves only the kind of processor that it was made for, so this compiles for any.
ENV PATH=/opt/ridecast/bin:$PATH NUMBA_CACHE_DIR=/var/cache/ridecast NUMBA_CPU_NAME=generic
RUN useradd --create-home ridecast \
    && install --directory --owner ridecast /data /var/cache/ridecast
USER ridecast
WORKDIR /data
RUN compile_kernels.sh
ENTRYPOINT ["ridecast"]
CMD ["--help"]
