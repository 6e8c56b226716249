/**
 * Lets a stepped process hand over its state, and begin from one.
 *
 * To save, the sidecar has each waiting thread throw the fault `save`. It passes the author's handlers, every scope on its
 * way adds its values to one text, and that text answers the note that started the run. So saving ends the engine's
 * instance, and the sidecar begins another from the state.
 *
 * To begin from a state, the process gets those values and a route. It runs none of the author's activities on that route:
 * each thread only goes down to the site where it waited, and each scope on the way takes its values back.
 */
import { NOTE, SAVE_FAULT } from '../../../common/sites.js';
import type { XmlElement } from '../../../common/xml/index.js';
import { obstacleAround } from '../../analysis/unsavable.js';
import { targetsOf } from '../../bpel/links.js';
import { copy } from '../../bpel/statements.js';
import { bodyOf, bpel, isBpel, isLoop } from '../../bpel/tree.js';
import type { Rewrite } from '../rewrite.js';
import { assign } from '../syntax.js';
import { pinBounds } from './bounds.js';
import { Descent } from './descent.js';
import { arrive, Route } from './route.js';
import { Slots } from './slots.js';

/** Gives the activity that takes the place of `main`. It must come after every pass that adds a site or a variable. */
export function makeSavable(rewrite: Rewrite, main: XmlElement, concurrent: boolean): XmlElement {
  const rests = restsOf(rewrite);
  if (rests.length === 0) return main;
  const ofThisRun = [...rewrite.context].flatMap(([value, variable]) => (value === 'now' ? [] : [variable]));
  const slots = new Slots(rewrite);
  const global = slots.declaredBy(rewrite.root).filter((each) => !ofThisRun.includes(each.attribute('name') ?? ''));
  const around = (): Set<XmlElement> => new Set(rests.flatMap((rest) => [rest, ...rest.ancestors()]));
  for (const loop of around()) if (isBpel(loop, 'forEach')) pinBounds(rewrite, loop);

  const outermost = main.wrap(() => bpel('scope', {}, main));
  const route = new Route(rewrite);
  const answer = bpel('to', { variable: rewrite.nameFor('StartNote'), part: NOTE.part });
  new Descent(rewrite, route, slots, around()).scope(outermost, global, assign(copy(route.saved, answer)));

  const described = rests.flatMap((rest) => {
    const exchange = rewrite.exchanges.get(rest);
    if (!exchange) return [];
    exchange.verdicts = [...(exchange.verdicts ?? []), SAVE_FAULT];
    // With several threads the monitor knows when all have arrived.
    if (!concurrent) exchange.onLeaving = arrive(rewrite);
    const origin = [rest, ...rest.ancestors()].find((each) => each.origin)?.origin;
    const place = origin && { activity: origin.local, name: origin.name, path: origin.path, line: origin.line };
    return [
      { site: exchange.number, route: route.to(rest), place: exchange.site.kind === 'spare' ? undefined : place },
    ];
  });
  rewrite.saving = { landmarks: route.landmarks, slots: slots.all, rests: described };
  return outermost;
}

/** The placeholders of the sites at which a thread can be when a step ends. */
function restsOf(rewrite: Rewrite): XmlElement[] {
  const exchanges = [...rewrite.exchanges].filter(([placeholder]) => placeholder.ancestors().includes(rewrite.root));
  const starts = exchanges.filter(
    ([, { site }]) => site.kind === 'listen' && site.receivers.some((each) => rewrite.receivers[each]?.starts),
  );
  const onlyStart = starts.length === 1 ? starts[0]?.[0] : undefined;
  return exchanges
    .filter(([placeholder, { site }]) => {
      if (site.kind === 'call') return !site.oneWay;
      if (site.kind === 'turn') return followsLinks(placeholder);
      if (placeholder === onlyStart) return placeholder.ancestors().some(isLoop);
      return ['listen', 'pause', 'lock', 'spare'].includes(site.kind);
    })
    .map(([placeholder]) => placeholder)
    .filter((placeholder) => !obstacleAround(placeholder));
}

/** A thread that waits for links has no exchange. Saving ends their sources, so it comes to its turn and is saved there. */
function followsLinks(turn: XmlElement): boolean {
  return turn.parent !== undefined && targetsOf(turn.parent).length > 0 && bodyOf(turn.parent) === turn;
}
