# One image for a sidecar and for the bundled engine. Build it from the root of a clone:
#   docker build -f compose/docker/Dockerfile -t bpel-lockstep .
FROM node:20-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends default-jdk-headless maven
WORKDIR /source
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts && npm rebuild better-sqlite3
COPY . .
RUN npm pack --pack-destination /tmp \
 && mkdir /opt/lockstep \
 && tar -xzf /tmp/bpel-lockstep-*.tgz --strip-components=1 -C /opt/lockstep \
 && npm prune --omit=dev --ignore-scripts \
 && mv node_modules /opt/lockstep/ \
 && LOCKSTEP_CACHE=/opt/lockstep-cache node /opt/lockstep/bin/lockstep.js engine fetch

FROM node:20-bookworm-slim
RUN apt-get update \
 && apt-get install -y --no-install-recommends curl default-jre-headless \
 && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/lockstep /opt/lockstep
COPY --from=build /opt/lockstep-cache /opt/lockstep-cache
RUN ln -s /opt/lockstep/bin/lockstep.js /usr/local/bin/lockstep \
 && install -d -o node -g node /srv/lockstep/data /srv/lockstep/engine
ENV LOCKSTEP_CACHE=/opt/lockstep-cache NODE_OPTIONS=--max-semi-space-size=4
USER node
# Node takes this flag only on its own command line.
ENTRYPOINT ["node", "--no-memory-reducer", "/opt/lockstep/bin/lockstep.js"]
CMD ["--help"]
