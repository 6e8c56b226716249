import { Child } from '../../dist/compose/child.js';
import { waitFor } from '../../dist/compose/wait.js';

/** A bundled engine or ZooKeeper server as a process that a test can kill, pause and start again. */
export class TestServer {
  #server;
  #outputFile;
  #child;

  constructor(server, outputFile) {
    this.#server = server;
    this.#outputFile = outputFile;
  }

  get pid() {
    return this.#child.pid;
  }

  /** Resolves once it answers. */
  async start() {
    const child = (this.#child = new Child(this.#server.prepare(), this.#outputFile));
    const failure = () => new Error(`the server did not start:\n${child.lastWords()}`);
    const answers = () => (child.running ? this.#server.answers() : Promise.reject(failure()));
    await waitFor(answers, { timeoutMs: 180_000, failure });
  }

  /** With SIGKILL. */
  stop() {
    return this.#child.stop();
  }

  async restart() {
    await this.stop();
    await this.start();
  }

  pause() {
    process.kill(this.pid, 'SIGSTOP');
  }

  resume() {
    process.kill(this.pid, 'SIGCONT');
  }
}
