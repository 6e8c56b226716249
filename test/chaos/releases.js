import { THIS_PROGRAM } from '../support/site/site.js';

async function restartAs(site, replica, program) {
  site.programs.set(`sidecar${replica}`, program);
  await site.stopService(`sidecar${replica}`);
  site.startService(`sidecar${replica}`);
  await site.untilLive();
}

const isNew = (site, replica) => site.programs.get(`sidecar${replica}`) === THIS_PROGRAM;

/** In a site of the first release, takes one sidecar forward, or back if it has gone forward. */
export function changeRelease(site, replica) {
  return restartAs(site, replica, isNew(site, replica) ? site.program : THIS_PROGRAM);
}

export async function finishUpgrade(site) {
  for (const replica of site.numbers) if (!isNew(site, replica)) await restartAs(site, replica, THIS_PROGRAM);
  await site.admin().call('upgrade', {});
  site.program = THIS_PROGRAM;
}
