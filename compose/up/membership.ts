import { existsSync } from 'node:fs';
import { LockstepError } from '../../common/errors.js';
import type { AdminClient } from '../../proxy/admin/client.js';
import type { Status } from '../../proxy/admin/views.js';
import { waitFor } from '../wait.js';
import { START_TIMEOUT_MS } from '../answers.js';
import { GroupAdmin } from './group-admin.js';
import type { Launch } from './launch.js';
import { MAX_REPLICAS } from './limits.js';
import { LocalReplica } from './replica.js';
import { ADMIN_TOKEN_FILE, LOCAL_ID, type GroupPlan, type PlannedReplica } from './state-folder.js';

const MAJORITY_TIMEOUT_MS = 20_000;

/** Keeps the local replicas, the plan in the state folder and the members in the group's log in step. */
export class Membership {
  readonly admin: GroupAdmin;
  replicas: LocalReplica[];
  readonly #launch: Launch;
  readonly #plan: GroupPlan;

  constructor(launch: Launch, plan: GroupPlan) {
    this.#launch = launch;
    this.#plan = plan;
    this.replicas = plan.replicas.map((planned) => new LocalReplica(launch, plan, planned));
    this.admin = new GroupAdmin(
      () => this.#staying().map(({ adminUrl }) => adminUrl),
      () => launch.state.secret(ADMIN_TOKEN_FILE),
    );
  }

  ids(): string[] {
    return this.replicas.map(({ id }) => id);
  }

  replica(id: string): LocalReplica {
    const replica = this.replicas.find((each) => each.id === id);
    if (replica) return replica;
    throw new LockstepError('no-such-replica', `The group has no replica ${id}. It has ${this.ids().join(', ')}.`);
  }

  /** After a start: finishes the changes that the last launcher left half done, and waits for every replica. */
  async settle(): Promise<void> {
    await this.#dropRemoved(await this.#currentStatus(START_TIMEOUT_MS, this.watching(this.#staying())));
    await this.#admit(this.replicas.filter(({ planned }) => planned.change === 'joining'));
    await this.untilLive(this.#staying());
    for (const replica of this.replicas.filter(({ planned }) => planned.change === 'leaving'))
      await this.#retire(replica);
  }

  /** Clients are given the first gateway, and a request takes fewer hops where the leader is. */
  async leadFromFirst(): Promise<void> {
    const [first] = this.#staying();
    const { leader, epoch } = await this.#currentStatus(MAJORITY_TIMEOUT_MS);
    if (!first || leader === first.id || epoch > 1) return;
    if ((await this.#member(first.id))?.role === 'voter')
      await this.#change((client) => client.call('handOver', { member: first.id }));
  }

  async scale(size: number): Promise<void> {
    if (size < 1 || size > MAX_REPLICAS) {
      throw new LockstepError('bad-size', `A group has from 1 to ${MAX_REPLICAS} replicas.`);
    }
    await this.#dropRemoved(await this.#currentStatus(MAJORITY_TIMEOUT_MS));
    const voters = this.replicas.filter(({ planned }) => !planned.standby);
    if (size > voters.length) {
      this.#requireRoomFor(size - voters.length);
      return this.#grow(Array.from({ length: size - voters.length }, () => this.#planNewcomer()));
    }
    const deadThenNewest = voters.toReversed().sort((one, other) => Number(one.running) - Number(other.running));
    for (const replica of deadThenNewest.slice(0, voters.length - size)) await this.#retire(replica);
  }

  async addStandby(id: string): Promise<void> {
    await this.#dropRemoved(await this.#currentStatus(MAJORITY_TIMEOUT_MS));
    const problem = this.#problemWithId(id);
    if (problem) throw new LockstepError('refused', `Refused: ${problem}.`);
    await this.#change((client) => client.call('addStandby', { member: id, dryRun: true }));
    this.#requireRoomFor(1);
    this.#plan.replicasEverMade = Math.max(this.#plan.replicasEverMade, serialOf(id) ?? 0);
    await this.#grow([this.#planNewcomer({ id, standby: true })]);
  }

  /** Gives it an engine, and resolves once it votes. */
  async promoteStandby(id: string): Promise<void> {
    const replica = this.replica(id);
    if (!replica.planned.standby) throw new LockstepError('refused', `Refused: ${id} is not a standby.`);
    this.#launch.say(`Giving ${id} an engine`);
    delete replica.planned.standby;
    replica.planned.change = 'joining';
    this.#save();
    replica.startEngine();
    await replica.sidecar.replace();
    await this.#admit([replica]);
  }

  async remove(id: string): Promise<void> {
    const replica = this.replica(id);
    await this.#dropRemoved(await this.#currentStatus(MAJORITY_TIMEOUT_MS));
    if (this.replicas.includes(replica)) await this.#retire(replica);
  }

  /** Resolves once each of them sees them all live, with every unit installed. A drained one stays as it is. */
  async untilLive(replicas: LocalReplica[]): Promise<void> {
    const signal = this.watching(replicas);
    let behind: string[] = [];
    // A replica that has not read this far knows nothing of the latest units.
    const position = (await this.admin.status(signal))?.position ?? 0;
    const allLive = async () => {
      const views = await Promise.all(replicas.map(({ adminUrl }) => this.admin.statusAt(adminUrl, signal)));
      behind = replicas
        .map(({ id }) => id)
        .filter((id) => !views.every((view) => view && view.position >= position && isSettled(view, id)));
      return behind.length === 0;
    };
    await waitFor(allLive, {
      timeoutMs: START_TIMEOUT_MS,
      signal,
      failure: () => new LockstepError('not-ready', `Still not live: ${behind.join(', ')}. ${this.#whereToLook()}`),
    });
  }

  /** Aborted when the launcher stops, or when one of these replicas is not going to start. */
  watching(replicas: LocalReplica[]): AbortSignal {
    return AbortSignal.any([this.#launch.signal, ...replicas.flatMap(({ failing }) => failing)]);
  }

  async #grow(newcomers: LocalReplica[]): Promise<void> {
    try {
      for (const newcomer of newcomers) await newcomer.requirePorts();
      this.#launch.say(`Adding ${newcomers.map(({ id }) => id).join(', ')}`);
      for (const newcomer of newcomers) {
        newcomer.startEngine();
        newcomer.sidecar.start();
      }
      await this.#admit(newcomers);
    } catch (error) {
      // One that cannot be taken back now stays in the plan, for the next change or start.
      for (const newcomer of newcomers) await this.#retire(newcomer).catch(() => undefined);
      throw error;
    }
  }

  #requireRoomFor(count: number): void {
    if (this.replicas.length + count <= MAX_REPLICAS) return;
    throw new LockstepError('bad-size', `A local group has at most ${MAX_REPLICAS} replicas, standbys included.`);
  }

  #problemWithId(id: string): string | undefined {
    if (!LOCAL_ID.test(id))
      return `the id of a local standby begins with a letter, and has only letters, digits, "_" and "-"`;
    if (this.ids().includes(id)) return `${id} is a member already`;
    const next = `r${this.#plan.replicasEverMade + 1}`;
    if ((serialOf(id) ?? Infinity) <= this.#plan.replicasEverMade) return `${id} has been used before. Take ${next}`;
    return existsSync(this.#launch.state.path(id)) ? `the state folder has a "${id}" already. Take ${next}` : undefined;
  }

  #planNewcomer(
    who: Pick<PlannedReplica, 'id' | 'standby'> = { id: `r${++this.#plan.replicasEverMade}` },
  ): LocalReplica {
    let slot = 0;
    while (this.#plan.replicas.some((planned) => planned.slot === slot)) slot++;
    const planned: PlannedReplica = { ...who, slot, change: 'joining' };
    const newcomer = new LocalReplica(this.#launch, this.#plan, planned);
    this.replicas.push(newcomer);
    this.#save();
    return newcomer;
  }

  /** A newcomer joins as a learner, and promotes itself once it has caught up. */
  async #admit(newcomers: LocalReplica[]): Promise<void> {
    for (const newcomer of newcomers) {
      const { id: member, planned } = newcomer;
      const role = (await this.#member(member))?.role;
      if (!role) await this.#change((client) => client.call(planned.standby ? 'addStandby' : 'addMember', { member }));
      else if (role === 'standby' && !planned.standby) await this.#admitFormerStandby(newcomer);
    }
    await this.untilLive(newcomers);
    for (const { planned } of newcomers) delete planned.change;
    this.#save();
  }

  /** The group refuses until it has heard from the sidecar that has the engine. */
  async #admitFormerStandby(replica: LocalReplica): Promise<void> {
    let refusal: unknown;
    const isAdmitted = () =>
      this.#change((client) => client.call('addMember', { member: replica.id })).catch((error: unknown) => {
        if (!(error instanceof LockstepError) || error.code !== 'refused') throw error;
        refusal = error;
        return false;
      });
    await waitFor(isAdmitted, {
      timeoutMs: START_TIMEOUT_MS,
      signal: this.watching([replica]),
      failure: () => refusal as LockstepError,
    });
  }

  async #retire(replica: LocalReplica): Promise<void> {
    const { id, planned } = replica;
    const member = await this.#member(id);
    if (!member) return this.#drop(replica);
    await this.#change((client) => client.call('removeMember', { member: id, dryRun: true }));
    this.#launch.say(`Removing ${id}`);
    planned.change = 'leaving';
    this.#save();
    try {
      if (member.role === 'voter') await this.#change((client) => client.call('drainMember', { member: id }));
      await this.#change((client) => client.call('removeMember', { member: id }));
    } catch (error) {
      if (error instanceof LockstepError && error.code === 'refused') delete planned.change;
      this.#save();
      throw error;
    }
    await this.#drop(replica);
  }

  /** The others may be fetching large payloads from it. A sidecar gives that up after a minute. */
  async #untilIndependentOf(leaver: LocalReplica): Promise<void> {
    const { id } = leaver;
    const others = this.#staying().filter((each) => each !== leaver);
    const { signal } = this.#launch;
    const isFetching = async ({ adminUrl }: LocalReplica) => {
      const view = await this.admin.statusAt(adminUrl, signal);
      return view?.ready && (memberOf(view, id) !== undefined || memberOf(view, view.self)?.state === 'rebuilding');
    };
    await waitFor(async () => !(await Promise.all(others.map(isFetching))).some(Boolean), {
      timeoutMs: START_TIMEOUT_MS,
      signal,
      failure: () =>
        new LockstepError('not-ready', `${id} has left, but others are still rebuilding. ${this.#whereToLook()}`),
    });
  }

  /** Those that were taken out of the group through the admin API, or just before the last launcher died. */
  async #dropRemoved(status: Status): Promise<void> {
    const isRemoved = ({ id, planned }: LocalReplica) => planned.change !== 'joining' && !memberOf(status, id);
    for (const replica of this.replicas.filter(isRemoved)) await this.#drop(replica);
  }

  async #drop(replica: LocalReplica): Promise<void> {
    await this.#untilIndependentOf(replica);
    await replica.discard();
    this.replicas = this.replicas.filter((other) => other !== replica);
    this.#save();
    this.#launch.say(`${replica.id} has left the group`);
  }

  #staying(): LocalReplica[] {
    return this.replicas.filter(({ planned }) => !planned.change);
  }

  async #member(id: string) {
    return memberOf(await this.#currentStatus(MAJORITY_TIMEOUT_MS), id);
  }

  #currentStatus(timeoutMs: number, signal = this.#launch.signal): Promise<Status> {
    return waitFor(() => this.admin.status(signal), {
      timeoutMs,
      signal,
      failure: () => new LockstepError('unavailable', `No replica is ready to take requests. ${this.#whereToLook()}`),
    });
  }

  #change(work: (client: AdminClient) => Promise<unknown>): Promise<unknown> {
    return this.admin.use(this.#launch.signal, work);
  }

  #save(): void {
    this.#plan.replicas = this.replicas.map(({ planned }) => planned);
    this.#launch.state.writePlan(this.#plan);
    this.#launch.changed();
  }

  #whereToLook(): string {
    return `Each sidecar's log is ${this.#launch.state.path('ID', 'sidecar.log')}.`;
  }
}

function serialOf(id: string): number | undefined {
  return /^r\d{1,9}$/.test(id) ? Number(id.slice(1)) : undefined;
}

function memberOf(status: Status, id: string) {
  return status.replicas.find((member) => member.id === id);
}

function isSettled(view: Status, id: string): boolean {
  const member = memberOf(view, id);
  return (
    member?.role === 'draining' || member?.state === 'standby' || (member?.state === 'live' && !member.pendingInstalls)
  );
}
