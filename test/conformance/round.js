import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ALL_ENGINES_RUN, startCluster } from '../support/cluster.js';

/** The cases that a command line chooses, from a folder that holds a player and `units/`. Exits if it holds none. */
export function chosenCases([folder = '', ...chosen], playerFile, usage) {
  const [player, unitsFolder] = [join(folder, playerFile), join(folder, 'units')];
  if (!existsSync(player)) {
    console.error(`Give a folder that holds ${playerFile} and units/: ${usage}`);
    process.exit(2);
  }
  return { player, unitsFolder, names: chosen.length > 0 ? chosen : readdirSync(unitsFolder) };
}

/**
 * Plays the cases on three replicas that all run every instance, with `victim` dead if there is one. True when all
 * pass and no vote is lost. A case leaves instances behind, so each round has a group of its own.
 */
export async function playRound({ player, unitsFolder, names }, { interpreter, path = '', victim }) {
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
    const child = spawn(interpreter, [player, gateway + path, unitsFolder, ...names], { stdio: 'inherit' });
    const [code] = await once(child, 'exit');
    const lostVotes = (await cluster.status(id)).replicas.reduce((sum, replica) => sum + replica.lostVotes, 0);
    console.log(`${lostVotes} votes lost`);
    return code === 0 && lostVotes === 0;
  } finally {
    await cluster.stop();
  }
}
