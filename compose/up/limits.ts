export const DEFAULTS = { port: 8080, replicas: 3, zookeepers: 1, restartAfterMs: 2000 };

export const BASELINES = ['logging', 'memory', 'postgres'] as const;

export const MAX_REPLICAS = 15;
export const MAX_ZOOKEEPERS = 9;
/** A group's ports all lie in this many from its first. */
export const PORTS_PER_GROUP = 200;
export const MAX_FIRST_PORT = 65_536 - PORTS_PER_GROUP;
