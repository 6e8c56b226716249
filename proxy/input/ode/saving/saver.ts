import { invariant } from '../../../../common/errors.js';
import { SAVE_FAULT, type Saving, type Verdict } from '../../../../common/sites.js';
import type { Conversation } from '../conversation.js';
import type { Exchange } from '../exchange.js';
import type { Links } from '../links.js';
import type { Park, Parks } from '../parks.js';
import { Resuming, Unwinding, type Detour } from './detours.js';
import { decodeState, encodeState } from './state.js';
import { textOf } from './text.js';

/** What the saver needs of its run. */
interface Deps {
  saving: Saving | undefined;
  parks: Parks;
  conversation: Conversation;
  links: Links;
  occurrences: Map<string, number>;
  raise(exchange: Exchange, verdict: Verdict): void;
  answer(exchange: Exchange): void;
  /** Has a park go on in its turn. */
  ready(park: Park): void;
  /** Starts a new instance in the engine, with this text in its start note. */
  restart(gateway: string, text: string): void;
}

/**
 * Takes a stepped run to a state and back. Saving ends the engine's instance, and the run goes on with a new one from the
 * state. So no state leaves that the engine has not been seen to take back, and a run that saved is the same as one that
 * was restored.
 */
export class Saver {
  /** Present while it is at work. It then gets what the engine sends. */
  detour?: Detour;
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Whether the process can save each thread where it is, and none is only waiting for its turn. */
  get canSave(): boolean {
    const { parks, saving } = this.#deps;
    const isAtRest = ({ exchange: { number, site }, resume }: Park): boolean =>
      (!resume || site.kind === 'lock') && Boolean(saving?.rests.some((rest) => rest.site === number));
    return parks.size > 0 && parks.all().every(isAtRest);
  }

  /** After `failed`, the run has no instance to go on with. */
  save(gateway: string, saved: (state: Buffer) => void, failed: () => void): void {
    const { parks, conversation, links, occurrences } = this.#deps;
    const own = { gateway, occurrences: [...occurrences], conversation: conversation.save(), links: links.save() };
    const unwinding = new Unwinding(parks.all(), {
      saving: this.#saving,
      raise: (exchange) => this.#deps.raise(exchange, SAVE_FAULT),
      answer: (exchange) => this.#deps.answer(exchange),
      failed,
      done: (threads, values) => {
        const state = encodeState({ ...own, threads, values });
        this.resume(state, () => saved(state), failed);
      },
    });
    this.detour = unwinding;
    unwinding.goOn();
  }

  resume(bytes: Buffer, resumed: () => void, failed: () => void): void {
    const { parks, conversation, links, occurrences } = this.#deps;
    const state = decodeState(bytes);
    parks.clear();
    conversation.restore(state.conversation);
    links.restore(state.links);
    for (const [place, count] of state.occurrences) occurrences.set(place, count);
    const arrived = (waiting: Park[]): void => {
      this.detour = undefined;
      for (const park of waiting) parks.add(park);
      for (const park of waiting) if (park.exchange.site.kind === 'lock') this.#deps.ready(park);
      resumed();
    };
    this.detour = new Resuming(state.threads, arrived, failed);
    this.#deps.restart(state.gateway, textOf(state, this.#saving));
  }

  get #saving(): Saving {
    invariant(this.#deps.saving, 'the process can save its state');
    return this.#deps.saving;
  }
}
