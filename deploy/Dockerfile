# The image for compose.yaml and rayjob.yaml. Build it from the top of the checkout:
#
#     docker build -f deploy/Dockerfile -t cellfree .
FROM python:3.12-slim

# Only KubeRay needs wget (for its probes) and ray[default] (for Ray's job server). Without KubeRay,
# leave both out for a smaller image.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md LICENSE /source/
COPY topologies /source/topologies
COPY cellfree /source/cellfree
COPY apnode /source/apnode
COPY cpu /source/cpu
RUN pip install --no-cache-dir /source "ray[default]" && rm -r /source \
    && useradd --create-home --uid 1000 cellfree && install -d -o cellfree /runs

USER 1000
# KubeRay starts Ray without cellfree's private settings. This file keeps Ray from asking the clouds'
# metadata addresses, and the first two variables keep it from reporting usage.
RUN echo '{}' >/home/cellfree/ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9 \
    NUMBA_CACHE_DIR=/home/cellfree/kernels HOME=/home/cellfree
WORKDIR /runs
CMD ["cellfree", "--help"]
