import { z } from 'zod';

/** Which keys a log's records are sealed with, by their ids. */
export const logKeys = z.object({
  /** Every new record has it. */
  key: z.string(),
  /** What the records had before: another key, or `NO_KEY`. */
  previous: z.string().optional(),
  /** No record from this position on has `previous`. Absent until every member is known to write with `key`. */
  previousBefore: z.number().optional(),
});
export type LogKeys = z.infer<typeof logKeys>;
