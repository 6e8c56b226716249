import type { HttpMessage, Reply } from '../../common/http/messages.js';
import type { BySide } from './sides.js';
import type { Target } from './unit.js';

export interface Request extends Target {
  /** Names it in the report. */
  label: string;
  headers: Record<string, string>;
  /** The two differ only in a session id, which each side makes up. */
  body: BySide<Buffer>;
}

/** A call as a partner sees it. */
export interface Call extends HttpMessage<string> {
  method: string;
  address: string;
}

export interface TakenCall extends Call {
  /** Absent when no operation of a partner fits. */
  to?: { partner: string; operation: string; oneWay: boolean; faults: string[] };
}

/** One request, and all that each side did from then until the next. */
export interface Step {
  request: Request;
  /** Filled in when a reply comes, which may be during a later step. */
  replies: Partial<BySide<Reply<string>>>;
  calls: BySide<TakenCall[]>;
}

/** One thing that the two sides did differently. A side is absent where it has no such thing. */
export interface Difference {
  request: string;
  /** `the reply`, or a call. */
  in: string;
  /** A path in the message, or something about it, such as `status`. */
  at: string;
  ode?: string | undefined;
  lockstep?: string | undefined;
}

export interface AllowedDifference extends Difference {
  because: string;
}

export interface UnitComparison {
  path: string;
  verdict: 'same' | 'different' | 'notCompared';
  /** Why a side would not take the unit. */
  refusals: Partial<BySide<string>>;
  requests: number;
  /** As ODE made them. */
  calls: number;
  differences: Difference[];
  allowed: AllowedDifference[];
  /** What in the unit may make two runs differ, even on one engine. Given only with differences. */
  hints: string[];
  notExercised: string[];
}

export interface Comparison {
  ok: boolean;
  units: UnitComparison[];
}

export function nameOf({ service, operation }: Omit<Target, 'unit'>): string {
  return `${service.name}/${operation.name}`;
}
