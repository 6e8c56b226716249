import { LockstepError } from '../../../common/errors.js';
import type { Bundle } from '../../../common/manifest.js';
import type { ServiceEngineConfig } from '../../config-schema.js';
import type { Engine, EngineWatcher, Run, RunSink, RunTarget } from '../../../replica/ports/engine.js';
import type { History } from '../../../replica/ports/history.js';
import { runRestartCommand } from '../restart-command.js';
import { ServiceClient } from './client.js';
import type { Feed, Session } from './feed.js';
import { OrderedFeed } from './ordered.js';
import { ParallelFeed } from './parallel.js';
import { misfitOf } from './unit.js';
import { ServiceWatch } from './watch.js';

const TICK_MS = 50;

/** An ordinary HTTP service in the place of an engine. Each request is an instance whose one output is the reply. */
export class ServiceEngine implements Engine {
  readonly keepsState: boolean;
  readonly #config: ServiceEngineConfig;
  readonly #client: ServiceClient;
  readonly #feed: Feed;
  #watch?: ServiceWatch;
  #session?: Session;
  #ticker?: NodeJS.Timeout;
  #restarting?: Promise<boolean>;

  constructor(config: ServiceEngineConfig, history: History) {
    this.#config = config;
    this.keepsState = config.mode === 'stateful';
    this.#client = new ServiceClient(config, () => history.limits());
    this.#feed = this.keepsState
      ? new OrderedFeed(config, this.#client, history, () => this.#runCommand())
      : new ParallelFeed(this.#client, history, config.mode === 'filter');
  }

  open(watcher: EngineWatcher): Promise<void> {
    const { url, timeoutMs, healthPath } = this.#config;
    const isHealthy = healthPath === undefined ? undefined : () => this.#client.isHealthy(healthPath);
    const watch = new ServiceWatch(new URL(url), timeoutMs, isHealthy, {
      up: () => {
        this.#session = this.#newSession(watch);
        watcher.up();
      },
      absent: () => this.#feed.emptied(),
      down: (cause) => {
        this.#session = undefined;
        watcher.down(cause);
      },
    });
    this.#watch = watch;
    this.#ticker = setInterval(() => this.#session && this.#feed.tick(this.#session), TICK_MS);
    void watch.look();
    return Promise.resolve();
  }

  async install({ manifest }: Bundle): Promise<void> {
    const misfit = misfitOf(manifest, this.#config);
    if (misfit) throw new LockstepError('unit-rejected', misfit);
    // Whatever is sent before the command has returned would be forgotten when it does.
    await this.#restarting;
    if (!this.#session) throw new LockstepError('engine-down', 'The service does not answer.');
    await this.#feed.prepare(this.#session);
  }

  uninstall(): Promise<void> {
    return Promise.resolve();
  }

  run({ number }: RunTarget, sink: RunSink): Run {
    const session = this.#session;
    let isAbandoned = false;
    const isWanted = () => !isAbandoned && session?.isOver === false;
    const guarded: RunSink = {
      output: (output) => isWanted() && sink.output(output),
      idle: () => isWanted() && sink.idle(),
      expired: () => isWanted() && sink.expired(),
      failed: (reason) => isWanted() && sink.failed(reason),
    };
    return {
      feed: (input) => session && input.kind === 'request' && this.#feed.run({ number, input, sink: guarded }, session),
      abandon: () => void (isAbandoned = true),
    };
  }

  /** With no command, a stateful service is still rebuilt through its restore route, as each new session does. */
  async restart(): Promise<boolean> {
    if (await this.#runCommand()) return true;
    if (this.#config.snapshots) this.#watch?.suspect('gone');
    return this.#config.snapshots !== undefined;
  }

  close(): Promise<void> {
    clearInterval(this.#ticker);
    this.#session = undefined;
    this.#watch?.close();
    return this.#client.close();
  }

  #runCommand(): Promise<boolean> {
    return (this.#restarting ??= this.#replace().finally(() => (this.#restarting = undefined)));
  }

  /** The new process may listen before a look has found the port closed, so the command's word is taken for it. */
  async #replace(): Promise<boolean> {
    const { restartCommand } = this.#config;
    if (!restartCommand) return false;
    await runRestartCommand(restartCommand);
    this.#watch?.suspect('gone');
    this.#feed.emptied();
    return true;
  }

  #newSession(watch: ServiceWatch): Session {
    const isOver = () => this.#session !== session;
    const session: Session = {
      get isOver() {
        return isOver();
      },
      end: (cause) => isOver() || watch.suspect(cause),
      verify: () => watch.look(),
    };
    return session;
  }
}
