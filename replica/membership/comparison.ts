import type { PositionDigest } from '../../coordinator/state-digests.js';
import { DAMAGED } from '../../coordinator/store-digest.js';

/** `others` are the voters that hold another digest at the position. */
export interface Comparison {
  verdict: 'confirmed' | 'diverged' | 'disputed';
  position: number;
  others: string[];
}

/** One disk's word never overwrites another, even where one voter is a majority. */
const MIN_WITNESSES = 2;

/**
 * Compares a replica's digests, newest first, with those of the voters, its own among them if it votes. Gives nothing
 * when too few of them have a digest at any of its positions, and none of those differs.
 */
export function compareDigests(
  own: PositionDigest[],
  ofVoters: Map<string, PositionDigest[]>,
  majority: number,
): Comparison | undefined {
  let dispute: Comparison | undefined;
  for (const { position, digest } of own) {
    const holders = holdersAt(position, ofVoters);
    const rivals = [...holders].flatMap(([other, ids]) => (other === digest ? [] : [ids]));
    const winners = rivals.find((ids) => ids.length >= Math.max(majority, MIN_WITNESSES));
    if (winners) return { verdict: 'diverged', position, others: winners };
    const others = rivals.flat();
    if ((holders.get(digest)?.length ?? 0) >= majority) return dispute ?? { verdict: 'confirmed', position, others };
    if (others.length > 0 || digest === DAMAGED) dispute ??= { verdict: 'disputed', position, others };
  }
  return dispute;
}

function holdersAt(position: number, ofVoters: Map<string, PositionDigest[]>): Map<string, string[]> {
  const holders = new Map<string, string[]>();
  for (const [id, digests] of ofVoters) {
    const digest = digests.find((each) => each.position === position)?.digest;
    if (digest !== undefined && digest !== DAMAGED) holders.set(digest, [...(holders.get(digest) ?? []), id]);
  }
  return holders;
}
