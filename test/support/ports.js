import { isFree } from '../../dist/compose/ports.js';

// Below the range from which the system picks the ports of outgoing connections.
export const FIRST_PORT = Number(process.env.LOCKSTEP_TEST_PORT ?? 21000);
export const PORT_COUNT = 2000;
let next = 0;

/** The first of `count` free ports in a row. Successive calls move on through the range, and then start over. */
export async function freePorts(count) {
  for (let tried = 0; tried < PORT_COUNT; tried += count) {
    if (next + count > PORT_COUNT) next = 0;
    const first = FIRST_PORT + next;
    next += count;
    const free = await Promise.all(Array.from({ length: count }, (_, offset) => isFree(first + offset)));
    if (free.every(Boolean)) return first;
  }
  throw new Error(`no ${count} free ports in a row from ${FIRST_PORT}: set LOCKSTEP_TEST_PORT`);
}

export function freePort() {
  return freePorts(1);
}
