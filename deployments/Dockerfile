# Build from the repository's root: docker build -f deployments/Dockerfile .
FROM python:3.11.14-slim-bookworm

# curl is for the health checks.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends curl \
    && rm -rf /var/lib/apt/lists/*

# torch's default build brings several GB of CUDA. For a GPU, name the index of a CUDA build.
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
COPY constraints.txt /source/
RUN pip install --no-cache-dir --no-deps --index-url "$TORCH_INDEX" \
    --constraint /source/constraints.txt torch

COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt "/source[dask,servers]" \
    && rm -rf /source

# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --create-home --uid 10001 dailyopf \
    && install -d -o dailyopf -g dailyopf /data/home /data/mlflow /data/prefect
USER 10001
WORKDIR /home/dailyopf
ENV DAILYOPF_HOME=/data/home NUMBA_CACHE_DIR=/home/dailyopf/.cache/numba PYTHONUNBUFFERED=1
CMD ["dailyopf", "--help"]
