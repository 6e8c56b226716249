import { BoundedMap } from '../../../common/bounded-map.js';
import { LockstepError, messageOf } from '../../../common/errors.js';
import type { Logger } from '../../../common/logger.js';
import type { PlacedCall } from '../../../coordinator/calls.js';
import { deliveryOf, messageIdOf, partnerSettings } from '../../../coordinator/delivery.js';
import type { Attempt } from '../../../coordinator/model.js';
import { transportOf } from '../../../coordinator/transport.js';
import type { Replica } from '../../../replica/replica.js';
import type { Credentials } from './credentials.js';

const REVIEW_MS = 2000;
const CALLS_AT_ONCE = 50;
const MAX_REMEMBERED = 100_000;
const ACTOR = 'lockstep (the credentials have changed)';

type Sender = Pick<Replica, 'id' | 'state' | 'change'>;

/**
 * Sends calls again that are held for their credentials, once those have changed. That is a retry as an operator asks
 * for one, so the fold checks it and an event records it.
 */
export class HeldCalls {
  readonly #replica: Sender;
  readonly #credentials: Credentials;
  /** By message id, the stamp with which a call was last let go. Trying the same again would only loop. */
  readonly #tried = new BoundedMap<string, string>(MAX_REMEMBERED);

  constructor(replica: Sender, credentials: Credentials) {
    this.#replica = replica;
    this.#credentials = credentials;
  }

  watch(logger: Logger): { close(): void } {
    let review: Promise<unknown> | undefined;
    const timer = setInterval(() => {
      review ??= this.review()
        .catch((error: unknown) => logger.debug({ reason: messageOf(error) }, 'a held call was not sent again'))
        .finally(() => (review = undefined));
    }, REVIEW_MS);
    return { close: () => clearInterval(timer) };
  }

  async review(): Promise<void> {
    const { state } = this.#replica;
    const held = state.openCalls.select(
      { state: 'held' },
      ({ call }) => call.attempts.at(-1)?.credentials !== undefined,
    );
    const waiting = [...held].filter((placed) => this.#isOwnConcern(placed));
    const stamps = new Map<string, Promise<string | undefined>>();
    const look = async (placed: PlacedCall) => {
      const { instance, call } = placed;
      const attempt = call.attempts.at(-1);
      if (!attempt || call.state !== 'held') return;
      const { revision } = call;
      const way = JSON.stringify([instance.version, call.partner, call.operation, attempt.address]);
      if (!stamps.has(way))
        stamps.set(way, this.#credentials.stampFor(attempt.address, transportOf(state, instance, call)));
      const stamp = await stamps.get(way);
      if (!this.#isWorthATry(placed, attempt, stamp)) return;
      const retry = { kind: 'resolveCall', instance: instance.number, call: call.call, revision } as const;
      await this.#replica.change({ ...retry, resolution: 'retry' }, ACTOR).catch((error: unknown) => {
        // Somebody else has come first.
        if (!(error instanceof LockstepError) || error.code !== 'refused') throw error;
      });
      if (stamp !== undefined) this.#tried.set(messageIdOf(state, instance, call), stamp);
    };
    for (let from = 0; from < waiting.length; from += CALLS_AT_ONCE)
      await Promise.all(waiting.slice(from, from + CALLS_AT_ONCE).map(look));
  }

  /** Only the files of the sidecar that would send the call count: the last sender's, or by now the leader's. */
  #isOwnConcern({ instance, call }: PlacedCall): boolean {
    const { id, state } = this.#replica;
    const attempt = call.attempts.at(-1);
    if (!attempt?.credentials) return false;
    const { policy, onFailure } = deliveryOf(state, instance, call);
    // The partner has seen the call, so only its policy can allow a repeat.
    if (attempt.credentials === 'rejected') return attempt.by === id && attempt.keyed && policy === 'idempotent';
    // A retry counts attempts from nought, so a later fault would tell the process that the partner did nothing.
    if (call.reached > 0 && onFailure !== 'hold') return false;
    const leads = state.group.epoch.leader === id && !partnerSettings(state.group.settings, call.partner)?.callFrom;
    return attempt.by === id || leads;
  }

  #isWorthATry({ instance, call }: PlacedCall, attempt: Attempt, stamp: string | undefined): boolean {
    if (stamp === undefined && this.#tried.size === 0) return false;
    const messageId = messageIdOf(this.#replica.state, instance, call);
    if (stamp === undefined) this.#tried.delete(messageId);
    if (stamp === undefined || stamp === this.#tried.get(messageId)) return false;
    return attempt.credentials === 'missing' || stamp !== (this.#credentials.rejectedStampOf(messageId) ?? stamp);
  }
}
