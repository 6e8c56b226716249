import assert from 'node:assert/strict';
import { GroupTime } from '../../../dist/replica/group-time.js';

const START = Date.UTC(2030, 0, 1);

/** How wrong a replica finds its own clock after 20 s of heartbeats from two peers. */
function errorAfter({ delayMsAt = () => 0, stepMsAt = () => 0 }) {
  let now = 0;
  const time = new GroupTime({ now: () => START + now, elapsed: () => now });
  for (let sentAt = 0; now < 20_000; sentAt += 200) {
    now = sentAt + delayMsAt(sentAt);
    const heartbeat = { incarnation: 'a', wallTime: START + sentAt + stepMsAt(sentAt), uptimeMs: 777 + sentAt };
    for (const peer of ['r2', 'r3']) time.heard(peer, heartbeat);
  }
  time.agree('r1', ['r1', 'r2', 'r3'], 2);
  return time.errorMs;
}

describe("a replica's own clock", () => {
  it('is not doubted because heartbeats come ever later', () => {
    assert.equal(errorAfter({ delayMsAt: (sentAt) => sentAt }), 0);
  });

  it("is outvoted when the others' clocks step back, however late their heartbeats", () => {
    const stepMsAt = (sentAt) => (sentAt > 5000 ? -60_000 : 0);
    assert.equal(errorAfter({ delayMsAt: (sentAt) => sentAt, stepMsAt }), 60_000);
  });
});
