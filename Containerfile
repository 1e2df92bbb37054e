FROM docker.io/library/rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

# Servers that run as children need their own programs: add Node.js or uv in an image of your own.
FROM docker.io/library/debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates git tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 7466 --home-dir /var/lib/narthex narthex \
    && install --directory --owner narthex --group narthex --mode 700 /var/lib/narthex /var/lib/narthex/.narthex
COPY --from=build /source/target/release/narthex /usr/local/bin/narthex
USER narthex
WORKDIR /var/lib/narthex
VOLUME /var/lib/narthex
EXPOSE 7466
# The first process has to reap what children leave behind.
ENTRYPOINT ["tini", "--", "narthex"]
CMD ["serve", "--http", "0.0.0.0:7466"]
