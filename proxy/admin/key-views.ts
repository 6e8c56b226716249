import { z } from 'zod';

const members = z.array(z.string());

export const keysView = z.object({
  key: z.string().optional().describe('The id of the key that the log is written with. Absent while it is in clear'),
  isSettled: z.boolean().describe('The log and every store hold nothing in clear, and nothing with another key'),
  pending: z.array(z.string()).describe('What keeps it from being settled'),
  keys: z.array(
    z.object({
      id: z.string(),
      listedBy: members.describe('The members whose key file holds it'),
      firstOn: members,
      neededBy: members.describe('The members whose store or log holds data with it'),
      mayGo: z.boolean().describe('Only backups may still need it'),
    }),
  ),
});
export type Keys = z.infer<typeof keysView>;
