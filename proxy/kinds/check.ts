/** A `problem` will break a group or its guarantees. A `warning` will hurt under load or in a failure. */
export type Grade = 'ok' | 'warning' | 'problem';

export interface Check {
  /** What was looked at, such as a setting or a server. */
  subject: string;
  verdict: Grade;
  found: string;
  remedy?: string;
}

export function ok(subject: string, found: string): Check {
  return { subject, verdict: 'ok', found };
}

export function warning(subject: string, found: string, remedy: string): Check {
  return { subject, verdict: 'warning', found, remedy };
}

export function problem(subject: string, found: string, remedy: string): Check {
  return { subject, verdict: 'problem', found, remedy };
}
