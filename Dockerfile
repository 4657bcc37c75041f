FROM python:3.11-slim

ENV PIP_NO_CACHE_DIR=1
COPY . /src
RUN pip install "/src[postgres]"

RUN useradd --uid 10001 --create-home gainmarket && install -d -o gainmarket -m 700 /data
USER 10001
VOLUME /data

# On this host the server starts only with TLS, or with GAINMARKET_ALLOW_PLAINTEXT=true.
ENV GAINMARKET_HOST=0.0.0.0 GAINMARKET_DATA_DIR=/data GAINMARKET_METRICS_PORT=9464
EXPOSE 50051
HEALTHCHECK --timeout=10s --start-period=2m CMD gainmarket health || exit 1
CMD ["gainmarket", "serve"]
