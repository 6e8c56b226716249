import { invariant } from '../../common/errors.js';
import { FIRST_LEVEL } from '../../common/levels.js';
import { satisfies } from '../matches.js';
import type { BlobRef, Match } from '../messages.js';
import type {
  Group,
  Instance,
  InstanceHead,
  InstanceRow,
  PlacedCall,
  SweepingChange,
  WholeInstance,
} from '../model.js';
import { profileOfOpen } from '../search/profiles.js';
import { RestingIndex, type Facts } from '../search/resting-index.js';
import { numberKey, type Tables } from '../tables.js';
import { InstanceCache } from './instance-cache.js';
import type { Totals } from './lists.js';
import { OpenCalls } from './open-calls.js';
import { PastRows } from './past-rows.js';
import { HeldPast, holdInstance, rowOf, type HeldInstance } from './past.js';
import { Roster } from './roster.js';
import { Subscriptions } from './subscriptions.js';
import { prefixOf, termOfRequest, termOfValue, valuesOf } from './terms.js';
import { TimerIndex, type TimersView } from './timer-index.js';
import { isAtRest, isBusy, nextTimerOf, subscriptionsOf } from './waits.js';
import { termsIn, WholeInstances } from './whole-instances.js';

/** A whole row can be of any size, so few are read at once. */
const WHOLE_PAGE_ROWS = 8;

type Writing = 'open' | 'save' | 'saveCall' | 'setWaits' | 'changeAll' | 'release' | 'close' | 'flush' | 'committed';
export type InstancesView = Omit<OpenInstances, Writing | 'calls'>;

/**
 * The open instances, and the indexes by which they are found. One at rest is only its entries in those indexes, and
 * is read from the store when it is asked for. Which ones are in memory differs between members, and shows in no result.
 */
export class OpenInstances {
  readonly calls = new OpenCalls();
  readonly #tables: Tables;
  readonly #group: Group;
  readonly #unitOf: (version: string) => string;
  readonly #resting = new RestingIndex();
  readonly #cache = new InstanceCache();
  readonly #roster = new Roster();
  readonly #whole = new WholeInstances();
  readonly #subscriptions = new Subscriptions();
  readonly #timers = new TimerIndex();
  readonly #setAside = new Set<number>();
  readonly #suspended = new Set<number>();
  readonly #restored = new Set<number>();
  readonly #totals: Totals = { inputBytes: 0 };
  #timerCount = 0;
  /** The fold may save an instance before it changes it, so timers and `setAside` are looked at when they are asked for. */
  readonly #unindexed = new Set<HeldInstance>();
  readonly #unflushed = new Set<HeldInstance>();
  readonly #uncommitted = new Set<HeldInstance>();

  constructor(tables: Tables, group: Group, unitOf: (version: string) => string) {
    this.#unitOf = unitOf;
    this.#tables = tables;
    this.#group = group;
    for (const { value } of tables.wholeInstances.load(WHOLE_PAGE_ROWS)) {
      const instance = this.#ofWhole(value);
      this.#whole.note(instance);
      this.#enrol(instance);
    }
    for (const { value } of tables.heads.load()) this.#enrol(this.#ofHead(value));
  }

  get size(): number {
    return this.#roster.size;
  }

  get countsByVersion(): ReadonlyMap<string, number> {
    return this.#roster.countsByVersion;
  }

  /** The payload of all kept inputs. */
  get inputBytes(): number {
    return this.#totals.inputBytes;
  }

  get timerCount(): number {
    return this.#timerCount;
  }

  /** The next timer of each instance that could take it now. Not for the fold. */
  get timers(): TimersView {
    this.#reindex();
    return this.#timers;
  }

  /** Not for the fold. */
  get setAside(): ReadonlySet<number> {
    this.#reindex();
    return this.#setAside;
  }

  /** Not for the fold. */
  get suspended(): ReadonlySet<number> {
    this.#reindex();
    return this.#suspended;
  }

  get restored(): ReadonlySet<number> {
    return this.#restored;
  }

  /** Those that are stored as one row each, oldest first. */
  get whole(): ReadonlySet<number> {
    return this.#whole.numbers;
  }

  has(number: number): boolean {
    return this.#roster.has(number);
  }

  /** Of one that is open. It reads nothing from the store. */
  factsOf(number: number): Facts {
    const awake = this.#cache.awake.get(number);
    const facts = awake ? this.#factsNow(awake) : this.#resting.get(number);
    invariant(facts, 'an open instance is awake, or was indexed when it came to rest');
    return facts;
  }

  get(number: number): Instance | undefined {
    return this.has(number) ? this.#held(number) : undefined;
  }

  newestFirst(before?: number): Generator<number> {
    return this.#roster.newestFirst(before);
  }

  /** All that are not at rest, and some that are, in no fixed order. */
  awake(): Iterable<Instance> {
    return this.#cache.awake.values();
  }

  /** Oldest first. This reads every one that is at rest from the store. */
  *values(): Generator<Instance> {
    for (const number of [...this.newestFirst()].reverse()) yield this.#held(number);
  }

  /** Those that take this request now or may later, oldest first. */
  *subscribersOf(request: Match): Generator<Instance> {
    for (const number of this.#subscriptions.candidatesFor(request)) {
      const instance = this.#held(number);
      if (subscriptionsOf(instance).some((subscription) => satisfies(request, subscription))) yield instance;
    }
  }

  /** Whether some instance takes this request now or may later. */
  isWanted(request: Match): boolean {
    return !this.subscribersOf(request).next().done;
  }

  /** The instance that has a request among its kept inputs. It may have closed a moment ago. */
  takerOf(requestId: string): number | undefined {
    return this.#mentioning(termOfRequest(requestId), 1)[0];
  }

  /** Those with this value in a key of a kept input or a subscription: at least the newest `limit` of them, in any order. */
  correlatedBy(value: string, limit: number, before?: number): number[] {
    const hasValue = (instance: Instance) => valuesOf(subscriptionsOf(instance)).includes(value);
    const waiting = this.#newestOf(this.#subscriptions.candidatesWith(value), limit, before, hasValue);
    return [...waiting, ...this.#mentioning(termOfValue(value), limit, before)];
  }

  /** A blob that is named twice comes twice. */
  *blobs(): Generator<BlobRef> {
    this.flush();
    yield* this.#whole.blobs();
    for (const { value } of this.#tables.heldBlobs.scan({ limit: Infinity })) yield value;
  }

  open(row: InstanceRow): Instance {
    invariant(!this.has(row.number), 'no two instances have one number');
    const instance = holdInstance(row, new HeldPast(this.#rowsOf(row), this.#totals));
    if (this.#group.sweepingChanges) instance.changesSeen = this.#group.sweepingChanges.length;
    if (this.#isFirstLevel) {
      this.#whole.note(instance);
      this.#tables.wholeInstances.willCreate(numberKey(row.number));
    }
    this.#changed(instance);
    this.#enrol(instance);
    return instance;
  }

  /** From level 2 on, this splits a whole row. It happens in the fold, and so at the same position on all members. */
  save({ number }: Instance): void {
    const instance = this.#held(number);
    if (!this.#isFirstLevel && this.#whole.delete(instance)) {
      instance.past.split();
      this.#tables.wholeInstances.remove(numberKey(number));
    }
    this.#changed(instance);
  }

  /** Adds a call to its instance, or notes that it has changed. */
  saveCall(placed: PlacedCall): void {
    this.#held(placed.instance.number).past.calls.save(placed.call);
    this.calls.update(placed);
    this.save(placed.instance);
  }

  setWaits(instance: Instance, waits: Instance['waits']): void {
    this.#subscriptions.remove(subscriptionsOf(instance), instance.number);
    this.#timerCount += waits.timers.length - instance.waits.timers.length;
    instance.waits = waits;
    this.#subscriptions.add(subscriptionsOf(instance), instance.number);
  }

  /** Writes no instance's row. Those in memory must not be written for it either, since that differs between members. */
  changeAll(change: SweepingChange): void {
    this.flush();
    this.#group.sweepingChanges = [...(this.#group.sweepingChanges ?? []), change];
    for (const instance of this.#cache.all()) this.#caughtUp(instance);
    if (change.kind === 'released') this.#restored.clear();
    else for (const number of this.newestFirst()) this.#restored.add(number);
  }

  /** It counts as restored no longer. */
  release(number: number): void {
    if (!this.#restored.delete(number)) return;
    const instance = this.#held(number);
    delete instance.restored;
    this.save(instance);
  }

  /** It must wait for nothing by now. */
  close({ number }: Instance, { leavesRows }: { leavesRows: boolean }): void {
    const instance = this.#held(number);
    const { past } = instance;
    if (this.#whole.delete(instance)) this.#tables.wholeInstances.remove(numberKey(number));
    else if (past.hasRows) this.#tables.heads.remove(numberKey(number));
    if (leavesRows) past.leaveRows();
    else if (past.hasRows) past.removeRows();
    this.#totals.inputBytes -= past.inputs.bytes;
    this.#roster.delete(number, instance);
    this.#cache.delete(number);
    this.#resting.delete(number);
    this.#timers.set(number, undefined);
    this.#setAside.delete(number);
    this.#suspended.delete(number);
    this.#restored.delete(number);
    this.#unindexed.delete(instance);
    this.#unflushed.delete(instance);
    this.#uncommitted.delete(instance);
  }

  /** Hands the tables what has changed. It may happen between any two records, since the rows come out the same. */
  flush(): void {
    this.#reindex();
    for (const instance of this.#unflushed) {
      const { number, past } = instance;
      if (this.#whole.numbers.has(number)) {
        this.#whole.note(instance);
        this.#tables.wholeInstances.put(numberKey(number), { ...rowOf(instance), ...past.lists });
      } else {
        past.flush();
        this.#tables.heads.put(numberKey(number), { ...rowOf(instance), past: past.summary });
      }
      this.#uncommitted.add(instance);
    }
    this.#unflushed.clear();
  }

  /** What was flushed is in the store, so those at rest can leave memory. */
  committed(): void {
    for (const instance of this.#uncommitted) {
      if (!isAtRest(instance)) continue;
      this.#resting.set(instance.number, this.#factsNow(instance));
      this.#cache.rest(instance);
    }
    this.#uncommitted.clear();
  }

  get #isFirstLevel(): boolean {
    return (this.#group.level ?? FIRST_LEVEL) === FIRST_LEVEL;
  }

  #held(number: number): HeldInstance {
    const cached = this.#cache.get(number);
    if (cached) return cached;
    const whole = this.#whole.numbers.has(number) ? this.#tables.wholeInstances.get(numberKey(number)) : undefined;
    const head = whole ? undefined : this.#tables.heads.get(numberKey(number));
    const instance = whole ? this.#ofWhole(whole) : head && this.#ofHead(head);
    invariant(instance, 'an open instance is in memory or has a row');
    this.#cache.rest(instance);
    return instance;
  }

  #ofWhole(whole: WholeInstance): HeldInstance {
    return this.#caughtUp(holdInstance(whole, HeldPast.ofWhole(this.#rowsOf(whole), this.#totals, whole)));
  }

  #ofHead(head: InstanceHead): HeldInstance {
    return this.#caughtUp(holdInstance(head, new HeldPast(this.#rowsOf(head), this.#totals, head.past)));
  }

  #rowsOf({ number }: InstanceRow): PastRows {
    return new PastRows(this.#tables, number);
  }

  #enrol(instance: HeldInstance): void {
    const { number } = instance;
    this.#roster.add(number, instance);
    this.#subscriptions.add(subscriptionsOf(instance), number);
    this.#timerCount += instance.waits.timers.length;
    this.#totals.inputBytes += instance.inputs.bytes;
    if (instance.restored) this.#restored.add(number);
    for (const call of instance.calls.open()) this.calls.update({ instance, call });
    this.#index(instance);
    if (!isAtRest(instance)) this.#cache.wake(instance);
    else if (!this.#unflushed.has(instance)) this.#resting.set(number, this.#factsNow(instance));
  }

  #factsNow(instance: Instance): Facts {
    const profile = profileOfOpen(instance, this.#unitOf(instance.version));
    return { profile, startedAt: instance.startedAt, lastInputAt: instance.inputs.lastAt };
  }

  #changed(instance: HeldInstance): void {
    this.#cache.wake(instance);
    this.#unindexed.add(instance);
    this.#unflushed.add(instance);
  }

  #caughtUp(instance: HeldInstance): HeldInstance {
    const changes = this.#group.sweepingChanges;
    if (!changes) return instance;
    for (const change of changes.slice(instance.changesSeen)) {
      if (change.kind === 'released') delete instance.restored;
      else {
        instance.nonce ??= change.nonce;
        instance.restored ??= 'resumed';
      }
    }
    instance.changesSeen = changes.length;
    return instance;
  }

  #reindex(): void {
    if (this.#unindexed.size === 0) return;
    for (const instance of this.#unindexed) this.#index(instance);
    this.#unindexed.clear();
  }

  #index(instance: Instance): void {
    const { number, stepped, setAside, suspended } = instance;
    const takesTimer = stepped && !setAside && !suspended && !isBusy(instance);
    this.#timers.set(number, takesTimer ? nextTimerOf(instance)?.dueAt : undefined);
    if (setAside) this.#setAside.add(number);
    else this.#setAside.delete(number);
    if (suspended) this.#suspended.add(number);
    else this.#suspended.delete(number);
  }

  #mentioning(term: string, limit: number, before?: number): number[] {
    this.flush();
    const prefix = prefixOf(term);
    const after = before === undefined ? undefined : prefix + numberKey(before);
    const rows = this.#tables.mentions.scan({ prefix, after, reverse: true, limit });
    const hasTerm = (instance: HeldInstance) => termsIn(instance).includes(term);
    const whole = this.#newestOf(this.#whole.candidatesWith(term), limit, before, hasTerm);
    return [...rows.map(({ key }) => Number(key.slice(prefix.length))), ...whole];
  }

  #newestOf(
    candidates: number[],
    limit: number,
    before = Infinity,
    test: (instance: HeldInstance) => boolean,
  ): number[] {
    const found: number[] = [];
    for (const number of candidates.sort((a, b) => b - a))
      if (number < before && test(this.#held(number)) && found.push(number) === limit) break;
    return found;
  }
}
