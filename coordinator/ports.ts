/** The log and the store, as their users see them. `zookeeper/` and `store/` hold the real ones, the simulator fakes. */
import type { Bookmark } from './bookmark.js';

/** One log for the whole group. Positions start at 0 and have no gaps. */
export interface Log {
  /** False while there is no session with a quorum. */
  readonly connected: boolean;
  /** What only an operator can mend, such as `log-lost`, for as long as it keeps the log from being used. */
  readonly problem?: { code: string; message: string };
  /** The id of the log's incarnation, which the first has none of. Absent until the reader has been found to fit the log. */
  readonly joined?: { incarnation?: string };
  /**
   * Resolves with the record's position once it is durable, which one round trip takes. It rejects in bounded time,
   * at once when not connected, and never retries. After a rejection the record may still have been committed.
   */
  append(record: Buffer): Promise<number>;
  /** Follows the log until it is closed, across lost connections and sessions. Called once. */
  follow(reader: LogReader): void;
  /** Says that the record at `reader.next()` exists and no peer has pushed it, so it should be read now. */
  hurry(): void;
  /** Removes the records before `position`. */
  truncate(position: number): Promise<void>;
  close(): Promise<void>;
}

export interface LogReader {
  /** The position wanted next. It also moves when peers push records, and when a snapshot is installed. */
  next(): number;
  /** Each session begins by checking this against the log. */
  bookmark(): Bookmark;
  /** May repeat a position that the reader has already passed. */
  record(position: number, record: Buffer): void;
  /** The log held nothing at `next()` when it was last asked. */
  atEnd(): void;
  /** `next()` has been removed. Said again every so often until the reader has moved on. */
  truncated(firstPosition: number): void;
}

/** One stored value. Once the log's time passes `expiresAt`, it may be removed. */
export interface Row {
  table: string;
  key: string;
  value: Buffer;
  expiresAt?: number;
}

/** A sidecar's own disk. Methods that write throw a `LockstepError` with code `disk-full`, and change nothing then. */
export interface Store {
  /** The log position that the rows lead up to; 0 when empty. */
  position(): number;
  get(table: string, key: string): Buffer | undefined;
  /** Rows in key order, or from the last key when `reverse`; `after` and `prefix` narrow them. */
  scan(table: string, options: { prefix?: string; after?: string; reverse?: boolean; limit: number }): Row[];
  /** What "key order" goes by, in a store that hides some keys. `sealing/row-names.ts` says which order stays. */
  placeOf?(table: string, key: string): string;
  /** All or nothing, and durable on return. */
  commit(position: number, put: Row[], remove: { table: string; key: string }[]): void;
  /** Removes at most `limit` rows that expired before `time`, and returns how many. */
  expire(time: number, limit: number): number;
  /** The earliest expiry of a row that is not before `from`. */
  nextExpiry(from: number): number | undefined;
  /**
   * Does a little to give the room of removed rows back and to leave nothing of them in the files, if any is due.
   * It is to be called every so often, with a time that never goes back.
   */
  reclaim(now: number): void;
  /** A view of all rows that later commits do not change. The caller must close it. */
  snapshot(): StoreSnapshot;
  /** Collects another sidecar's rows aside. They replace all rows at once, at `finish`. Blobs stay. */
  restore(): StoreRestore;

  readonly journal: Journal;

  hasBlob(digest: string): boolean;
  /** Durable once resolved. */
  putBlob(digest: string, data: Buffer): Promise<void>;
  getBlob(digest: string): Promise<Buffer | undefined>;
  /** Removes the blobs last put before `writtenBefore` (wall time) that `isNeeded` does not claim. */
  sweepBlobs(writtenBefore: number, isNeeded: (digest: string) => boolean): Promise<void>;

  /** Whether enough of the disk is free to take new work. Cheap enough to ask for each request. */
  hasRoom(): boolean;
  close(): void;
}

/** The records that were folded since the last commit. Only a recovery reads them, when the log is gone. */
export interface Journal {
  /** Called before the record is folded. It never waits for the disk, and a full one does not make it fail. */
  add(position: number, record: Buffer): void;
  /** Says that the rows and the journal hold every record that this replica has ever folded. */
  vouch(): void;
  /** The records from a position on. `isWhole`: it is certain that this replica never folded a later one. */
  read(from: number): { records: Buffer[]; isWhole: boolean };
}

export interface StoreSnapshot {
  readonly position: number;
  /** The next rows, about `maxBytes` of them and at least one; none at the end. */
  nextPage(maxBytes: number): Row[];
  close(): void;
}

export interface StoreRestore {
  add(rows: Row[]): void;
  finish(position: number): void;
  abort(): void;
}
