import assert from 'node:assert/strict';
import { FIRST_LEVEL, LATEST_LEVEL } from '../../../dist/common/levels.js';
import { recordCodec } from '../../../dist/coordinator/entries.js';
import { fold } from '../../../dist/coordinator/fold/fold.js';
import { State } from '../../../dist/coordinator/state.js';
import { digestOfFold, recordedLogs } from '../../support/recorded-logs.js';

describe('the recorded logs', () => {
  for (let level = FIRST_LEVEL; level <= LATEST_LEVEL; level++) {
    it(`of level ${level} fold into the rows that they always have`, () => {
      const logs = recordedLogs(level);
      assert.ok(logs.length > 30);
      const changed = logs.filter(
        ({ records, digest }) => digestOfFold({ State, fold, recordCodec }, records) !== digest,
      );
      assert.deepEqual(
        changed.map(({ name }) => name),
        [],
      );
    });
  }
});
