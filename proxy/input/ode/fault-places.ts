import type { Manifest } from '../../../common/manifest.js';
import { LOCKSTEP_NAMESPACE, type Places, type Verdict } from '../../../common/sites.js';
import type { EndingFault } from '../../../coordinator/messages.js';
import type { Exchange } from './exchange.js';

const MAX_PLACES = 10;
/** Bounds what a fault adds to its instance's rows. */
const MAX_NAME_CHARACTERS = 500;

type Failed = Pick<Exchange, 'site' | 'number'>;

/**
 * Works out where the fault that ended a run came from. ODE gives only its name, so this goes by the author's throws of
 * that name, and by the exchanges that the run has failed. A fault of a wrong expression comes from neither.
 */
export class FaultPlaces {
  readonly #places: Places;
  readonly #manifest: Pick<Manifest, 'partners'>;
  /** The latest exchange that got each verdict, and the latest call of each site that its partner answered with a fault. */
  readonly #byVerdict = new Map<string, Failed>();
  readonly #refusedCalls = new Map<number, Failed>();

  constructor(places: Places, manifest: Pick<Manifest, 'partners'>) {
    this.#places = places;
    this.#manifest = manifest;
  }

  raised({ site, number }: Failed, verdict: Verdict): void {
    this.#byVerdict.set(verdict, { site, number });
  }

  refused({ site, number }: Failed): void {
    this.#refusedCalls.delete(number);
    this.#refusedCalls.set(number, { site, number });
  }

  /** `name` is `{namespace}local`. */
  locate(name: string): EndingFault {
    const { file, sites, throws } = this.#places;
    const local = name.slice(name.lastIndexOf('}') + 1);
    const declaring = [...this.#refusedCalls.values()].findLast((each) => this.#declares(each, local));
    const isOwn = name === `{${LOCKSTEP_NAMESPACE}}${local}`;
    const failed = (isOwn ? undefined : declaring) ?? this.#byVerdict.get(local);
    const partner = failed?.site.kind === 'call' && { partner: failed.site.partner };
    const exchange = failed && sites[failed.number];
    const thrown = throws.filter(({ fault }) => fault === name).map(({ activity, line }) => ({ activity, line, file }));
    // A compensation handler is copied to each place that may run it.
    const distinct = new Map(thrown.map((each) => [`${each.line} ${each.activity}`, each]));
    const places = [...(exchange ? [{ ...exchange, file, ...partner }] : []), ...distinct.values()];
    return { name: name.slice(0, MAX_NAME_CHARACTERS), places: places.length > MAX_PLACES ? [] : places };
  }

  #declares({ site }: Failed, fault: string): boolean {
    if (site.kind !== 'call') return false;
    const partner = this.#manifest.partners.find(({ name }) => name === site.partner);
    const operation = partner?.operations.find(({ name }) => name === site.operation);
    return operation?.faults.some(({ name }) => name === fault || name.endsWith(`}${fault}`)) ?? false;
  }
}
