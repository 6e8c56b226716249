import assert from 'node:assert/strict';
import { SITES_FILE, unitSitesSchema } from '../../../dist/common/sites.js';
import { FaultPlaces } from '../../../dist/proxy/input/ode/fault-places.js';
import { transformUnit } from '../../../dist/transformer/index.js';
import { call, fail, named, wait } from '../../support/processes/activities.js';
import { BODY_LINE, writeUnit } from '../../support/processes/unit.js';

describe("the author's places", () => {
  const lines = [
    named('NextDay', wait(60)),
    wait(5),
    call('ask', "'x'", { attributes: 'name="Prüfen"' }),
    `<if><condition>$log = 'a'</condition>${named('Reject', fail('rejected'))}</if>`,
    `<if><condition>$log = 'b'</condition>${fail('rejected')}</if>`,
  ];
  const file = 'process.bpel';
  let sites, places, faults, asking;
  beforeEach(() => {
    const { bundle } = transformUnit(writeUnit({ body: lines.map((line) => line.replaceAll('\n', ' ')).join('\n') }));
    ({ sites, places } = unitSitesSchema.parse(JSON.parse(bundle.transformed[SITES_FILE])).processes.Trial);
    faults = new FaultPlaces(places, bundle.manifest);
    const number = sites.findIndex(({ kind }) => kind === 'call');
    asking = { number, site: sites[number] };
  });

  it('name timers and calls, by their kind and line where the author gave no name', () => {
    const timers = sites.flatMap((site, number) => (site.alarms?.length > 0 ? places.sites[number].activity : []));
    assert.deepEqual(timers, ['NextDay', `wait:${BODY_LINE + 1}`]);
    assert.equal(places.sites[asking.number].activity, 'Prüfen');
  });

  it('give every throw of a fault', () => {
    assert.deepEqual(faults.locate('{urn:trial}rejected').places, [
      { activity: 'Reject', line: BODY_LINE + 3, file },
      { activity: `throw:${BODY_LINE + 4}`, line: BODY_LINE + 4, file },
    ]);
  });

  it('give the call that got a fault, and none for a fault that no call can give', () => {
    const place = { activity: 'Prüfen', line: BODY_LINE + 2, file, partner: 'TrialPartner' };
    assert.deepEqual(faults.locate('{urn:trial}refused').places, []);
    faults.refused(asking);
    faults.raised(asking, 'noAnswer');
    assert.deepEqual(faults.locate('{urn:trial}refused').places, [place]);
    assert.deepEqual(faults.locate('{urn:lockstep:faults}noAnswer').places, [place]);
    assert.deepEqual(faults.locate('{urn:bpel}selectionFailure'), { name: '{urn:bpel}selectionFailure', places: [] });
  });
});
