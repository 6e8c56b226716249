import type { Network } from '../../coordinator/ports.js';
import type { Context } from '../context.js';
import { encodeForPeers, type PeerMessage, type Question, type Response } from './peer-messages.js';

/** A removed member may still be finishing calls and requests, and must not be taken for dead meanwhile. */
const FAREWELL_MS = 120_000;

/** Typed messages to the other sidecars, and questions that expect a response. */
export class Peers {
  private readonly known = new Map<string, { address: string; removedAt?: number }>();
  private readonly asked = new Map<string, { peer: string; settle(response: Response): void }>();
  private questions = 0;

  constructor(
    private readonly context: Context,
    private readonly network: Network,
  ) {}

  /** Keeps a link to every member that has announced itself. */
  followMembers(): void {
    const { state, clock, id: self } = this.context;
    for (const { id, addresses } of state.group.members) {
      if (addresses && id !== self) this.known.set(id, { address: addresses.peer });
    }
    for (const [id, peer] of this.known) {
      if (state.member(id)) continue;
      peer.removedAt ??= clock.elapsed();
      if (clock.elapsed() - peer.removedAt > FAREWELL_MS) this.known.delete(id);
    }
    this.network.setPeers(new Map(Array.from(this.known, ([id, { address }]) => [id, address])));
  }

  send(peers: Iterable<string>, message: PeerMessage): void {
    let encoded: Buffer | undefined;
    for (const peer of peers) this.network.send(peer, (encoded ??= encodeForPeers(message, this.context.state.level)));
  }

  broadcast(message: PeerMessage): void {
    this.send(this.known.keys(), message);
  }

  /** Silence and a broken link both come back as `unable`. */
  ask(peer: string, question: Question, timeoutMs: number): Promise<Response> {
    const id = `${this.context.incarnation}/${this.questions++}`;
    return new Promise((resolve) => {
      const settle = (response: Response) => {
        cancel();
        this.asked.delete(id);
        resolve(response);
      };
      const cancel = this.context.after(timeoutMs, () => settle({ kind: 'unable' }));
      this.asked.set(id, { peer, settle });
      this.send([peer], { kind: 'question', id, question });
    });
  }

  responded(id: string, response: Response): void {
    this.asked.get(id)?.settle(response);
  }

  unlinked(peer: string): void {
    for (const waiting of [...this.asked.values()]) if (waiting.peer === peer) waiting.settle({ kind: 'unable' });
  }
}
