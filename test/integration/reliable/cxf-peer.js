import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { packageFile } from '../../../dist/common/assets.js';
import { javaProgram } from '../../../dist/compose/java.js';
import { fetchArtifacts } from '../../../dist/compose/maven.js';
import { cached } from '../../../dist/compose/runtime.js';
import { eventually } from '../../support/eventually.js';
import { freePort } from '../../support/ports.js';
import { RELAY_UNIT } from '../../support/wire.js';

/** Runs Peer.java. `heard(who)` gives what its `client` or its `depot` has printed, and `ask` has the client send. */
export async function startCxf() {
  const list = packageFile('test/fixtures/cxf/artifacts.txt');
  const libraries = await cached('cxf', [list], {}, (folder) => fetchArtifacts(list, folder, {}));
  const depotUrl = `http://127.0.0.1:${await freePort()}/depot`;
  const program = [packageFile('test/fixtures/cxf/Peer.java'), join(RELAY_UNIT, 'depot.wsdl'), depotUrl];
  const child = spawn(javaProgram(), ['-XX:TieredStopAtLevel=1', '-cp', join(libraries, '*'), ...program]);
  const ended = once(child, 'close');
  const lines = [];
  let errors = '';
  createInterface(child.stdout).on('line', (line) => lines.push(line));
  child.stderr.on('data', (text) => (errors += text));

  const heard = (who) => lines.filter((line) => line.startsWith(`${who} `)).map((line) => line.slice(who.length + 1));
  const until = (condition) =>
    Promise.race([eventually(condition), ended.then(() => Promise.reject(new Error('it has ended')))]).catch(
      (cause) => {
        throw new Error(`CXF did not go on:\n${errors}`, { cause });
      },
    );
  await until(() => lines.includes('ready'));
  return {
    depotUrl,
    heard,
    async ask(line) {
      const count = heard('client').length;
      child.stdin.write(`${line}\n`);
      return until(() => heard('client')[count] ?? false);
    },
    stop: () => (child.kill('SIGKILL'), ended),
  };
}
