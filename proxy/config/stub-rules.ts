import { z } from 'zod';

const share = z.number().min(0).max(1);
const delayMs = z.int().min(0).max(3_600_000);

const behaviour = z.strictObject({
  /** A fixed time, or the ends of a range. */
  delayMs: z.union([delayMs, z.tuple([delayMs, delayMs])]).optional(),
  /** The share of attempts that fail in each way. */
  failures: z.strictObject({ neverReached: share, noAnswer: share, badAnswer: share }).partial().optional(),
  /** The share of calls that get each declared fault, by its name. */
  faults: z.record(z.string(), share).optional(),
  /** Values for the reply, by the local name of an element or attribute. */
  values: z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])).optional(),
});
export type Behaviour = z.infer<typeof behaviour>;

const partnerRules = behaviour.extend({ operations: z.record(z.string(), behaviour).optional() });

/** How stub partners behave. With no rules they answer at once, and never fail. */
export const stubRules = behaviour.extend({
  partners: z.record(z.string(), partnerRules).optional(),
  /** A port on loopback whose server answers for every partner, in the place of the stubs. `lockstep compare` sets it. */
  relayPort: z.int().min(1).max(65_535).optional(),
});
export type StubRules = z.infer<typeof stubRules>;
