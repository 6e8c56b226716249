import type { Clock } from '../ports/clock.js';
import type { Network } from '../ports/network.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import { encodeForPeers, type PeerMessage, type Question, type Response } from './messages.js';

/** A removed member may still be finishing calls and requests, and must not be taken for dead meanwhile. */
const FAREWELL_MS = 120_000;

interface Deps {
  id: string;
  startId: string;
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  network: Network;
}

/** Typed messages to the other sidecars, and questions that expect a response. */
export class Peers {
  readonly #deps: Deps;
  readonly #known = new Map<string, { address: string; removedAt?: number }>();
  readonly #asked = new Map<string, { peer: string; settle(response: Response): void }>();
  #questions = 0;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Keeps a link to every member that has announced itself. */
  followMembers(): void {
    const { clock, id: self, view, network } = this.#deps;
    const { state } = view;
    for (const { id, addresses } of state.group.members) {
      if (addresses && id !== self) this.#known.set(id, { address: addresses.peer });
    }
    for (const [id, peer] of this.#known) {
      if (state.member(id)) continue;
      peer.removedAt ??= clock.elapsed();
      if (clock.elapsed() - peer.removedAt > FAREWELL_MS) this.#known.delete(id);
    }
    network.setPeers(new Map(Array.from(this.#known, ([id, { address }]) => [id, address])));
  }

  send(peers: Iterable<string>, message: PeerMessage): void {
    let encoded: Buffer | undefined;
    for (const peer of peers)
      this.#deps.network.send(peer, (encoded ??= encodeForPeers(message, this.#deps.view.state.level)));
  }

  broadcast(message: PeerMessage): void {
    this.send(this.#known.keys(), message);
  }

  /** Silence and a broken link both come back as `unable`. */
  ask(peer: string, question: Question, timeoutMs: number): Promise<Response> {
    const id = `${this.#deps.startId}/${this.#questions++}`;
    return new Promise((resolve) => {
      const settle = (response: Response) => {
        cancel();
        this.#asked.delete(id);
        resolve(response);
      };
      const cancel = this.#deps.scheduler.after(timeoutMs, () => settle({ kind: 'unable' }));
      this.#asked.set(id, { peer, settle });
      this.send([peer], { kind: 'question', id, question });
    });
  }

  responded(id: string, response: Response): void {
    this.#asked.get(id)?.settle(response);
  }

  unlinked(peer: string): void {
    for (const waiting of [...this.#asked.values()]) if (waiting.peer === peer) waiting.settle({ kind: 'unable' });
  }
}
