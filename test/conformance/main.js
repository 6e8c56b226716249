// Plays a folder of conformance cases on three replicas, and again with one dead.
// usage: npm run conformance -- FOLDER [NAME…], where FOLDER holds play.mjs and units/.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ALL_ENGINES_RUN, startCluster } from '../support/cluster.js';

const [folder = '', ...chosen] = process.argv.slice(2);
const [player, unitsFolder] = [join(folder, 'play.mjs'), join(folder, 'units')];
if (!existsSync(player)) {
  console.error('Give a folder that holds play.mjs and units/: npm run conformance -- FOLDER [NAME…]');
  process.exit(2);
}
const names = chosen.length > 0 ? chosen : readdirSync(unitsFolder);

/** A case leaves instances behind, so each round has a group of its own. */
async function playRound(killsLeader) {
  const cluster = await startCluster({
    ...ALL_ENGINES_RUN,
    units: names.map((name) => join(unitsFolder, name)),
    restartAfter: 'never',
  });
  try {
    const dead = killsLeader ? await cluster.leader() : undefined;
    const { id, gateway } = cluster.replicas.find((replica) => replica.id !== dead);
    if (dead) cluster.kill(dead);
    console.log(dead ? `With the leader, ${dead}, dead:` : 'On three replicas:');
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

const passed = [await playRound(false), await playRound(true)];
process.exit(passed.every(Boolean) ? 0 : 1);
