/** What every command that talks to a running group shares. */
import { existsSync } from 'node:fs';
import { hostname, userInfo } from 'node:os';
import { join } from 'node:path';
import { Option, type Command, type CommandOptions } from 'commander';
import { z } from 'zod';
import { LockstepError } from '../common/errors.js';
import { FIRST_RELEASE } from '../common/levels.js';
import { validated } from '../common/problems.js';
import type { AdminClient, AdminTarget } from '../proxy/admin/client.js';
import type { Changed } from '../proxy/admin/views.js';
import { readMapping, readText } from '../proxy/config/document.js';
import { wrongCall } from './exit.js';
import { print } from './output.js';

export interface AdminOptions {
  state?: string;
  admin?: string;
  tokenFile?: string;
  ca?: string;
  cert?: string;
  key?: string;
  json?: boolean;
}

export interface ChangeOptions extends AdminOptions {
  dryRun?: boolean;
  actor?: string;
}

const clusterSchema = z.object({ replicas: z.array(z.object({ admin: z.string().optional() })) });

export function adminCommand(parent: Command, nameAndArguments: string, options?: CommandOptions): Command {
  const reaching = (flags: string, description: string) =>
    new Option(flags, description).helpGroup('Reaching the group:');
  return parent
    .command(nameAndArguments, options)
    .option('--json', 'print JSON')
    .addOption(reaching('--state <dir>', 'the state folder of a local group').env('LOCKSTEP_STATE'))
    .addOption(reaching('--admin <urls>', 'admin URLs, with commas between; tried in turn').env('LOCKSTEP_ADMIN'))
    .addOption(
      reaching('--token-file <file>', 'holds the admin token; or set LOCKSTEP_TOKEN').env('LOCKSTEP_TOKEN_FILE'),
    )
    .addOption(reaching('--ca <file>', "the authority of the admin port's certificate").env('LOCKSTEP_CA'))
    .addOption(reaching('--cert <file>', 'a client certificate').env('LOCKSTEP_CERT'))
    .addOption(reaching('--key <file>', 'its key').env('LOCKSTEP_KEY'))
    .hook('preAction', preferWhatWasTyped);
}

export function changeCommand(parent: Command, nameAndArguments: string): Command {
  return adminCommand(parent, nameAndArguments)
    .option('--dry-run', 'only say what would happen')
    .addOption(new Option('--actor <name>', 'who is recorded as making the change').env('LOCKSTEP_ACTOR'));
}

/** A variable left in the shell must not send a command to another group than the one it names. */
function preferWhatWasTyped(command: Command): void {
  const typed = (name: string) => command.getOptionValueSource(name) === 'cli';
  if (typed('state') && !typed('admin')) command.setOptionValue('admin', undefined);
  if (typed('admin') && !typed('state')) command.setOptionValue('state', undefined);
}

async function localGroup(folder: string): Promise<{ urls: string[]; tokenFile: string }> {
  const { ADMIN_TOKEN_FILE, CLUSTER_FILE } = await import('../compose/up/state-folder.js');
  const file = join(folder, CLUSTER_FILE);
  if (!existsSync(file)) {
    throw new LockstepError(
      'not-running',
      `No group is up in ${folder}: it has no ${CLUSTER_FILE}. Run "lockstep up".`,
    );
  }
  const { replicas } = validated(clusterSchema, readMapping(file), 'bad-state-folder', file);
  const urls = replicas.flatMap(({ admin }) => admin ?? []);
  if (urls.length === 0) throw new LockstepError('not-running', `${folder} holds a baseline, which has no admin API.`);
  return { urls, tokenFile: join(folder, ADMIN_TOKEN_FILE) };
}

function urlsIn(list: string): string[] {
  return list.split(',').map((text) => {
    const url = URL.parse(text.includes('://') ? text.trim() : `http://${text.trim()}`);
    if (url && ['http:', 'https:'].includes(url.protocol)) return url.href.replace(/\/$/, '');
    throw wrongCall(`--admin takes URLs such as http://127.0.0.1:8100, and "${text}" is none.`);
  });
}

export function currentUser(): string {
  try {
    return `${userInfo().username}@${hostname()}`;
  } catch {
    // In a container, a user id often has no name.
    return `uid ${process.getuid?.()}@${hostname()}`;
  }
}

export async function targetOf(options: ChangeOptions): Promise<AdminTarget> {
  const local = options.state === undefined ? undefined : await localGroup(options.state);
  const urls = options.admin === undefined ? local?.urls : urlsIn(options.admin);
  if (!urls) throw wrongCall('Say which group: --state DIR for a local one, or --admin URL.');
  const read = (file?: string) => (file === undefined ? undefined : readText(file).trim());
  return {
    urls,
    token: read(options.tokenFile ?? local?.tokenFile) ?? process.env.LOCKSTEP_TOKEN,
    actor: options.actor ?? currentUser(),
    tls: { ca: read(options.ca), cert: read(options.cert), key: read(options.key) },
  };
}

export async function withAdmin<T>(options: ChangeOptions, work: (client: AdminClient) => Promise<T>): Promise<T> {
  const target = await targetOf(options);
  const { AdminClient } = await import('../proxy/admin/client.js');
  const onStale = () => console.error('lockstep: No replica that answers is up to date, so this may be out of date.');
  const client = new AdminClient({ ...target, onStale });
  try {
    return await work(client);
  } catch (error) {
    if (!(error instanceof LockstepError) || error.code !== 'unauthorized' || target.token) throw error;
    throw new LockstepError(error.code, `${error.message} Give --token-file, or set LOCKSTEP_TOKEN.`);
  } finally {
    await client.close();
  }
}

/** For a route that the first release lacks, and that has no other cause to answer `not-found`. */
export function explainMissingRoute(error: unknown): never {
  if (!(error instanceof LockstepError) || error.code !== 'not-found') throw error;
  const cause = `the sidecar that answered runs release ${FIRST_RELEASE.version}, which does not know this command`;
  throw new LockstepError('refused', `Refused: ${cause}. Restart every sidecar with this release first.`);
}

export function describeChange({ dryRun }: ChangeOptions, { summary }: Changed): string {
  return dryRun ? `Dry run, nothing changed: ${summary}.` : `${summary}.`;
}

/** Makes one change, and prints what it did. */
export async function runChange(options: ChangeOptions, ask: (client: AdminClient) => Promise<Changed>): Promise<void> {
  print(options, await withAdmin(options, ask), (changed) => describeChange(options, changed));
}
