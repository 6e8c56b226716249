import { plainKeyName, type Manifest } from '../../common/manifest.js';
import { SITES_FILE, SITES_FORMAT, type Mode, type ProcessSites, type UnitSites } from '../../common/sites.js';
import type { Analysis } from '../analysis/classify.js';
import type { Process, Unit } from '../unit/model.js';
import { redirectCalls } from './calls.js';
import { Contracts } from './contracts.js';
import { reportScopeEntries } from './correlation.js';
import { rewriteDeployment } from './deployment.js';
import { writeEndpointFile } from './endpoint-file.js';
import { replaceEngineValues } from './engine-values.js';
import { expandEventHandlers } from './event-handlers.js';
import { expandExchanges } from './exchanges.js';
import { letExitPass, parkExits } from './exits.js';
import { noteExpectations } from './expectations.js';
import { lockIsolatedScopes } from './isolation.js';
import { numberLanes } from './lanes.js';
import { replaceOwnAddresses } from './own-address.js';
import { placesOf } from './places.js';
import { parkWaits } from './receives.js';
import { redirectReplies } from './replies.js';
import { Rewrite } from './rewrite.js';
import { makeSavable } from './saving/index.js';
import { frameStepped } from './stepped-frame.js';
import { frameStraight } from './straight-frame.js';
import { takeTurns } from './turns.js';
import { countAnswers, endsAtOnce, runInBlocks, wideLoopsIn } from './wide-loops.js';

/**
 * Rewrites the unit so that its engine talks only to its sidecar. It changes the trees in `unit.documents`, and adds to
 * or removes from `unit.documents` and `unit.files`. What it cannot make safe it gives up on with `refuse`.
 */
export type Instrument = (unit: Unit, analyses: ReadonlyMap<Process, Analysis>, manifest: Manifest) => void;

export const instrument: Instrument = (unit, analyses, manifest) => {
  const contracts = new Contracts(unit, manifest.version);
  const processes = [...analyses].map(
    ([process, analysis]) =>
      [
        process.name.local,
        withKeysOf(manifest, process, instrumentProcess(new Rewrite(process, contracts), analysis)),
      ] as const,
  );
  writeEndpointFile(unit, contracts.settings);
  const sites: UnitSites = { format: SITES_FORMAT, processes: Object.fromEntries(processes) };
  unit.files.set(SITES_FILE, Buffer.from(`${JSON.stringify(sites)}\n`));
};

/** An instance waits for each key under the name that the manifest gives it. */
function withKeysOf({ services }: Manifest, { name }: Process, sites: ProcessSites): ProcessSites {
  const operations = services.filter(({ process }) => process === name.local).flatMap((each) => each.operations);
  const names = new Map(operations.flatMap(({ keys }) => Object.keys(keys)).map((key) => [plainKeyName(key), key]));
  return { ...sites, sets: sites.sets.map((set) => ({ ...set, key: names.get(set.key) ?? set.key })) };
}

function instrumentProcess(rewrite: Rewrite, analysis: Analysis): ProcessSites {
  const isStraight = analysis.class === 'straight';
  const wideLoops = wideLoopsIn(rewrite);
  const divisible = wideLoops.filter((loop) => isStraight || endsAtOnce(loop));
  const mode = isStraight ? makeStraight(rewrite) : makeStepped(rewrite, analysis.concurrent);
  if (isStraight) countAnswers(rewrite, wideLoops);
  for (const loop of divisible) runInBlocks(rewrite, loop);
  const places = placesOf(rewrite);
  letExitPass(rewrite.root);
  expandExchanges(rewrite, mode.kind === 'stepped' && mode.concurrent);
  const sites = rewrite.describe(mode);
  rewriteDeployment(rewrite);
  return { ...sites, places };
}

function makeStraight(rewrite: Rewrite): Mode {
  numberLanes(rewrite);
  redirectCalls(rewrite);
  replaceEngineValues(rewrite, 'fixed');
  return frameStraight(rewrite);
}

/** Turns come first: they must precede whatever later passes put around an activity, and not apply to it. */
function makeStepped(rewrite: Rewrite, concurrent: boolean): Mode {
  const main = rewrite.encloseInScope();
  numberLanes(rewrite);
  if (concurrent) {
    takeTurns(rewrite);
    lockIsolatedScopes(rewrite);
  }
  reportScopeEntries(rewrite);
  expandEventHandlers(rewrite);
  parkWaits(rewrite);
  redirectReplies(rewrite);
  redirectCalls(rewrite);
  parkExits(rewrite);
  replaceOwnAddresses(rewrite);
  replaceEngineValues(rewrite, 'advancing');
  noteExpectations(rewrite);
  return frameStepped(rewrite, makeSavable(rewrite, main, concurrent), concurrent);
}
