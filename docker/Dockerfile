# Build from the repository's root. Nothing here needs BuildKit.
ARG PYTHON_IMAGE=python:3.11-slim-bookworm

FROM ${PYTHON_IMAGE} AS dependencies
COPY pyproject.toml constraints.txt /source/
RUN cd /source \
    && python3 -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; print(*project["dependencies"], *project["optional-dependencies"]["cvxpy"], sep="\n")' > requirements.txt \
    && python3 -m venv --without-pip /opt/dsadmm \
    && python3 -m pip --python /opt/dsadmm/bin/python install --quiet --no-cache-dir \
        --only-binary :all: --constraint constraints.txt --requirement requirements.txt

FROM ${PYTHON_IMAGE} AS project
COPY . /source/
RUN python3 -m venv --without-pip /opt/dsadmm \
    && python3 -m pip --python /opt/dsadmm/bin/python install --quiet --no-cache-dir --no-deps /source \
    && install -D --mode 644 --target-directory /opt/dsadmm/docker /source/docker/*.py \
    && chmod -R a+rX /opt/dsadmm

FROM ${PYTHON_IMAGE}
RUN useradd --uid 10001 --user-group --create-home dsadmm \
    && install --directory --owner dsadmm --group dsadmm /state
ENV PATH=/opt/dsadmm/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    DSADMM_LISTEN=0.0.0.0:7070 \
    DSADMM_METRICS_LISTEN=0.0.0.0:9470 \
    DSADMM_STATE_DIR=/state
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /home/dsadmm
EXPOSE 7070 9470
HEALTHCHECK --interval=15s --timeout=15s --start-period=60s \
    CMD ["python", "/opt/dsadmm/docker/healthcheck.py"]
CMD ["dsadmm-peer"]
# Two layers, so that a change to the code does not ship the libraries again.
COPY --from=dependencies /opt/dsadmm /opt/dsadmm
COPY --from=project /opt/dsadmm /opt/dsadmm
