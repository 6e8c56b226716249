// Plays a folder of conformance cases on three replicas, and again with the leader dead, or with each replica dead in turn.
// usage: npm run conformance -- [--each-dead] FOLDER [NAME…], where FOLDER holds play.mjs and units/.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { ALL_ENGINES_RUN, startCluster } from '../support/cluster.js';

const { values, positionals } = parseArgs({ options: { 'each-dead': { type: 'boolean' } }, allowPositionals: true });
const [folder = '', ...chosen] = positionals;
const [player, unitsFolder] = [join(folder, 'play.mjs'), join(folder, 'units')];
if (!existsSync(player)) {
  console.error('Give a folder that holds play.mjs and units/: npm run conformance -- [--each-dead] FOLDER [NAME…]');
  process.exit(2);
}
const names = chosen.length > 0 ? chosen : readdirSync(unitsFolder);

/** A case leaves instances behind, so each round has a group of its own. */
async function playRound(victim) {
  const cluster = await startCluster({
    ...ALL_ENGINES_RUN,
    units: names.map((name) => join(unitsFolder, name)),
    restartAfter: 'never',
  });
  try {
    const leader = await cluster.leader();
    const dead = victim === 'leader' ? leader : victim;
    const { id, gateway } = cluster.replicas.find((replica) => replica.id !== dead);
    if (dead) cluster.kill(dead);
    console.log(dead ? `With the ${dead === leader ? 'leader' : 'follower'} ${dead} dead:` : 'On three replicas:');
    const child = spawn(process.execPath, [player, `${gateway}/ode/processes`, unitsFolder, ...names], {
      stdio: 'inherit',
    });
    const [code] = await once(child, 'exit');
    const lostVotes = (await cluster.status(id)).replicas.reduce((sum, replica) => sum + replica.lostVotes, 0);
    console.log(`${lostVotes} votes lost`);
    return code === 0 && lostVotes === 0;
  } finally {
    await cluster.stop();
  }
}

const passed = [];
for (const victim of values['each-dead'] ? ['r1', 'r2', 'r3'] : [undefined, 'leader'])
  passed.push(await playRound(victim));
process.exit(passed.every(Boolean) ? 0 : 1);
