# From the root of the repository: docker build -f docker/Dockerfile -t bunker .
ARG BUILD_IMAGE=oven/bun:1.5
# It needs glibc and a shell.
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /build
COPY package.json bun.lock ./
RUN bun install --production --frozen-lockfile --ignore-scripts
COPY scripts scripts
COPY wasm wasm
COPY src src
RUN bun run build

FROM ${RUNTIME_IMAGE}
# A new named volume takes the owner of the folder that it covers, so the usual mount points are made here.
# Files written for MinIO mount certificates at /root/.minio/certs, so that home stays within reach.
RUN echo 'bunker:x:1000:1000::/root:/bin/false' >> /etc/passwd \
 && echo 'bunker:x:1000:' >> /etc/group \
 && for number in '' 1 2 3 4 5 6 7 8; do \
      mkdir -p /data$number /export$number && chown 1000:1000 /data$number /export$number || exit 1; \
    done \
 && mkdir -p /root /usr/local/bin && chmod 755 /root \
 && ln -s bunker /usr/local/bin/minio
COPY --from=build /build/dist/bunker /usr/local/bin/bunker
COPY docker/image/ /usr/local/bin/
COPY LICENSE /usr/share/doc/bunker/LICENSE

# As in MinIO's image, secrets with these names are used if they exist.
ENV HOME=/root \
    MINIO_ROOT_USER_FILE=access_key \
    MINIO_ROOT_PASSWORD_FILE=secret_key \
    MINIO_CONFIG_ENV_FILE=config.env
USER 1000:1000
VOLUME /data
EXPOSE 9000 9001
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["bunker", "health", "--pid", "1"]
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["server", "/data"]
