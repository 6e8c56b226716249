/** A saved state as the log holds it: JSON whose first key is its format. It can be read without its unit. */
import { z } from 'zod';
import { digestOf } from '../../../../common/digest.js';
import { LockstepError } from '../../../../common/errors.js';
import { authoredPlace, slotSchema } from '../../../../common/sites.js';

export const STATE_FORMAT = 1;

const index = z.int().nonnegative();
const lanes = z.array(index);

/** A thread. They are listed in the order in which they began to wait, which decides ties later. */
const thread = z.object({
  site: index,
  lanes,
  place: authoredPlace.optional(),
  /** The id of its call, or the stem of the ids of its waits. A thread that waits for links has none. */
  id: z.string().optional(),
  dueTimes: z.array(z.number()),
});

/** A variable or partner link that has a value, or the fault that a handler has caught. */
const value = slotSchema.omit({ takesText: true }).extend({
  slot: index,
  lanes,
  /** An element is written as ODE's database would hold it. */
  node: z.enum(['element', 'text']),
  text: z.string(),
});

const openRequest = z.object({
  request: z.object({
    id: z.string(),
    caller: z.object({ depth: z.number(), isPeer: z.boolean(), session: z.string().optional() }).optional(),
  }),
  pairing: z.string(),
  lanes,
});

const linkState = z.object({
  assigned: z.string().optional(),
  learnt: z.string().optional(),
  partnerSession: z.string().optional(),
});

const stateSchema = z.object({
  format: z.literal(STATE_FORMAT),
  /** Where the first request came in, which the instance names as its own address. */
  gateway: z.string(),
  threads: z.array(thread),
  values: z.array(value),
  /** How often the instance has been at each place, from which the ids of calls and waits are made. */
  occurrences: z.array(z.tuple([z.string(), index])),
  conversation: z.object({ keys: z.array(z.tuple([z.string(), z.string()])), open: z.array(openRequest) }),
  links: z.array(z.tuple([z.string(), linkState])),
});

export type State = z.infer<typeof stateSchema>;
export type SavedThread = z.infer<typeof thread>;
export type SavedValue = z.infer<typeof value>;

/** The schema puts the keys in its own order, so equal states are equal bytes. */
export function encodeState(state: Omit<State, 'format'>): Buffer {
  return Buffer.from(JSON.stringify(stateSchema.parse({ format: STATE_FORMAT, ...state })));
}

/**
 * What counts of a state in a vote. Axis2 makes up prefixes from a counter of its JVM, and they get into variables, also
 * as text. So their numbers are left out, and their declarations, whose order depends on those numbers.
 */
export function digestOfState(bytes: Buffer): string {
  if (!bytes.includes('axis2ns')) return digestOf(bytes);
  return digestOf(bytes.toString().replace(/ xmlns:axis2ns\d+=\\"[^"]*"|(?<=axis2ns)\d+/g, ''));
}

export function decodeState(bytes: Buffer): State {
  const [, format] = /^\{"format":(\d+),/.exec(bytes.toString('latin1', 0, 32)) ?? [];
  if (format !== undefined && Number(format) !== STATE_FORMAT) {
    throw new LockstepError(
      'bad-saved-state',
      `the saved state has format ${format}, and this release reads ${STATE_FORMAT}`,
    );
  }
  try {
    return stateSchema.parse(JSON.parse(bytes.toString()));
  } catch {
    // The parser's own message could quote the instance's data.
    throw new LockstepError('bad-saved-state', 'the saved state is damaged');
  }
}
