// The logs in test/fixtures/logs, each with a digest of the rows that it folds into.
//
//   node test/support/recorded-logs.js [FOLDER]
//
// records those of the latest level of a built checkout, by default this one. Never record a released level again.
import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { brotliCompressSync, brotliDecompressSync } from 'node:zlib';
import { pack, unpack } from 'msgpackr';
import { packageFile } from '../../dist/common/assets.js';
import { Disk, FakeStore } from '../simulator/fakes/store.js';

const FOLDER = packageFile('test/fixtures/logs');
const SEEDS = 400;

const fileOf = (level) => join(FOLDER, `level-${level}.msgpack.br`);

export const recordedLogs = (level) => unpack(brotliDecompressSync(readFileSync(fileOf(level))));

/** The order of fields, and those that are undefined, mean nothing. */
function canonical(value) {
  if (Buffer.isBuffer(value)) return value.toString('base64');
  if (Array.isArray(value)) return value.map(canonical);
  if (typeof value !== 'object' || value === null) return value;
  const keys = Object.keys(value).filter((key) => value[key] !== undefined);
  return keys.sort().map((key) => [key, canonical(value[key])]);
}

/** Covers the rows after every record, since most of what an instance goes through leaves no trace at the end. */
export function digestOfFold({ State, fold, recordCodec }, records) {
  const disk = new Disk();
  const state = new State(new FakeStore(disk));
  const hash = createHash('sha256');
  const digested = new Map();
  for (const record of records) {
    fold(state, recordCodec.decode(record), record.length);
    state.checkpoint();
    for (const id of [...new Set([...disk.rows.keys(), ...digested.keys()])].sort()) {
      const value = disk.rows.get(id)?.value;
      if (value === digested.get(id)) continue;
      const text = (bytes) => JSON.stringify([id, bytes?.[0], bytes && canonical(unpack(bytes.subarray(1)))]);
      if (text(value) !== text(digested.get(id))) hash.update(text(value));
      digested.set(id, value);
    }
  }
  return hash.digest('hex');
}

/** The first run to show each event and each kind of entry. */
async function* simulatedLogs(load, { recordCodec }) {
  const { simulate } = await load('test/simulator/simulate.js');
  const seen = new Set();
  for (let seed = 1; seed <= SEEDS; seed++) {
    const { ensemble, finalState } = await simulate(seed);
    // The log of a later incarnation does not begin with an empty state.
    if (ensemble.incarnation) continue;
    const entries = ensemble.records.flatMap((record) => recordCodec.decode(record).entries);
    const known = seen.size;
    for (const { kind, change, result } of entries) seen.add(`${kind} ${(change ?? result)?.kind}`);
    for (const { value } of finalState.tables.events.scan({ limit: Infinity })) seen.add(value.type);
    if (seen.size > known) yield { name: `seed ${seed}`, records: ensemble.records };
  }
}

/** What the fold's own tests write, which reaches corners that chance does not. */
async function writtenLogs(load, { recordCodec }) {
  const { Transcript } = await load('test/support/transcript.js');
  const { fold } = Transcript.prototype;
  const logs = new Map();
  let title;
  Transcript.prototype.fold = function (record) {
    if (!logs.has(this)) logs.set(this, { name: title, records: [] });
    logs.get(this).records.push(recordCodec.encode(record));
    return fold.call(this, record);
  };
  Object.assign(globalThis, { describe: (_, suite) => suite(), it: (name, test) => ((title = name), test()) });
  for (const name of ['fold', 'history', 'sequences']) await load(`test/unit/coordinator/${name}.test.js`);
  return logs.values();
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const load = (path) => import(pathToFileURL(join(resolve(process.argv[2] ?? packageFile('')), path)));
  const modules = await Promise.all(
    ['state', 'fold/fold', 'entries'].map((name) => load(`dist/coordinator/${name}.js`)),
  );
  const code = Object.assign({}, ...modules);
  const logs = [...(await writtenLogs(load, code))];
  for await (const log of simulatedLogs(load, code)) logs.push(log);
  const level = logs.flatMap(({ records }) => records).reduce((highest, [format]) => Math.max(highest, format), 1);
  mkdirSync(FOLDER, { recursive: true });
  const recorded = logs.map((log) => ({ ...log, digest: digestOfFold(code, log.records) }));
  writeFileSync(fileOf(level), brotliCompressSync(pack(recorded)));
  console.log(`${logs.length} logs are in ${fileOf(level)}`);
}
