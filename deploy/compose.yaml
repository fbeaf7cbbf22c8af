# A head and two worker hosts, on a network with no route to the outside. Run these commands from
# the top of the checkout:
#
#     export RAY_AUTH_TOKEN=$(openssl rand -hex 32)
#     docker compose -f deploy/compose.yaml up --build --detach
#     docker compose -f deploy/compose.yaml exec head cellfree run grid-16 --address head:6379 --hosts 3
#     docker compose -f deploy/compose.yaml cp head:/runs .
name: cellfree

x-host: &host
  image: cellfree
  init: true
  shm_size: 256m
  environment:
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set RAY_AUTH_TOKEN to a random secret}

services:
  head:
    <<: *host
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [cellfree, host, --listen, head]
    volumes: ["runs:/runs"]
  worker:
    <<: *host
    pull_policy: never
    command: [cellfree, host, --join, "head:6379"]
    depends_on: [head]
    deploy:
      replicas: 2

networks:
  default:
    internal: true

volumes:
  runs:
