import { EXIT_FAULT, NOTE, SAVE_FAULT, type Verdict } from '../../common/sites.js';
import type { Content, QName, XmlElement } from '../../common/xml/index.js';
import { copy, sequence } from '../bpel/statements.js';
import { bpel, wrapActivity } from '../bpel/tree.js';
import { BPEL, ODE_RECOVERY } from '../namespaces.js';
import { NOTES } from './contracts.js';
import type { PlannedExchange, Rewrite } from './rewrite.js';
import type { Carrier } from './contracts.js';
import { assign, choose, lockstepName, set, stringVariable, throwFault } from './syntax.js';

const ACTIVITY_FAILURE: QName = { namespace: ODE_RECOVERY, local: 'activityFailure' };

/** The scope around one exchange, as its kind of message needs it. */
interface Sending {
  partnerLink?: XmlElement;
  variable?: XmlElement;
  prepare: XmlElement;
  invoke: XmlElement;
  finish?: XmlElement;
}

/**
 * Puts each exchange in place of its placeholder. ODE reports a failed invoke without a cause, so the process then asks
 * the sidecar what to throw.
 *
 * In a process of several threads an exchange is `tracked`: its serial is added to the list `Live` before it leaves, and
 * again with a minus sign when it has ended in any way. That list is how the sidecar knows which threads exist.
 */
export function expandExchanges(rewrite: Rewrite, tracked: boolean): void {
  if (rewrite.exchanges.size === 0) return;
  const verdictSite = rewrite.addSite({ kind: 'verdict' });
  for (const [placeholder, exchange] of rewrite.exchanges) {
    const lanes = rewrite.lanesAt(placeholder).flatMap((lane) => ["'.'", `$${lane}`]);
    const writer = new ExchangeWriter(rewrite, tracked && exchange.site.kind !== 'probe', verdictSite);
    wrapActivity(placeholder, () => writer.scopeFor(exchange, [`'${exchange.number}'`, ...lanes]));
  }
}

class ExchangeWriter {
  readonly #rewrite: Rewrite;
  readonly #tracked: boolean;
  readonly #verdictSite: number;
  readonly #proxy: string;
  readonly #serial: string;

  constructor(rewrite: Rewrite, tracked: boolean, verdictSite: number) {
    this.#rewrite = rewrite;
    this.#tracked = tracked;
    this.#verdictSite = verdictSite;
    this.#proxy = `$${rewrite.contextVariable('proxy')}`;
    this.#serial = rewrite.nameFor('Serial');
  }

  /** `label` is a list of XPath expressions. */
  scopeFor(
    { carrier, values = [], answerTo, verdicts = [], moreVerdicts, onLeaving }: PlannedExchange,
    label: string[],
  ): XmlElement {
    const sending = carrier ? this.#carry(carrier, label) : this.#note(label, values, answerTo);
    const variables = [sending.variable, this.#tracked && stringVariable(this.#serial)];
    const finish = [this.#leave(), sending.finish].filter((each) => each !== undefined);
    return bpel(
      'scope',
      {},
      sending.partnerLink && bpel('partnerLinks', {}, sending.partnerLink),
      variables.some(Boolean) && bpel('variables', {}, variables),
      bpel(
        'faultHandlers',
        {},
        bpel(
          'catch',
          { faultName: ACTIVITY_FAILURE },
          verdicts.length > 0 ? this.#obey(verdicts, label, moreVerdicts) : this.#exit(),
        ),
        this.#tracked && bpel('catchAll', {}, sequence(assign(this.#leave()), bpel('rethrow'))),
      ),
      this.#tracked && bpel('terminationHandler', {}, assign(this.#leave())),
      sequence(assign(onLeaving, this.#enter(), sending.prepare), sending.invoke, finish.length > 0 && assign(finish)),
    );
  }

  /** Threads share nothing while they set an exchange up, so each site has a partner link of its own. */
  #carry({ partnerLinkType, role, port, operation, inputVariable, output }: Carrier, label: string[]): Sending {
    const name = this.#rewrite.freshName('lockstepLink');
    this.#rewrite.invokes.set(name, port);
    const outputVariable = typeof output === 'string' ? output : this.#rewrite.nameFor('Nothing');
    return {
      partnerLink: bpel('partnerLink', { name, partnerLinkType, partnerRole: role, initializePartnerRole: 'yes' }),
      variable:
        typeof output === 'string' ? undefined : bpel('variable', { name: outputVariable, messageType: output }),
      prepare: copy(concat([this.#proxy, "'/'", ...this.#withSerial(label)]), bpel('to', { partnerLink: name })),
      invoke: bpel('invoke', { partnerLink: name, operation, inputVariable, outputVariable }),
    };
  }

  #note(label: string[], values: string[], answerTo?: string): Sending {
    const variable = this.#rewrite.nameFor('Note');
    const partnerLink = this.#rewrite.nameFor('Sidecar');
    const text = concat([...this.#withSerial(label), ...values.flatMap((value) => [this.#proxy, value])]);
    return {
      variable: bpel('variable', { name: variable, messageType: NOTES }),
      prepare: copy(text, bpel('to', { variable, part: NOTE.part })),
      invoke: bpel('invoke', {
        partnerLink,
        operation: NOTE.operation,
        inputVariable: variable,
        outputVariable: variable,
      }),
      finish: answerTo === undefined ? undefined : set(answerTo, `$${variable}.${NOTE.part}`),
    };
  }

  /** Asks for the verdict and throws it. The failed exchange stays live until then. */
  #obey(verdicts: Verdict[], label: string[], more: PlannedExchange['moreVerdicts']): XmlElement {
    const { variable, prepare, invoke } = this.#note([`'${this.#verdictSite}'`], [concat(label)]);
    const answer = `$${this.#rewrite.nameFor('Note')}.${NOTE.part}`;
    const throws = verdicts.map((verdict): [string, XmlElement] => [
      `${answer} = '${verdict}'`,
      throwFault(faultNameOf(verdict)),
    ]);
    throws.push(...(more?.(this.#rewrite.nameFor('Note')) ?? []));
    const asking = bpel('scope', {}, bpel('faultHandlers', {}, bpel('catchAll', {}, this.#exit())), invoke);
    const steps = [assign(prepare), asking, this.#tracked && assign(this.#leave()), choose(throws, throwExit())];
    return bpel('scope', {}, bpel('variables', {}, variable), sequence(steps));
  }

  #exit(): XmlElement {
    return this.#tracked ? sequence(assign(this.#leave()), throwExit()) : throwExit();
  }

  #withSerial(label: string[]): string[] {
    return this.#tracked ? [...label, "'~'", `$${this.#serial}`] : label;
  }

  #enter(): Content {
    if (!this.#tracked) return undefined;
    const [last, live] = [this.#rewrite.variable('LastSerial'), this.#rewrite.variable('Live')];
    return [
      set(this.#serial, `$${last} + 1`),
      set(last, `$${this.#serial}`),
      set(live, `concat($${live}, $${this.#serial}, ',')`),
    ];
  }

  #leave(): XmlElement | undefined {
    if (!this.#tracked) return undefined;
    const live = this.#rewrite.variable('Live');
    return set(live, `concat($${live}, '-', $${this.#serial}, ',')`);
  }
}

export function throwExit(): XmlElement {
  return throwFault(lockstepName(EXIT_FAULT));
}

export function faultNameOf(verdict: Verdict): QName {
  if (verdict === 'activityFailure') return ACTIVITY_FAILURE;
  const isOwn = [EXIT_FAULT, SAVE_FAULT, 'neverReached', 'noAnswer', 'aborted', 'tooDeep', 'historyTooLong'].includes(
    verdict,
  );
  return isOwn ? lockstepName(verdict) : { namespace: BPEL, local: verdict };
}

function concat(parts: string[]): string {
  return parts.length === 1 ? parts.join('') : `concat(${parts.join(', ')})`;
}
