# Three ZooKeeper servers, three engines with their sidecars, and Prometheus. See docs/deployment.md.
#   ./make-secrets.sh && docker compose up --build --wait
name: lockstep

x-zookeeper: &zookeeper
  image: zookeeper:3.9
  restart: unless-stopped
  healthcheck:
    test: [CMD, zkServer.sh, status]
    interval: 10s
    timeout: 10s
    start_period: 30s

x-lockstep: &lockstep
  image: bpel-lockstep
  pull_policy: never
  init: true
  restart: unless-stopped
  ulimits: { nofile: 65536 }

# The engine's container owns the replica's network namespace, and so its host name and published ports.
x-engine: &engine
  <<: *lockstep
  command: [engine, run, --dir, /srv/lockstep/engine, --port, '8081']
  healthcheck:
    test: [CMD, curl, -fsSo, /dev/null, 'http://127.0.0.1:8081/ode/processes/DeploymentService?wsdl']
    interval: 10s
    timeout: 5s
    start_period: 60s

x-sidecar: &sidecar
  <<: *lockstep
  command: [sidecar, --config, /srv/lockstep/sidecar.yaml]
  secrets: [admin-token, peer-secret, zookeeper-auth]
  # Time for a leader to finish its calls, so that it leaves none in doubt.
  stop_grace_period: 90s
  healthcheck:
    test: [CMD, curl, -fsSo, /dev/null, 'http://127.0.0.1:8100/ready']
    interval: 5s
    timeout: 5s
    start_period: 60s

services:
  zookeeper1:
    <<: *zookeeper
    environment: { ZOO_MY_ID: '1', ZOO_DATA_DIR: /srv/zookeeper }
    volumes: ['./zoo.cfg:/conf/zoo.cfg:ro', 'zookeeper1:/srv/zookeeper']

  zookeeper2:
    <<: *zookeeper
    environment: { ZOO_MY_ID: '2', ZOO_DATA_DIR: /srv/zookeeper }
    volumes: ['./zoo.cfg:/conf/zoo.cfg:ro', 'zookeeper2:/srv/zookeeper']

  zookeeper3:
    <<: *zookeeper
    environment: { ZOO_MY_ID: '3', ZOO_DATA_DIR: /srv/zookeeper }
    volumes: ['./zoo.cfg:/conf/zoo.cfg:ro', 'zookeeper3:/srv/zookeeper']

  replica1:
    <<: *engine
    build: { context: ../.., dockerfile: compose/docker/Dockerfile }
    ports: ['127.0.0.1:8080:8080', '127.0.0.1:8100:8100']
    volumes: ['engine1:/srv/lockstep/engine']

  sidecar1:
    <<: *sidecar
    network_mode: service:replica1
    depends_on: [replica1, zookeeper1, zookeeper2, zookeeper3]
    environment:
      LOCKSTEP_ID: r1
      LOCKSTEP_GATEWAY_ADVERTISE: replica1:8080
      LOCKSTEP_ADMIN_ADVERTISE: replica1:8100
      LOCKSTEP_PEER_ADVERTISE: replica1:8120
    volumes:
      - ./sidecar.yaml:/srv/lockstep/sidecar.yaml:ro
      - engine1:/srv/lockstep/engine
      - sidecar1:/srv/lockstep/data

  replica2:
    <<: *engine
    ports: ['127.0.0.1:8081:8080', '127.0.0.1:8101:8100']
    volumes: ['engine2:/srv/lockstep/engine']

  sidecar2:
    <<: *sidecar
    network_mode: service:replica2
    depends_on: [replica2, zookeeper1, zookeeper2, zookeeper3]
    environment:
      LOCKSTEP_ID: r2
      LOCKSTEP_GATEWAY_ADVERTISE: replica2:8080
      LOCKSTEP_ADMIN_ADVERTISE: replica2:8100
      LOCKSTEP_PEER_ADVERTISE: replica2:8120
    volumes:
      - ./sidecar.yaml:/srv/lockstep/sidecar.yaml:ro
      - engine2:/srv/lockstep/engine
      - sidecar2:/srv/lockstep/data

  replica3:
    <<: *engine
    ports: ['127.0.0.1:8082:8080', '127.0.0.1:8102:8100']
    volumes: ['engine3:/srv/lockstep/engine']

  sidecar3:
    <<: *sidecar
    network_mode: service:replica3
    depends_on: [replica3, zookeeper1, zookeeper2, zookeeper3]
    environment:
      LOCKSTEP_ID: r3
      LOCKSTEP_GATEWAY_ADVERTISE: replica3:8080
      LOCKSTEP_ADMIN_ADVERTISE: replica3:8100
      LOCKSTEP_PEER_ADVERTISE: replica3:8120
    volumes:
      - ./sidecar.yaml:/srv/lockstep/sidecar.yaml:ro
      - engine3:/srv/lockstep/engine
      - sidecar3:/srv/lockstep/data

  prometheus:
    image: prom/prometheus:v2.53.3
    restart: unless-stopped
    ports: ['127.0.0.1:9091:9090']
    secrets: [admin-token]
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, wget, -qO, /dev/null, 'http://127.0.0.1:9090/-/ready']
      interval: 10s
      timeout: 5s

secrets:
  admin-token: { file: ./secrets/admin-token }
  peer-secret: { file: ./secrets/peer-secret }
  zookeeper-auth: { file: ./secrets/zookeeper-auth }

volumes:
  zookeeper1:
  zookeeper2:
  zookeeper3:
  engine1:
  engine2:
  engine3:
  sidecar1:
  sidecar2:
  sidecar3:
  prometheus:
