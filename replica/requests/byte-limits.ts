import type { Request } from '../../coordinator/messages.js';
import { hasLimits, limitOf, openBytesOf, replayOf } from '../../coordinator/replay.js';
import type { StateView } from '../../coordinator/state.js';
import type { Refusal } from '../ports/requests.js';

/** A request that an open instance waits for is never refused for the group's bytes, since it may be what frees some. */
export function refusalOfBytes(state: StateView, request: Request<Buffer>): Refusal | undefined {
  const sizeBytes = request.message.body.length;
  const [maxInstanceBytes, maxOpenBytes] = [limitOf(state, 'maxInstanceBytes'), limitOf(state, 'maxOpenBytes')];
  const totalBytes = openBytesOf(state) + sizeBytes;
  if (totalBytes < Math.min(maxInstanceBytes, maxOpenBytes)) return undefined;
  const [taker] = state.instances.subscribersOf(request);
  const version = taker?.version ?? state.starterOf(request)?.manifest.version;
  const instanceBytes = sizeBytes + (taker ? replayOf(taker).bytes : 0);
  if (instanceBytes >= maxInstanceBytes && version !== undefined && hasLimits(state, version)) return 'instanceFull';
  return !taker && totalBytes > maxOpenBytes ? 'groupFull' : undefined;
}
