# From the repository's root: docker build -f deploy/Dockerfile -t grantbook .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked --package grantbook \
    && cp target/release/grantbook /usr/local/bin/grantbook

FROM debian:bookworm-slim
# curl is for health checks.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin grantbook \
    && install --directory --owner grantbook --group grantbook --mode 700 /var/lib/grantbook
COPY --from=build /usr/local/bin/grantbook /usr/local/bin/grantbook
USER 10001:10001
ENV GRANTBOOK_DATA_DIR=/var/lib/grantbook \
    GRANTBOOK_LISTEN=0.0.0.0:7420
VOLUME /var/lib/grantbook
EXPOSE 7420
ENTRYPOINT ["grantbook"]
CMD ["serve"]
