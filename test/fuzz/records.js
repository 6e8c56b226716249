import assert from 'node:assert/strict';
import fc from 'fast-check';
import { LockstepError } from '../../dist/common/errors.js';
import { recordCodec } from '../../dist/coordinator/entries.js';
import { encodeHeader, FRAME_KINDS, FrameReader } from '../../dist/proxy/peers/frames.js';
import { Transcript } from '../support/transcript.js';
import { applyDamage, damage } from './mutations.js';

/** The log of a group that has an order with a failed call, and a booking that waits. */
function sampleLog() {
  const log = new Transcript();
  log.order('a', [['unsafe'], ['verifiable']]).agree('a');
  log.attempt('a', '0.0').result('a', '0.0', 'answered').attempt('a', '1.0').result('a', '1.0', 'noAnswer');
  log.book('b', 1000).agree('b').attempt('b', 'hold').result('b', 'hold', 'answered').agree('b').close('c', 'b');
  return log.change({ kind: 'addMember', member: 'r4' }).records;
}
const records = sampleLog();

const frame = fc.record(
  {
    kind: fc.constantFrom(...FRAME_KINDS),
    serial: fc.nat(),
    payload: fc.uint8Array({ maxLength: 40 }).map((bytes) => Buffer.from(bytes)),
  },
  { noNullPrototype: true },
);

export const recordProperties = {
  'a damaged log record is refused by name, or folds into a state that can be stored': fc.property(
    fc.noBias(fc.nat(records.length - 1)),
    damage(),
    (index, edits) => {
      let damaged;
      try {
        damaged = recordCodec.decode(applyDamage(recordCodec.encode(records[index]), edits));
      } catch (error) {
        return assert.ok(error instanceof LockstepError && ['damaged', 'newer-format'].includes(error.code), error);
      }
      Transcript.of(records.with(index, damaged)).restart();
    },
  ),

  'a restart from a checkpoint at any position changes nothing': fc.property(
    fc.subarray([...records.keys()]),
    (restarts) => {
      const log = Transcript.of([]);
      for (const [position, record] of records.entries()) {
        if (restarts.includes(position)) log.restart();
        log.fold(record);
      }
      assert.deepEqual(log.contents(), Transcript.of(records).contents());
    },
  ),

  'a later copy of any record changes nothing': fc.property(
    fc.noBias(fc.nat(records.length - 1)),
    fc.noBias(fc.nat(records.length)),
    (index, delay) => {
      const withCopy = records.toSpliced(index + 1 + delay, 0, records[index]);
      assert.deepEqual(Transcript.of(withCopy).contents(), Transcript.of(records).contents());
    },
  ),

  'peer frames are read the same however the stream is cut': fc.property(
    fc.array(frame),
    fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 }),
    (frames, sizes) => {
      const stream = Buffer.concat(frames.flatMap((each) => [encodeHeader(each), each.payload]));
      const reader = new FrameReader(40);
      const read = [];
      for (let offset = 0, turn = 0; offset < stream.length; turn += 1) {
        reader.push(stream.subarray(offset, (offset += sizes[turn % sizes.length])));
        for (let next; (next = reader.next());) read.push(next);
      }
      assert.deepEqual(read, frames);
    },
  ),
};
