import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, realpathSync, renameSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { z } from 'zod';
import { LockstepError, messageOf } from '../../common/errors.js';
import { stubRules } from '../../proxy/config/stub-rules.js';
import { tryLock, type Lock } from '../../common/lock.js';
import { BASELINES } from './limits.js';
import { plannedService } from './service.js';

export const STATE_FORMAT = 1;
export const ADMIN_TOKEN_FILE = 'admin-token';
const TOKENS_FILE = 'tokens.yaml';
const NO_TOKENS = `# Named tokens. The sidecars follow this file. A role is metrics, viewer, operator or administrator.
# - { name: support, role: viewer, token: AT-LEAST-16-CHARACTERS }
`;
export const CLUSTER_FILE = 'cluster.json';
export const PLAN_FILE = 'group.json';
/** An id is also the name of its replica's folder. */
export const LOCAL_ID = /^[A-Za-z][\w-]{0,62}$/;

const plannedReplica = z.object({
  /** Never used again once its replica is removed. */
  id: z.string().regex(LOCAL_ID),
  /** A sidecar with no engine. */
  standby: z.boolean().optional(),
  /** Which ports it has. */
  slot: z.int().nonnegative(),
  /** Written before the change is asked of the group, so that a launcher that resumes can finish it. */
  change: z.enum(['joining', 'leaving']).optional(),
});

const common = z.object({ format: z.literal(STATE_FORMAT), port: z.int() });

const planSchema = z.discriminatedUnion('kind', [
  common.extend({ kind: z.literal('baseline'), mode: z.enum(BASELINES) }),
  common.extend({
    kind: z.literal('group'),
    zookeepers: z.int().positive(),
    founders: z.array(z.string()),
    /** As the user wrote them. They count only until the group's log has begun. */
    firstSettings: z.record(z.string(), z.unknown()),
    replicas: z.array(plannedReplica),
    replicasEverMade: z.int(),
    /** Of the engines. A group without one keeps the machine's, in which its open instances began. */
    timeZone: z.string().optional(),
    service: plannedService.optional(),
    stubs: stubRules.optional(),
    /** The keys stay where the user has them, so that a copy of this folder does not hold them. */
    groupKeyFile: z.string().optional(),
  }),
]);

/** What a state folder holds: all that the launcher needs to bring the same processes up again. */
export type Plan = z.infer<typeof planSchema>;
export type GroupPlan = Extract<Plan, { kind: 'group' }>;
export type BaselinePlan = Extract<Plan, { kind: 'baseline' }>;
export type PlannedReplica = z.infer<typeof plannedReplica>;

/** The folder of a local group. */
export class StateFolder {
  readonly root: string;

  constructor(folder: string) {
    this.root = existsSync(folder) ? realpathSync(folder) : resolve(folder);
  }

  /** Creates the folder if need be, and keeps every other launcher out of it. */
  static claim(folder: string): { state: StateFolder; lock: Lock } {
    try {
      mkdirSync(folder, { recursive: true, mode: 0o700 });
    } catch (error) {
      throw new LockstepError('bad-state-folder', `${folder} cannot be used as a state folder: ${messageOf(error)}`);
    }
    const state = new StateFolder(folder);
    const lock = tryLock(state.path('lock'));
    if (lock) return { state, lock };
    throw new LockstepError(
      'already-running',
      `Another "lockstep up" is already running on ${state.root}. Stop it first, or use another --state folder.`,
    );
  }

  path(...parts: string[]): string {
    return join(this.root, ...parts);
  }

  /** Nothing when the folder is new. */
  readPlan(): Plan | undefined {
    const file = this.path(PLAN_FILE);
    if (!existsSync(file)) return undefined;
    try {
      const stored: unknown = JSON.parse(readFileSync(file, 'utf8'));
      refuseNewer(file, z.object({ format: z.number() }).parse(stored).format);
      return planSchema.parse(stored);
    } catch (error) {
      if (error instanceof LockstepError) throw error;
      const why = error instanceof z.ZodError ? z.prettifyError(error) : messageOf(error);
      throw new LockstepError('bad-state-folder', `${file} is damaged, or not Lockstep's:\n${why}`);
    }
  }

  writePlan(plan: Plan): void {
    this.writeJson(PLAN_FILE, plan, { flush: true });
  }

  /** A random secret that only the folder's owner can read, made on first use. */
  secret(name: string): string {
    const file = this.path(name);
    if (!existsSync(file)) writeAtomically(file, `${randomBytes(24).toString('hex')}\n`, { mode: 0o600, flush: true });
    return readFileSync(file, 'utf8').trim();
  }

  /** The file of named tokens, made on first use. */
  tokensFile(): string {
    const file = this.path(TOKENS_FILE);
    if (!existsSync(file)) writeAtomically(file, NO_TOKENS, { mode: 0o600, flush: true });
    return file;
  }

  writeJson(name: string, value: unknown, options: WriteOptions = {}): void {
    writeAtomically(this.path(name), `${JSON.stringify(value, null, 2)}\n`, options);
  }
}

interface WriteOptions {
  mode?: number;
  flush?: boolean;
}

function writeAtomically(file: string, text: string, options: WriteOptions): void {
  writeFileSync(`${file}.new`, text, options);
  renameSync(`${file}.new`, file);
}

function refuseNewer(file: string, format: number): void {
  if (format <= STATE_FORMAT) return;
  throw new LockstepError(
    'newer-format',
    `${file} has state folder format ${format}, and this Lockstep knows only up to ${STATE_FORMAT}. Use a newer Lockstep.`,
  );
}
