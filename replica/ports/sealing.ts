import type { GroupKey } from '../../coordinator/sealing/group-key.js';
import type { KeyReport } from '../../coordinator/sealing/key-report.js';
import type { LogKeys } from '../../coordinator/sealing/log-keys.js';

/** A sidecar's group keys. Its log and store seal what they are given, so the protocol only says when the key changes. */
export interface Sealing {
  readonly report: KeyReport;
  /** As last read. Absent while the log is in clear. */
  readonly logKeys: LogKeys | undefined;
  /** After this long, a sidecar that has missed a change of `logKeys` has lost its session. */
  readonly graceMs: number;
  readonly backupKey: GroupKey;
  /** Makes every sidecar write with this key. This and the next do nothing if `logKeys` is out of date. */
  switchLogTo(key: string): Promise<void>;
  /** Sets `previousBefore` to the end of the log. */
  closePrevious(): Promise<void>;
}
