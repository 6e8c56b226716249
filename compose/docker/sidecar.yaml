# What the three sidecars have in common. compose.yaml gives each its id and its advertised addresses.
format: 1
group: trial
founders: [r1, r2, r3]
dataDir: /srv/lockstep/data

zookeeper:
  servers: ['zookeeper1:2181', 'zookeeper2:2181', 'zookeeper3:2181']
  authFile: /run/secrets/zookeeper-auth

gateway:
  listen: 0.0.0.0:8080
admin:
  listen: 0.0.0.0:8100
  tokenFile: /run/secrets/admin-token
peer:
  listen: 0.0.0.0:8120
  secretFile: /run/secrets/peer-secret

# A sidecar shares its engine's network namespace and folder, so the engine is reached on loopback only.
engine:
  url: http://127.0.0.1:8081/ode/processes
  processesDir: /srv/lockstep/engine/ode/WEB-INF/processes
  logFile: /srv/lockstep/engine/ode.log
  outputProxy:
    listen: 127.0.0.1:8140
  restartCommand: [touch, /srv/lockstep/engine/restart]
