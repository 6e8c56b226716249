import type { Server } from 'node:http';
import { join } from 'node:path';
import { LockstepError } from '../../common/errors.js';
import type { Bundle } from '../../common/manifest.js';
import { closeServer } from '../../proxy/listen.js';
import { LocalZooKeeper } from '../zookeeper.js';
import { untilAnswers } from '../answers.js';
import { serveControl, type Order } from './control.js';
import type { Cluster, Deployment, Launch } from './launch.js';
import { Membership } from './membership.js';
import { PortPlan, requireFree } from './port-plan.js';
import { prepareLog } from './recovery.js';
import { ADMIN_TOKEN_FILE, type GroupPlan } from './state-folder.js';
import type { Supervised } from '../supervisor.js';

const DEPLOYMENTS_AT_ONCE = 64;

/** A replicated group on this machine: ZooKeeper, the replicas, and the port on which the launcher takes orders. */
export class Group implements Deployment {
  readonly #launch: Launch;
  readonly #plan: GroupPlan;
  readonly #bundles: Bundle[];
  readonly #ports: PortPlan;
  readonly #zookeepers: { server: LocalZooKeeper; process: Supervised }[];
  readonly #membership: Membership;
  #control: Server | undefined;
  #lastTurn = Promise.resolve();

  constructor(launch: Launch, plan: GroupPlan, bundles: Bundle[]) {
    this.#launch = launch;
    this.#plan = plan;
    this.#bundles = bundles;
    this.#ports = new PortPlan(plan.port);
    this.#membership = new Membership(launch, plan);
    const ensemble = this.#ports.ensemble(plan.zookeepers);
    this.#zookeepers = ensemble.map((self, index) => {
      const folder = launch.state.path(`zookeeper${index + 1}`);
      const server = new LocalZooKeeper(launch.runtime, { folder, ensemble, self });
      const process = launch.supervisor.add({
        name: `ZooKeeper server ${index + 1}`,
        outputFile: join(folder, 'output.log'),
        graceMs: 2000,
        prepare: () => server.prepare(),
      });
      return { server, process };
    });
  }

  start(): Promise<void> {
    return this.#inTurn('lockstep up', () => this.#bringUp());
  }

  describe(): Cluster {
    const joined = this.#membership.replicas.filter(({ planned }) => planned.change !== 'joining');
    const standbys = joined.filter(({ planned }) => planned.standby).map((each) => each.describe());
    return {
      replicas: joined.filter(({ planned }) => !planned.standby).map((each) => each.describe()),
      ...(standbys.length > 0 && { standbys }),
      zookeeper: this.#zookeepers.map(({ server, process }) => ({ address: server.address, pid: process.pid })),
    };
  }

  /** Sidecars go first: they need ZooKeeper and their engines to finish what is in flight. */
  async windDown(): Promise<void> {
    await this.#lastTurn;
    if (this.#control) await closeServer(this.#control);
    await Promise.all(this.#membership.replicas.map(({ sidecar }) => sidecar.stop()));
  }

  async #bringUp(): Promise<void> {
    const launch = this.#launch;
    const plan = this.#plan;
    const membership = this.#membership;
    await this.#requirePorts();
    launch.state.writePlan(plan);
    const token = () => launch.state.secret(ADMIN_TOKEN_FILE);
    this.#control = await serveControl(this.#ports.control, token, (order) => this.#obey(order));

    launch.say(`Starting ZooKeeper and the replicas ${membership.ids().join(', ')}`);
    for (const { process } of this.#zookeepers) process.start();
    for (const replica of membership.replicas) replica.startEngine();
    const signal = AbortSignal.any([launch.signal, ...this.#zookeepers.map(({ process }) => process.failing)]);
    await Promise.all(this.#zookeepers.map(({ server }) => untilAnswers('ZooKeeper', server, signal)));
    await prepareLog(
      launch.state,
      plan,
      this.#zookeepers.map(({ server }) => server.address),
      launch,
    );
    for (const { sidecar } of membership.replicas) sidecar.start();
    await membership.settle();
    await membership.leadFromFirst();
    await this.#upgrade();

    await (plan.service ? this.#untilServed() : this.#deploy());
  }

  /** All sidecars of a local group run this release, so a folder of an older one is raised at once. */
  async #upgrade(): Promise<void> {
    const launch = this.#launch;
    const membership = this.#membership;
    try {
      const signal = membership.watching(membership.replicas);
      const { applied, summary } = await membership.admin.use(signal, (client) => client.call('upgrade', {}));
      if (applied) launch.say(summary);
    } catch (error) {
      // A member that was added by hand may hold the group back. What is deployed runs all the same.
      if (!(error instanceof LockstepError) || error.code !== 'refused') throw error;
      launch.say(`The group keeps its level. ${error.message}`);
    }
  }

  /** The sidecars deploy a service themselves. */
  async #untilServed(): Promise<void> {
    const membership = this.#membership;
    const signal = membership.watching(membership.replicas);
    const isActive = async () => {
      const { units } = await membership.admin.use(signal, (client) => client.call('units', {}));
      return units.some(({ state }) => state === 'active');
    };
    await untilAnswers('The service', { answers: isActive }, signal);
    await membership.untilLive(membership.replicas);
  }

  /** Many at once: an engine looks for new units only every three seconds. */
  async #deploy(): Promise<void> {
    const launch = this.#launch;
    const membership = this.#membership;
    const bundles = this.#bundles;
    if (bundles.length === 0) return;
    launch.say(`Deploying ${bundles.length === 1 ? '1 unit' : `${bundles.length} units`}`);
    const waiting = bundles.values();
    await membership.admin.use(membership.watching(membership.replicas), (client) => {
      const deployWaiting = async () => {
        for (const bundle of waiting) await client.deploy(bundle);
      };
      return Promise.all(Array.from({ length: DEPLOYMENTS_AT_ONCE }, deployWaiting));
    });
    await membership.untilLive(membership.replicas);
  }

  /** One change to the membership at a time, and none before the group is up. */
  #inTurn(actor: string, work: () => Promise<void>): Promise<void> {
    const done = this.#lastTurn.then(() => {
      this.#membership.admin.actor = actor;
      return work();
    });
    this.#lastTurn = done.catch(() => undefined);
    return done;
  }

  async #requirePorts(): Promise<void> {
    for (const replica of this.#membership.replicas) await replica.requirePorts();
    const servers = this.#ports.ensemble(this.#plan.zookeepers);
    const ports = servers.flatMap((each) => [each.clientPort, each.quorumPort, each.electionPort]);
    await requireFree('ZooKeeper', ports);
    await requireFree('the launcher', [this.#ports.control]);
  }

  async #obey(order: Order): Promise<string[]> {
    await this.#carryOut(order);
    return this.#membership.ids();
  }

  #carryOut(order: Order): Promise<void> {
    switch (order.kind) {
      case 'scale':
        return this.#inTurn(order.actor, () => this.#membership.scale(order.replicas));
      case 'remove':
        return this.#inTurn(order.actor, () => this.#membership.remove(order.replica));
      case 'addStandby':
        return this.#inTurn(order.actor, () => this.#membership.addStandby(order.replica));
      case 'promoteStandby':
        return this.#inTurn(order.actor, () => this.#membership.promoteStandby(order.replica));
      case 'replaceEngine':
        return this.#membership.replica(order.replica).replaceEngine();
    }
  }
}
