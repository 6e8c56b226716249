/** The one filter by which instances are listed, counted and acted on. */
import { z } from 'zod';
import { ENDINGS, type Profile } from '../model.js';

export const OPEN_STATES = ['running', 'waiting', 'suspended', 'doubt', 'held', 'setAside'] as const;
export const INSTANCE_STATES = [...OPEN_STATES, ...ENDINGS] as const;
export type InstanceState = (typeof INSTANCE_STATES)[number];

const STUCK: string[] = ['doubt', 'held', 'setAside'] satisfies InstanceState[];
const ONE_STATE = `(${INSTANCE_STATES.join('|')})`;

const text = (description: string) => z.string().optional().describe(description);
const duration = (description: string) => z.coerce.number<number>().nonnegative().optional().describe(description);

/** An instance must pass every field that is given. All are flat, so that a filter fits a query as well as a body. */
export const instanceFilter = z.strictObject({
  show: z
    .enum(['open', 'closed', 'all', 'stuck'])
    .optional()
    .describe('By default `open`, and `all` with `state`, `fault`, `request` or `correlation`'),
  unit: text("The unit's name"),
  version: text('The version, or its first characters'),
  process: text("The process's name"),
  state: z
    .string()
    .regex(new RegExp(`^${ONE_STATE}(,${ONE_STATE})*$`), `expected ${INSTANCE_STATES.join(', ')}, with commas between`)
    .optional()
    .describe('One state, or several with commas between'),
  fault: text('The fault that ended it: `{namespace}name`, or the name alone'),
  olderThanMs: duration('It started at least this long ago'),
  youngerThanMs: duration('It started less than this long ago'),
  idleForMs: duration('It is open, and has had no request, answer or timer for this long'),
  activity: text('An activity at which it waits, or whose fault ended it'),
  partner: text('A partner to which it has an unfinished call, or whose call raised the fault that ended it'),
  request: text('The id of a request that the instance took'),
  correlation: text('One value of a correlation set'),
});
export type InstanceFilter = z.infer<typeof instanceFilter>;

/** A filter as tests of an instance. `request` and `correlation` are not among them, since they have their own index. */
export class Criteria {
  readonly wantsOpen: boolean;
  readonly wantsClosed: boolean;
  readonly #filter: InstanceFilter;
  readonly #states?: string[];
  readonly #now: number;

  constructor(filter: InstanceFilter, now: number) {
    const { state, fault, request, correlation, idleForMs } = filter;
    const show = filter.show ?? ((state ?? fault ?? request ?? correlation) === undefined ? 'open' : 'all');
    const named = state?.split(',');
    const states = show === 'stuck' ? STUCK.filter((each) => named?.includes(each) ?? true) : named;
    const allows = (some: readonly string[]) => states?.some((each) => some.includes(each)) ?? true;
    this.wantsOpen = show !== 'closed' && allows(OPEN_STATES);
    this.wantsClosed = (show === 'closed' || show === 'all') && allows(ENDINGS) && idleForMs === undefined;
    this.#filter = filter;
    this.#states = states;
    this.#now = now;
  }

  fitsProfile(profile: Profile): boolean {
    const { unit, version, process, fault, activity, partner } = this.#filter;
    return (
      (this.#states?.includes(profile.state) ?? true) &&
      (unit === undefined || profile.unit === unit) &&
      (version === undefined || profile.version.startsWith(version)) &&
      (process === undefined || isCalled(profile.process, process)) &&
      (fault === undefined || isCalled(profile.fault, fault)) &&
      (activity === undefined || profile.activities.includes(activity)) &&
      (partner === undefined || profile.partners.includes(partner))
    );
  }

  /** Whether some instance that started between these times could pass. */
  fitsStart(earliest: number, latest = earliest): boolean {
    const { olderThanMs = -Infinity, youngerThanMs = Infinity } = this.#filter;
    return this.#now - earliest >= olderThanMs && this.#now - latest < youngerThanMs;
  }

  fitsLastInput(at: number): boolean {
    return this.#now - at >= (this.#filter.idleForMs ?? -Infinity);
  }
}

function isCalled(qualifiedName: string | undefined, wanted: string): boolean {
  return qualifiedName === wanted || (qualifiedName?.endsWith(`}${wanted}`) ?? false);
}
