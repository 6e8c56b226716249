import type { Logger } from '../../common/logger.js';
import type { Log } from '../../coordinator/ports.js';
import type { View } from '../view.js';
import type { PeerMessage } from './messages.js';

interface Deps {
  view: View;
  log: Log;
  logger: Logger;
}

/** Keeps histories apart. A sidecar of another incarnation knows the group's name and secret, and may have a member's id. */
export class Strangers {
  readonly #deps: Deps;
  /** What each linked peer's latest heartbeat said. A link begins with a heartbeat. */
  readonly #incarnations = new Map<string, string | undefined>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** A replica with no state yet belongs to its log's incarnation. */
  get ownIncarnation(): string | undefined {
    const { view, log } = this.#deps;
    return view.state.position > 0 ? view.state.group.incarnation?.id : log.joined?.incarnation;
  }

  admits(peer: string, message: PeerMessage): boolean {
    const { view, log, logger } = this.#deps;
    const own = this.ownIncarnation;
    if (message.kind === 'heartbeat') {
      const isNews = !this.#incarnations.has(peer) || this.#incarnations.get(peer) !== message.groupIncarnation;
      this.#incarnations.set(peer, message.groupIncarnation);
      // One that has read nothing may not know its incarnation yet.
      if (isNews && message.groupIncarnation !== own && message.position > 0 && log.joined)
        logger.warn({ peer }, 'refused a peer that belongs to another incarnation of the group');
    }
    if (this.#incarnations.get(peer) !== own) return false;
    // Until the log has been seen, an empty replica knows no incarnation, and no record is known to fit a state.
    return log.joined !== undefined || (view.state.position > 0 && message.kind !== 'record');
  }

  unlinked(peer: string): void {
    this.#incarnations.delete(peer);
  }
}
