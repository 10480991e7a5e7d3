# Build from the repository's root: docker build -f deploy/Dockerfile -t tieline .
# docs/deployment.md explains the arguments.
ARG BASE_IMAGE=python:3.12-slim

# A stage of its own, so that the libraries are installed again only when this list changes.
FROM ${BASE_IMAGE} AS wanted
ARG EXTRAS=""
COPY pyproject.toml /
RUN python3 -c 'import sys, tomllib; \
project = tomllib.load(open("/pyproject.toml", "rb"))["project"]; \
extras = [project["optional-dependencies"][name] for name in sys.argv[1].replace(",", " ").split()]; \
print(*sum(extras, project["dependencies"]), sep="\n")' "$EXTRAS" > /wanted.txt

FROM ${BASE_IMAGE} AS libraries
ARG PIP_NO_INDEX=false
ENV PATH=/opt/tieline/bin:$PATH PIP_CONSTRAINT=/wheels/requirements.txt PIP_FIND_LINKS=/wheels
# As a pattern, the folder of wheels may be missing.
COPY requirements.txt build/wheel[s] /wheels/
COPY --from=wanted /wanted.txt /
# Containers run read-only, so bytecode that is not written here would be compiled at every start.
RUN python3 -m venv /opt/tieline \
    && pip install --no-cache-dir --no-compile --quiet --requirement /wanted.txt \
    && find /opt/tieline -type d -name tests -prune -exec rm -r {} + \
    && python -m compileall -q -j 0 /opt/tieline/lib

FROM libraries AS package
ARG PIP_NO_INDEX=false
COPY . /source
RUN pip install --no-cache-dir --no-deps --no-warn-script-location --quiet --root /package /source \
    && cp /source/deploy/ready.py /package/opt/tieline/

FROM ${BASE_IMAGE}
# A new named volume takes its owner from the folder on which it is first mounted.
RUN echo tieline:x:10001:10001::/party:/usr/sbin/nologin >> /etc/passwd \
    && echo tieline:x:10001: >> /etc/group \
    && install -d -o tieline -g tieline -m 700 /party /results /parties \
        /parties/coordinator /parties/North /parties/City /parties/South
ENV PATH=/opt/tieline/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /party
EXPOSE 8400
ENTRYPOINT ["tieline"]
CMD ["--help"]
COPY --from=libraries /opt/tieline /opt/tieline
COPY --from=package /package /
