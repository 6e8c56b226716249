import { LockstepError } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { Addresses } from '../../coordinator/model.js';
import type { Store, StoreRestore } from '../../coordinator/ports.js';
import { isStandby } from '../../coordinator/quorum.js';
import type { Liveness } from '../peers/liveness.js';
import type { Peers } from '../peers/peers.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { Applier } from './applier.js';
import type { Checkpoints } from './checkpoints.js';
import type { SnapshotServer } from './snapshot-server.js';
import type { Throttle } from './throttle.js';

const PAGE_TIMEOUT_MS = 10_000;

interface Deps {
  scheduler: Scheduler;
  view: View;
  store: Store;
  logger: Logger;
  addresses: Addresses;
  applier: Applier;
  peers: Peers;
  liveness: Liveness;
  throttle: Throttle;
  checkpoints: Checkpoints;
  snapshotServer: SnapshotServer;
}

/** Replaces this replica's state by a peer's snapshot, when the record that it needs next has been cut from the log. */
export class Recovery {
  readonly #deps: Deps;
  #isInstalling = false;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Nothing may be stored meanwhile. */
  get isUnderWay(): boolean {
    return this.#isInstalling;
  }

  /** Makes one try at a snapshot that reaches `firstPosition`. The log asks again for as long as one is needed. */
  recover(firstPosition: number): void {
    const { scheduler, logger, throttle, addresses } = this.#deps;
    if (this.#isInstalling) return;
    const source = this.#sourceFor(firstPosition);
    if (source !== undefined) return scheduler.spawn(this.#recoverFrom(source));
    logger.warn({ firstPosition }, 'the log has moved on; waiting for a peer that can send a snapshot');
    // A replica with no state knows no peer. The peers dial it once they read where it listens.
    throttle.append({ kind: 'announce', ...addresses });
  }

  /** For a state that is wrong: folds and stores nothing more, until `replaceFrom` succeeds. */
  suspend(): void {
    this.#isInstalling = true;
    this.#deps.applier.pause();
  }

  /** Makes one try at a snapshot that reaches `minPosition`. */
  async replaceFrom(source: string, minPosition: number): Promise<boolean> {
    const isInstalled = await this.#install(source, minPosition);
    if (isInstalled) this.#resume();
    return isInstalled;
  }

  #resume(): void {
    this.#isInstalling = false;
    this.#deps.applier.resume();
  }

  /**
   * A peer that has stored enough: by preference one whose state is confirmed, that is no standby, and that has stored
   * the most. A copy of a disputed state would settle the dispute by chance, so none is taken.
   */
  #sourceFor(firstPosition: number): string | undefined {
    const { liveness, view } = this.#deps;
    const stored = (id: string) => liveness.of(id)?.checkpoint.position ?? 0;
    const verdictOf = (id: string) => liveness.of(id)?.soundness?.verdict;
    const rank = (id: string) => (verdictOf(id) === 'confirmed' ? 0 : 2) + Number(isStandby(view.state.group, id));
    // One that is cut off has not shown that its state comes from this log.
    const peers = liveness.present().filter((id) => liveness.of(id)?.condition !== 'cutOff');
    const sources = peers.filter((id) => stored(id) >= firstPosition && verdictOf(id) !== 'disputed');
    return sources.sort((a, b) => rank(a) - rank(b) || stored(b) - stored(a))[0];
  }

  async #recoverFrom(source: string): Promise<void> {
    this.suspend();
    await this.#install(source, this.#deps.view.state.position + 1);
    this.#resume();
  }

  async #install(source: string, minPosition: number): Promise<boolean> {
    const { store, logger, snapshotServer, applier, checkpoints } = this.#deps;
    let restore: StoreRestore | undefined;
    try {
      restore = store.restore();
      const position = await this.#download(source, restore);
      if (position === undefined || position < minPosition) return false;
      snapshotServer.close();
      restore.finish(position);
      restore = undefined;
      applier.reload();
      checkpoints.restored();
      logger.info({ source, position }, 'installed a snapshot');
      return true;
    } catch (error) {
      if (error instanceof LockstepError && error.code === 'disk-full') return false;
      throw error;
    } finally {
      restore?.abort();
    }
  }

  /** Resolves with the snapshot's position, or with nothing when the transfer broke off. */
  async #download(source: string, restore: StoreRestore): Promise<number | undefined> {
    let position: number | undefined;
    const pieces: Buffer[] = [];
    for (let page = 0; ; page++) {
      const response = await this.#deps.peers.ask(source, { kind: 'readSnapshot', page }, PAGE_TIMEOUT_MS);
      if (response.kind !== 'page' || response.position !== (position ??= response.position)) return undefined;
      const [first, ...others] = response.rows;
      if (!first) return position;
      pieces.push(first.value);
      if (!response.isCut) restore.add([{ ...first, value: Buffer.concat(pieces.splice(0)) }, ...others]);
    }
  }
}
