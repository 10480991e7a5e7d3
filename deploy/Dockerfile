# Build from the repository's root: docker build -f deploy/Dockerfile -t tieline .
FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/tieline && /opt/tieline/bin/pip install --no-cache-dir /source

FROM python:3.12-slim
COPY --from=build /opt/tieline /opt/tieline
# A new named volume takes its owner from the folder on which it is first mounted.
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin tieline \
    && install -d -o tieline -g tieline -m 700 /party /parties \
        /parties/coordinator /parties/North /parties/City /parties/South
ENV PATH=/opt/tieline/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /party
EXPOSE 8400
ENTRYPOINT ["tieline"]
CMD ["--help"]
