# One node. Set BUNKER_ROOT_USER and BUNKER_ROOT_PASSWORD, or find the generated ones in `docker compose logs`.
services:
  bunker:
    image: bunker
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: server /data
    environment:
      - BUNKER_ROOT_USER
      - BUNKER_ROOT_PASSWORD
      - BUNKER_DEFAULT_BUCKETS
    ports:
      - "9000:9000"
      - "9001:9001"
    volumes:
      - data:/data
    restart: unless-stopped
    # Requests in progress get 25 seconds.
    stop_grace_period: 40s

volumes:
  data:
