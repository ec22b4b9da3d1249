# The live view, for this host alone: docker compose -f docker-compose.yml -f deploy/watch.yml up
services:
  orchestrator:
    environment:
      WATCH_FLAGS: --watch-listen=0.0.0.0:${WATCH_PORT:-8050}
    ports:
      - 127.0.0.1:${WATCH_PORT:-8050}:${WATCH_PORT:-8050}
    networks: [market, watch]

networks:
  # A port cannot be published from an internal network.
  watch: {}
