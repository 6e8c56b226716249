import { mkdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { splitAddress } from '../proxy/listen.js';
import type { Command } from './child.js';
import { tetheredJava } from './java.js';
import type { Runtime } from './runtime.js';

const ANSWER_TIMEOUT_MS = 3000;

export const ZOOKEEPER_MAIN = 'org.apache.zookeeper.server.quorum.QuorumPeerMain';
export const ZOOKEEPER_JAVA_OPTIONS = [
  '-Xms64m',
  '-Xmx1g',
  '-Dzookeeper.jmx.log4j.disable=true',
  // With a few clients, handing each read and write to a worker thread takes longer than doing it.
  '-Dzookeeper.nio.numWorkerThreads=0',
  '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
  '-Dorg.slf4j.simpleLogger.showDateTime=true',
  "-Dorg.slf4j.simpleLogger.dateTimeFormat=yyyy-MM-dd'T'HH:mm:ss.SSS",
];

export interface ZooKeeperAddress {
  host: string;
  clientPort: number;
  quorumPort: number;
  electionPort: number;
}

export interface ZooKeeperOptions {
  folder: string;
  ensemble: ZooKeeperAddress[];
  /** This server, which is one of `ensemble`. */
  self: ZooKeeperAddress;
}

/** One bundled ZooKeeper server: its folder, its address and the command that runs it. */
export class LocalZooKeeper {
  readonly address: string;
  readonly #runtime: Runtime;
  readonly #options: ZooKeeperOptions;

  constructor(runtime: Runtime, options: ZooKeeperOptions) {
    this.#runtime = runtime;
    this.#options = options;
    this.address = `${options.self.host}:${options.self.clientPort}`;
  }

  /** Readies the folder for a start. The data in it stays. */
  prepare(): Command {
    const { folder, ensemble, self } = this.#options;
    mkdirSync(join(folder, 'data'), { recursive: true });
    writeFileSync(join(folder, 'data', 'myid'), `${ensemble.indexOf(self) + 1}\n`);
    writeFileSync(join(folder, 'zoo.cfg'), this.#configuration());
    return tetheredJava(this.#runtime, {
      libraries: [this.#runtime.zookeeper],
      options: ZOOKEEPER_JAVA_OPTIONS,
      main: [ZOOKEEPER_MAIN, join(folder, 'zoo.cfg')],
      cwd: folder,
    });
  }

  /** Whether it serves clients, which in an ensemble takes a quorum. */
  async answers(): Promise<boolean> {
    return (await askZooKeeper(this.address, 'srvr').catch(() => '')).includes('Mode: ');
  }

  #configuration(): string {
    const { ensemble, self } = this.#options;
    const servers = ensemble.map(
      ({ host, quorumPort, electionPort }, index) => `server.${index + 1}=${host}:${quorumPort}:${electionPort}`,
    );
    return [
      'dataDir=./data',
      `clientPortAddress=${self.host}`,
      `clientPort=${self.clientPort}`,
      'tickTime=500',
      'initLimit=40',
      'syncLimit=8',
      'maxSessionTimeout=60000',
      'maxClientCnxns=0',
      'preAllocSize=8192',
      'autopurge.snapRetainCount=3',
      'autopurge.purgeInterval=1',
      'admin.enableServer=false',
      '4lw.commands.whitelist=srvr,mntr,conf,ruok',
      ...(ensemble.length > 1 ? servers : []),
      '',
    ].join('\n');
  }
}

/** Sends one of ZooKeeper's four-letter commands. */
export async function askZooKeeper(address: string, command: 'srvr' | 'conf'): Promise<string> {
  const socket = connect({ ...splitAddress(address), signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS) });
  socket.write(command);
  return (await socket.setEncoding('utf8').toArray()).join('');
}
