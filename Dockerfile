# docker build -t roomfenicsx .
# docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/work" roomfenicsx
ARG BASE=debian:trixie-slim
FROM ${BASE}

COPY scripts/system-packages.sh /tmp/
RUN /tmp/system-packages.sh ca-certificates python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/* /tmp/system-packages.sh

# For networks that inspect TLS: the path of a mounted certificate bundle.
ARG PIP_CERT
COPY pyproject.toml constraints.txt README.md LICENSE /tmp/source/
COPY src /tmp/source/src
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --constraint /tmp/source/constraints.txt "/tmp/source[dolfinx,control]" \
    && rm -r /tmp/source \
    && useradd --uid 1000 room \
    && install -d -o room /work

# Caches go to /tmp, so that any --user works.
ENV PATH=/opt/venv/bin:/usr/local/bin:/usr/bin:/bin HOME=/tmp
USER room
WORKDIR /work
CMD ["roomfenicsx", "run", "paper"]
