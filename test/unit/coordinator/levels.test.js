import assert from 'node:assert/strict';
import { z } from 'zod';
import { needOf, since } from '../../../dist/common/levels.js';
import { bundleCodec } from '../../../dist/coordinator/bodies.js';
import { codec } from '../../../dist/coordinator/codec.js';
import { planChange } from '../../../dist/coordinator/fold/changes.js';
import { manifestOf } from '../../simulator/toys.js';
import { Transcript } from '../../support/transcript.js';

const schema = z.object({
  named: z.record(z.string(), z.strictObject({ proxy: since(2, z.string().optional()) })).default({}),
  steps: z
    .array(
      z.discriminatedUnion('kind', [
        z.object({ kind: z.literal('old'), note: z.string().optional() }),
        z.object({ kind: since(2, z.literal('new')), note: since(3, z.string().optional()) }),
      ]),
    )
    .optional(),
  fault: since(2, z.enum(['a', 'b']), (fault) => fault === 'b').optional(),
});

describe('what a value needs', () => {
  for (const [value, level, path] of [
    [{ named: { p: {} }, steps: [{ kind: 'old', note: 'n' }], fault: 'a' }],
    [{ named: { p: { proxy: undefined } } }],
    [{ named: { p: {}, q: { proxy: '' } } }, 2, 'named.q.proxy'],
    [{ steps: [{ kind: 'old' }, { kind: 'new' }] }, 2, 'steps.1.kind'],
    [{ fault: 'b' }, 2, 'fault'],
    [{ fault: 'b', steps: [{ kind: 'new', note: 'n' }] }, 3, 'steps.0.note'],
  ]) {
    it(`is ${level ? `level ${level}` : 'nothing'} for ${JSON.stringify(value)}`, () => {
      assert.deepEqual(needOf(schema, value), level && { level, path: path.split('.') });
    });
  }

  it('is not changed by a mark on another use of the same schema', () => {
    const text = z.string();
    assert.equal(needOf(z.object({ old: text, new: since(2, text).optional() }), { old: '' }), undefined);
  });

  it('cannot come from a default', () => {
    assert.throws(() => since(2, z.boolean().default(false)), /cannot have a default/);
  });
});

describe('a codec', () => {
  const { encode, decode } = codec('thing', schema);

  it('writes the format of the level, and reads both', () => {
    const written = [1, 2].map((level) => encode({ named: {}, fault: 'a' }, level));
    assert.deepEqual([written[0][0], written[1][0]], [1, 2]);
    for (const bytes of written) assert.deepEqual(decode(bytes), { named: {}, fault: 'a' });
  });

  it('puts nothing of level 2 into format 1', () => {
    assert.throws(() => encode({ fault: 'b' }, 1), { code: 'level-too-low', message: /fault needs level 2/ });
  });

  it('refuses a newer format by name', () => {
    assert.throws(() => decode(Buffer.of(3, 0x80)), { code: 'newer-format' });
  });

  it("gives a deployed unit its manifest's format", () => {
    for (const format of [1, 2]) {
      const bundle = { manifest: { ...manifestOf('v'), format }, transformed: {}, contracts: {} };
      assert.equal(bundleCodec.encode(bundle)[0], format);
    }
  });
});

describe("the fold of a group's level", () => {
  let changes = 0;
  const change = (log, fields) => log.write({ kind: 'change', id: `level ${changes++}`, actor: 'a', change: fields });
  const upgrade = (log) => change(log, { kind: 'upgrade', level: 2 });
  const atFirstLevel = () => new Transcript({}, { level: 1 });

  it('raises it for good', () => {
    const log = atFirstLevel().restart();
    assert.equal(log.state.level, 1);
    assert.equal(change(upgrade(log).again(), { kind: 'upgrade', level: 1 }).restart().state.level, 2);
  });

  it('raises it for a newer founder who came second, and keeps the founding of the first', () => {
    const log = atFirstLevel();
    log.write({ kind: 'found', nonce: 'late', founders: ['r9'], settings: log.state.group.settings, level: 2 });
    assert.deepEqual([log.state.level, log.state.group.nonce, log.state.member('r9')], [2, 'nonce', undefined]);
  });

  it('takes a unit of format 2 only from level 2', () => {
    const log = atFirstLevel();
    const deploy = { kind: 'deploy', manifest: { ...manifestOf('v2'), format: 2 }, bundle: Buffer.alloc(0) };
    assert.match(planChange(log.state, deploy).refusal, /the unit shop.* needs level 2, and the group is at level 1/);
    assert.equal(change(upgrade(log), deploy).restart().state.versions.get('v2').manifest.format, 2);
  });

  it('keeps the files of a retired version of format 2 when that version is deployed again', () => {
    const log = upgrade(atFirstLevel());
    const deploy = (files) =>
      log.change({ kind: 'deploy', manifest: { ...manifestOf('v2'), format: 2 }, bundle: Buffer.from(files) });
    deploy('first').activate('v2').deploy('v3');
    assert.equal(log.state.versions.get('v2').state, 'retired');
    const { state, bundle } = deploy('with other lines').state.versions.get('v2');
    assert.deepEqual([state, String(bundle)], ['staged', 'first']);
  });

  it('lets the last voter that may lead go at level 1, and not from level 2', () => {
    const rolesAfterRace = (log) => {
      for (const member of ['r2', 'r3']) change(log, { kind: 'drainMember', member });
      return change(log, { kind: 'removeMember', member: 'r1' }).state.group.members.map(({ role }) => role);
    };
    assert.deepEqual(rolesAfterRace(atFirstLevel()), ['draining', 'draining']);
    assert.deepEqual(rolesAfterRace(upgrade(atFirstLevel())), ['voter', 'draining', 'draining']);
  });
});
