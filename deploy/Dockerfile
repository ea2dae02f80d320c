# From the repository's root: docker build -f deploy/Dockerfile -t fleetform .
FROM python:3.12-slim
COPY pyproject.toml README.md LICENSE /source/
COPY agent /source/agent
COPY plugins /source/plugins
COPY fleet_server /source/fleet_server
RUN pip install --no-cache-dir '/source[postgres]' && rm -r /source && useradd --system fleetform
USER fleetform
ENTRYPOINT ["fleetform"]
CMD ["--help"]
