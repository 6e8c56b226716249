import { z } from 'zod';

/** A replica's group keys, by their ids. `NO_KEY` stands for what is in clear. */
export const keyReport = z.object({
  /** In its key file, in that order. */
  listed: z.array(z.string()),
  /** What it seals records with. Absent until it has read the log. */
  writesWith: z.string().optional(),
  /** What its store and the log hold data with. */
  needed: z.array(z.string()),
});
export type KeyReport = z.infer<typeof keyReport>;
