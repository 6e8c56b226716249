/**
 * A state folder keeps the engine-wide `.endpoint` files and the values that `up` was last given. Without them, a resumed
 * baseline would call other addresses, and a resumed group would deploy its units again with other addresses.
 */
import { existsSync, readFileSync } from 'node:fs';
import { z } from 'zod';
import { LockstepError } from '../../common/errors.js';
import type { EngineWideSettings } from '../engine-wide-settings.js';
import type { StateFolder } from './state-folder.js';

const FILE = 'endpoint-settings.json';
const FORMAT = 1;

const values = z.record(z.string(), z.string());
const schema = z.object({
  format: z.literal(FORMAT),
  endpointFiles: z.array(
    z.object({ path: z.string(), bytes: z.base64().transform((text) => Buffer.from(text, 'base64')) }),
  ),
  systemProperties: values,
  environment: values,
});

export function keepSettings(state: StateFolder, settings: EngineWideSettings): void {
  const endpointFiles = settings.endpointFiles.map(({ path, bytes }) => ({ path, bytes: bytes.toString('base64') }));
  state.writeJson(FILE, { format: FORMAT, ...settings, endpointFiles }, { mode: 0o600, flush: true });
}

export function keptSettings(state: StateFolder, say: (line: string) => void): EngineWideSettings | undefined {
  const file = state.path(FILE);
  if (!existsSync(file)) return undefined;
  const { endpointFiles, systemProperties, environment } = read(file);
  say(`Using the endpoint files and values that were last given. Give new ones, or delete ${file}, to change them.`);
  return { endpointFiles, systemProperties, environment };
}

function read(file: string): z.output<typeof schema> {
  try {
    return schema.parse(JSON.parse(readFileSync(file, 'utf8')));
  } catch {
    // The parser's own message would quote the file, which may hold secrets.
    throw new LockstepError(
      'bad-state-folder',
      `${file} is damaged, or of a newer Lockstep. Give --endpoint-file, --system-property or --env again, or delete it.`,
    );
  }
}
