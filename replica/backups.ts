import { LockstepError } from '../common/errors.js';
import type { Release } from '../common/levels.js';
import { headerOf, type Origin } from '../coordinator/backup/sections.js';
import { writeBackup } from '../coordinator/backup/write.js';
import type { Store } from '../coordinator/ports.js';
import { majorityOf, votersOf } from '../coordinator/quorum.js';
import type { StateView } from '../coordinator/state.js';
import { namedBlobs } from './blobs/blob-sync.js';
import type { Blobs } from './blobs/blobs.js';
import type { Appender } from './log/appender.js';
import type { Checkpoints } from './log/checkpoints.js';
import type { StateCheck } from './membership/state-check.js';
import type { Liveness } from './peers/liveness.js';
import type { Sealing } from './ports/sealing.js';
import type { Scheduler } from './scheduler.js';
import type { View } from './view.js';

const CATCH_UP_TIMEOUT_MS = 10_000;
/** Members compare digests every few seconds, once they have read their stores after a start. */
const COMPARISON_TIMEOUT_MS = 20_000;
/** Each holds a snapshot open, under which the store's write-ahead log grows. */
const MAX_BACKUPS = 2;
/** After each frame, so that requests and heartbeats go first. */
const PAUSE_MS = 2;

export interface BackupOrder extends Pick<Origin, 'group' | 'stubRules'> {
  actor: string;
  /** Must be aborted in the end, whether or not all was read. That frees the snapshot and the blobs. */
  signal: AbortSignal;
}

interface Deps {
  id: string;
  release: Release;
  randomId: () => string;
  scheduler: Scheduler;
  view: View;
  store: Store;
  sealing?: Sealing;
  appender: Appender;
  checkpoints: Checkpoints;
  blobs: Blobs;
  liveness: Liveness;
  stateCheck: StateCheck;
}

/** Streams this replica's rows at one position of the log, with the blobs that they name, while it goes on serving. */
export class Backups {
  readonly #deps: Deps;
  #underWay = 0;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** The bytes of a file that holds all that the group had acknowledged before this call. Rejects with `unavailable`. */
  async take({ actor, signal, ...origin }: BackupOrder): Promise<AsyncIterable<Buffer>> {
    const { id, release, view, store, checkpoints, blobs } = this.#deps;
    signal.throwIfAborted();
    if (this.#underWay >= MAX_BACKUPS) throw this.#unavailable(`is sending ${MAX_BACKUPS} backups already`);
    this.#underWay += 1;
    signal.addEventListener('abort', () => (this.#underWay -= 1));
    await this.#catchUp(actor);
    signal.throwIfAborted();

    // Nothing waits from here on, so the rows, the header and the list of blobs are all of one position.
    const { state } = view;
    this.#requireSound(state);
    checkpoints.save();
    if (store.position() !== state.position) throw this.#unavailable('cannot store its state, as its disk is full');
    const named = [...new Map(Array.from(namedBlobs(state), (ref) => [ref.blob, ref])).values()];
    const snapshot = store.snapshot();
    signal.addEventListener('abort', () => snapshot.close());
    signal.addEventListener('abort', blobs.keep(named));
    return this.#paced(
      writeBackup({
        header: headerOf(state, { ...origin, member: id, release: release.version }, named),
        key: this.#deps.sealing?.backupKey,
        snapshot,
        blobs: named,
        load: (ref) => blobs.load(ref),
        confirm: () => this.#confirm(state, snapshot.position),
      }),
    );
  }

  /** Whatever was acknowledged earlier lies before this event in the log, so it is folded once the event is. */
  async #catchUp(actor: string): Promise<void> {
    const { id: replica, randomId, view, appender, scheduler } = this.#deps;
    const id = randomId();
    const event = {
      severity: 'info',
      type: 'backup',
      replica,
      actor,
      message: `A backup from ${replica} begins.`,
    } as const;
    this.#requireSound(view.state);
    let isWanted = true;
    const appended = appender.append({ kind: 'event', id, event }, { wanted: () => isWanted });
    await Promise.race([appended, scheduler.sleep(CATCH_UP_TIMEOUT_MS)]).finally(() => (isWanted = false));
    if (!view.state.tables.applied.get(id)) throw this.#unavailable('cannot reach ZooKeeper, so it may be out of date');
  }

  /** Waits until the voters have compared digests at the backup's position or later. Resolves with whether they agree. */
  async #confirm(state: StateView, position: number): Promise<boolean> {
    const { scheduler, stateCheck } = this.#deps;
    const isConfirmed = () =>
      stateCheck.soundness.verdict === 'confirmed' && (stateCheck.soundness.position ?? 0) >= position;
    await scheduler.until(() => isConfirmed() || !this.#isCurrent(state) || !this.#canCompare(), COMPARISON_TIMEOUT_MS);
    this.#requireSound(state);
    return isConfirmed();
  }

  /** Sidecars of the first release send no digests. */
  #canCompare(): boolean {
    const { view, liveness } = this.#deps;
    const { group } = view.state;
    return votersOf(group).filter(({ id }) => liveness.of(id)?.soundness).length >= majorityOf(group);
  }

  #requireSound(state: StateView): void {
    const { verdict } = this.#deps.stateCheck.soundness;
    if (verdict === 'diverged' || verdict === 'disputed')
      throw this.#unavailable("has a state that differs from other members'");
    if (!this.#isCurrent(state)) throw this.#unavailable('has not caught up with the group');
  }

  /** A state that is found wrong, or too old, stops being current and is replaced by a peer's. */
  #isCurrent(state: StateView): boolean {
    const { view } = this.#deps;
    return view.isCurrent && view.state === state && state.group.nonce !== '';
  }

  async *#paced(frames: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const frame of frames) {
      yield frame;
      await this.#deps.scheduler.sleep(PAUSE_MS);
    }
  }

  #unavailable(why: string): LockstepError {
    return new LockstepError('unavailable', `${this.#deps.id} ${why}.`);
  }
}
