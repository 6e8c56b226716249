import { z } from 'zod';
import { serviceOptions } from '../../proxy/config-schema.js';
import type { Command } from '../child.js';

/**
 * Makes any program go with the launcher, whose end of standard input closes however it dies. The shell becomes the
 * program, so the pid is the program's, and `kill 0` reaches only the process group that the launcher made for it.
 */
const TETHER = 'exec 3<&0; (cat <&3 >/dev/null; kill -9 0) & exec "$@" </dev/null 3<&-';

/** The service that a local group runs in the place of ODE. */
export const plannedService = z.object({
  command: z.array(z.string()).min(1),
  /** Where `lockstep up` was first run. */
  folder: z.string(),
  options: serviceOptions,
});
export type PlannedService = z.infer<typeof plannedService>;

export function serviceCommand({ command, folder }: PlannedService, replica: string, port: number): Command {
  const filledIn = command.map((word) => word.replaceAll('{port}', String(port)).replaceAll('{replica}', replica));
  return {
    program: '/bin/sh',
    arguments: ['-c', TETHER, 'lockstep', ...filledIn],
    cwd: folder,
    env: { ...process.env, PORT: String(port), REPLICA: replica },
  };
}
