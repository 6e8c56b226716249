/** Runs in a network namespace of its own, where it may drop packets, and prints its result as JSON. */
import { execFileSync } from 'node:child_process';
import { PortPlan } from '../compose/up/port-plan.js';
import { weather, type Incident } from './incidents.js';
import { lockstep } from './sides.js';

const [replicas = 3, port = 8080] = process.argv.slice(2).map(Number);
const plan = new PortPlan(port);
const peerPorts = Array.from({ length: replicas }, (_, slot) => plan.replica(slot).peer);
const groupPorts = [...peerPorts, ...plan.ensemble(1).map(({ clientPort }) => clientPort)];

const run = (program: string, args: string[], input?: string) =>
  execFileSync(program, args, { encoding: 'utf8', input });

/** The connections of these processes to peers and to ZooKeeper, each as its two ports. */
function connectionsOf(pids: number[]): number[][] {
  return run('ss', ['--tcp', '--numeric', '--processes', '--no-header'])
    .split('\n')
    .filter((line) => pids.some((pid) => line.includes(`pid=${pid},`)))
    .map((line) => Array.from(line.matchAll(/:(\d+)\s/g), (match) => Number(match[1])))
    .filter((ports) => ports.some((each) => groupPorts.includes(each)));
}

const partition: Incident = {
  name: 'largest minority cut off, with the leader',
  side: lockstep(replicas),
  perSecond: 10,
  lastsMs: 30_000,
  victims: (all, leader) =>
    all.toSorted((a, b) => Number(b.id === leader) - Number(a.id === leader)).slice(0, (replicas - 1) / 2),
  strike(victims) {
    const pairs = connectionsOf(victims.flatMap(({ sidecarPid }) => sidecarPid ?? [])).flatMap((ports) => [
      ports.join(' . '),
      ports.toReversed().join(' . '),
    ]);
    // New connections are dropped for all: the majority keeps those that it has.
    const rules = `table inet cut { chain input { type filter hook input priority 0;
      tcp sport . tcp dport { ${[...new Set(pairs)].join(', ')} } drop;
      tcp dport { ${groupPorts.join(', ')} } tcp flags syn drop; }; }`;
    run('nft', ['--file', '-'], rules);
    return () => void run('nft', ['delete', 'table', 'inet', 'cut']);
  },
};

if (run('ip', ['-brief', 'link', 'show', 'up']).trim() !== '')
  throw new Error('This must run in a new network namespace.');
run('ip', ['link', 'set', 'lo', 'up']);
console.log(JSON.stringify(await weather(partition, port)));
