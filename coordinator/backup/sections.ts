/** What the sections of a backup hold. A file has a header, pages of rows, each blob after its name, and an end. */
import { z } from 'zod';
import { serviceMode } from '../../common/manifest.js';
import { codec } from '../codec.js';
import { blobRef, bytes, type BlobRef } from '../messages.js';
import type { StateView } from '../state.js';

const header = z.object({
  group: z.string(),
  /** The member that it was taken from, and that member's release. */
  member: z.string(),
  release: z.string(),
  /** The member's rules, if it simulated its partners. */
  stubRules: z.record(z.string(), z.unknown()).optional(),
  level: z.int(),
  position: z.number(),
  /** The log's time. */
  takenAt: z.int().min(0).max(8.64e15),
  /** Where partners have been told to call back. */
  gateways: z.array(z.string()),
  /** Present when the group replicates a service, and runs no units. */
  service: serviceMode.optional(),
  units: z.array(
    z.object({
      unit: z.string(),
      version: z.string(),
      format: z.number(),
      state: z.string(),
      openInstances: z.number(),
    }),
  ),
  openInstances: z.number(),
  openRequests: z.number(),
  openCalls: z.number(),
  timers: z.number(),
  blobs: z.number(),
  blobBytes: z.number(),
});
export type BackupHeader = z.infer<typeof header>;

/** What the state does not know of where a backup comes from. */
export type Origin = Pick<BackupHeader, 'group' | 'member' | 'release' | 'stubRules'>;

const row = z.object({ table: z.string(), key: z.string(), value: bytes, expiresAt: z.number().optional() });

export const sectionCodecs = {
  header: codec("backup's header", header),
  rows: codec("backup's page", z.array(row)),
  blobName: codec("backup's blob name", blobRef),
  end: codec("backup's end", z.object({ confirmed: z.boolean() })),
};

export function headerOf(state: StateView, origin: Origin, blobs: BlobRef[]): BackupHeader {
  const { settings, members, clock } = state.group;
  const versions = [...state.versions.values()];
  return {
    ...origin,
    level: state.level,
    position: state.position,
    takenAt: Math.round(clock),
    gateways: settings.publicUrl ? [settings.publicUrl] : members.flatMap(({ addresses }) => addresses?.gateway ?? []),
    service: versions.find(({ manifest }) => manifest.replicated)?.manifest.replicated?.mode,
    units: versions.map(({ manifest: { unit, version, format }, state: stage }) => ({
      ...{ unit, version, format, state: stage },
      openInstances: state.openInstancesOf.get(version) ?? 0,
    })),
    openInstances: state.instances.size,
    openRequests: state.requests.size,
    openCalls: state.openCalls.count({}),
    timers: state.instances.timerCount,
    blobs: blobs.length,
    blobBytes: blobs.reduce((sum, { size }) => sum + size, 0),
  };
}
