import { invariant } from '../common/errors.js';
import { FIRST_LEVEL } from '../common/levels.js';
import type { Manifest, ProvidedOperation, ProvidedService } from '../common/manifest.js';
import { sizeOf } from './bodies.js';
import type { EntryOf } from './entries.js';
import type { OpenCallsView } from './instances/open-calls.js';
import { OpenInstances, type InstancesView } from './instances/open-instances.js';
import { SlotIndex, slotsOfRequest } from './matches.js';
import type { Match } from './messages.js';
import type * as model from './model.js';
import type { Call, Instance, OpenRequest, PlacedCall, UnitVersion } from './model.js';
import type { Store } from './ports.js';
import { settingsSchema } from './settings.js';
import { StateDigests } from './state-digests.js';
import { numberKey, openTables, type Tables, type Writes } from './tables.js';

/** What the fold tells its replica. Each names something that has changed. A replica may miss some. */
export type Notice =
  | { kind: 'group' }
  | { kind: 'versions' }
  | { kind: 'instance'; instance: Instance }
  | { kind: 'output'; instance: Instance; output: EntryOf<'output'>['output'] }
  | { kind: 'call'; instance: Instance; call: Call }
  | { kind: 'ended'; instance: Instance }
  | { kind: 'accepted'; request: OpenRequest }
  | { kind: 'answered'; receipt: model.Receipt }
  | { kind: 'event'; event: model.GroupEvent };

export { isBusy, subscriptionsOf } from './instances/waits.js';

const GROUP_KEY = 'group';
const EVENT_RETENTION_MS = 30 * 24 * 3_600_000;
/** More rows than this are pending only while the disk is full, and a mark would encode them all in vain. */
const MAX_MARKED_ROWS = 20_000;

export interface Provider {
  manifest: Manifest;
  service: ProvidedService;
}

interface ActiveServices {
  byName: Map<string, Provider>;
  namesByQualifiedName: Map<string, string>;
}

/** The state, for all but the fold. It has nothing that writes. */
export interface StateView extends Readonly<
  Pick<State, 'position' | 'level' | 'queuedBytes' | 'member' | 'provider' | 'serviceNamed' | 'starterOf' | 'unitOf'>
> {
  readonly group: Readonly<model.Group>;
  readonly tables: { readonly [Name in keyof Tables]: Pick<Tables[Name], 'get' | 'scan'> };
  readonly versions: ReadonlyMap<string, UnitVersion>;
  readonly instances: InstancesView;
  readonly openCalls: OpenCallsView;
  readonly requests: ReadonlyMap<string, OpenRequest>;
  readonly sequences: ReadonlyMap<string, model.InboundSequence>;
  readonly queued: ReadonlySet<OpenRequest>;
  readonly openInstancesOf: ReadonlyMap<string, number>;
}

/** What the log folds into: equal on every replica at the same position. Only the fold writes to it. */
export class State {
  /** The position of the next record. */
  position: number;
  readonly group: model.Group;
  readonly tables: Tables;
  readonly digests: StateDigests;
  readonly versions = new Map<string, UnitVersion>();
  readonly instances: OpenInstances;
  readonly requests = new Map<string, OpenRequest>();
  readonly sequences = new Map<string, model.InboundSequence>();

  // Derived from the above, and never stored:
  /** The requests that no instance has taken, oldest first. */
  readonly queued = new Set<OpenRequest>();
  queuedBytes = 0;
  readonly queuedBySlot = new SlotIndex<OpenRequest>();
  #activeServices?: ActiveServices;

  #notices: Notice[] = [];

  /** Reads the store's last checkpoint. */
  constructor(store: Store) {
    this.position = store.position();
    this.tables = openTables(store, () => this.group.clock);
    this.group = this.tables.group.get(GROUP_KEY) ?? unfoundedGroup();
    this.digests = new StateDigests(store, this.tables, this.#point);
    for (const { key, value } of this.tables.versions.load()) this.versions.set(key, value);
    this.instances = new OpenInstances(this.tables, this.group, (version) => this.unitOf(version));
    for (const { key, value } of this.tables.sequences.load())
      if (value.state !== 'terminated') this.sequences.set(key, value);
    const requests = Array.from(this.tables.requests.load(), (row) => row.value);
    for (const request of requests.sort((a, b) => a.order - b.order)) this.#indexRequest(request);
  }

  /** Makes everything up to `position` durable here. When the store throws, it all stays pending. */
  checkpoint(): void {
    const writes = this.#pendingWrites();
    this.digests.checkpoint(this.#point, writes, this.level);
    for (const table of Object.values(this.tables)) table.committed();
    this.instances.committed();
  }

  /** Has the next checkpoint work out the digest at this position too. */
  mark(): void {
    if (this.digests.isKnown && this.pendingRows <= MAX_MARKED_ROWS)
      this.digests.mark(this.#point, this.#pendingWrites());
  }

  /** Decides which rules the fold follows, and what may be written. It never falls. */
  get level(): number {
    return this.group.level ?? FIRST_LEVEL;
  }

  get openCalls(): OpenCallsView {
    return this.instances.calls;
  }

  /** By version. One with none is absent. */
  get openInstancesOf(): ReadonlyMap<string, number> {
    return this.instances.countsByVersion;
  }

  get pendingRows(): number {
    return Object.values(this.tables).reduce((sum, table) => sum + table.pendingRows, 0);
  }

  get retainedUntil(): number {
    return this.group.clock + this.group.settings.retentionMs;
  }

  notify(notice: Notice): void {
    this.#notices.push(notice);
  }

  takeNotices(): Notice[] {
    const notices = this.#notices;
    this.#notices = [];
    return notices;
  }

  report(fields: model.EventFields): void {
    const event = { ...fields, number: this.group.nextEvent++, at: this.group.clock };
    this.tables.events.put(numberKey(event.number), event, event.at + EVENT_RETENTION_MS);
    this.notify({ kind: 'event', event });
  }

  member(id: string): model.Member | undefined {
    return this.group.members.find((member) => member.id === id);
  }

  saveVersion(version: UnitVersion): void {
    this.versions.set(version.manifest.version, version);
    this.tables.versions.put(version.manifest.version, version);
    this.#versionsChanged();
  }

  dropVersion(version: string): void {
    invariant(!this.openInstancesOf.has(version), 'a version is kept while it has open instances');
    this.versions.delete(version);
    this.tables.versions.remove(version);
    this.#versionsChanged();
  }

  /** Empty for a version that has been dropped. */
  unitOf(version: string): string {
    return this.versions.get(version)?.manifest.unit ?? '';
  }

  /** The active version that provides a service. */
  provider(service: string): Provider | undefined {
    return this.#services().byName.get(service);
  }

  /** The name under which the group provides a WSDL service. */
  serviceNamed(qualifiedName: string): string | undefined {
    return this.#services().namesByQualifiedName.get(qualifiedName);
  }

  /** Where a request would start an instance, if it would. */
  starterOf(request: Match): (Provider & { operation: ProvidedOperation }) | undefined {
    const provider = this.provider(request.service);
    const operation = provider?.service.operations.find(({ name }) => name === request.operation);
    return provider && operation?.starts ? { ...provider, operation } : undefined;
  }

  saveInstance(instance: Instance): void {
    this.instances.save(instance);
    this.notify({ kind: 'instance', instance });
  }

  /** A call has a row of its own, which `saveInstance` does not write. */
  saveCall(placed: PlacedCall): void {
    this.instances.saveCall(placed);
    this.notify({ kind: 'instance', instance: placed.instance });
  }

  /** With `leavesRows`, the caller sees to it that the rows of its past are cleared away later. */
  closeInstance(instance: Instance, options: { leavesRows: boolean }): void {
    invariant(instance.callers.length === 0, 'an instance is closed only once all its callers are answered');
    const { version } = instance;
    this.instances.close(instance, options);
    if (!this.openInstancesOf.has(version) && this.versions.get(version)?.state !== 'active')
      this.notify({ kind: 'versions' });
    this.notify({ kind: 'instance', instance });
  }

  openRequest(request: OpenRequest): void {
    this.#indexRequest(request);
    this.tables.requests.willCreate(request.id);
    this.tables.requests.put(request.id, request);
  }

  /** An early request's turn has come, and counts as its arrival. */
  enqueue(request: OpenRequest): void {
    Object.assign(request, {
      queued: request.early,
      early: undefined,
      at: this.group.clock,
      order: this.group.nextOrder++,
    });
    this.#indexRequest(request);
    this.tables.requests.put(request.id, request);
  }

  /** A key that the request has keeps its value. */
  addKeys(request: OpenRequest, keys: Record<string, string>): void {
    const field = request.queued ? 'queued' : 'early';
    const waiting = request[field];
    if (!waiting) return;
    request[field] = { ...waiting, keys: { ...keys, ...waiting.keys } };
    this.tables.requests.put(request.id, request);
    const known = slotsOfRequest(waiting);
    const added = request.queued ? slotsOfRequest(request.queued).filter((slot) => !known.includes(slot)) : [];
    // A slot holds its requests in the order of their arrival, as it would after a restart.
    for (const slot of added) {
      const later = [...this.queuedBySlot.in(slot)].filter(({ order }) => order > request.order);
      for (const each of later) this.queuedBySlot.remove([slot], each);
      for (const each of [request, ...later]) this.queuedBySlot.add([slot], each);
    }
  }

  /** An unmatched request begins its wait anew. */
  renew(request: OpenRequest): void {
    request.renewedAt = this.group.clock;
    this.tables.requests.put(request.id, request);
  }

  dequeue(request: OpenRequest): void {
    if (request.queued) this.queuedBySlot.remove(slotsOfRequest(request.queued), request);
    if (request.queued) this.queuedBytes -= sizeOf(request.queued.message.body);
    this.queued.delete(request);
    request.queued = undefined;
    this.tables.requests.put(request.id, request);
  }

  closeRequest(request: OpenRequest): void {
    invariant(this.requests.get(request.id) === request, 'a request is answered once');
    if (request.queued) this.dequeue(request);
    this.requests.delete(request.id);
    this.tables.requests.remove(request.id);
  }

  get #point(): { position: number; clock: number } {
    return { position: this.position, clock: this.group.clock };
  }

  #pendingWrites(): Writes {
    const writes: Writes = { put: [], remove: [], created: new Map() };
    this.tables.group.put(GROUP_KEY, this.group);
    this.instances.flush();
    for (const table of Object.values(this.tables)) table.collect(this.level, writes);
    return writes;
  }

  #services(): ActiveServices {
    if (this.#activeServices) return this.#activeServices;
    const providers = [...this.versions.values()]
      .filter((version) => version.state === 'active')
      .sort((a, b) => a.staging - b.staging)
      .flatMap(({ manifest }) => manifest.services.map((service) => ({ manifest, service })));
    return (this.#activeServices = {
      byName: new Map(providers.map((provider) => [provider.service.name, provider])),
      namesByQualifiedName: new Map(providers.map(({ service }) => [service.qualifiedName, service.name])),
    });
  }

  #indexRequest(request: OpenRequest): void {
    this.requests.set(request.id, request);
    if (!request.queued) return;
    this.queued.add(request);
    this.queuedBytes += sizeOf(request.queued.message.body);
    this.queuedBySlot.add(slotsOfRequest(request.queued), request);
  }

  #versionsChanged(): void {
    this.#activeServices = undefined;
    this.notify({ kind: 'versions' });
  }
}

/** The group's row of a store's checkpoint, without the cost of reading the whole state. */
export function storedGroupOf(store: Store): model.Group | undefined {
  return openTables(store, () => 0).group.get(GROUP_KEY);
}

function unfoundedGroup(): model.Group {
  return {
    nonce: '',
    clock: 0,
    logBytes: 0,
    members: [],
    epoch: { number: 0 },
    settings: settingsSchema.parse({}),
    settingsRevision: 0,
    nextInstance: 1,
    nextEvent: 1,
    nextOrder: 1,
    earlyRequests: 0,
  };
}
