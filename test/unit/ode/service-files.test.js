import assert from 'node:assert/strict';
import { parseXml } from '../../../dist/common/xml/index.js';
import { withServiceFiles } from '../../../dist/proxy/input/ode/service-files.js';

const DESCRIPTOR = `<d:deploy xmlns:d="http://www.apache.org/ode/schemas/dd/2007/03" xmlns:t="urn:t"><d:process name="t:P">
  <d:provide partnerLink="a"><d:service name="t:Served" port="p"/></d:provide>
  <d:invoke partnerLink="b"><d:service name=" t:Called " port="p"/></d:invoke>
  <d:invoke partnerLink="c"><d:service xmlns:u="urn:u" name="u:Called" port="q"/></d:invoke>
</d:process></d:deploy>`;

const filesWith = (own) => withServiceFiles({ 'deploy.xml': Buffer.from(DESCRIPTOR), ...own });
const contentOf = (file) =>
  parseXml(file)
    .root.elements()
    .map((each) => `${each.attribute('name') ?? each.local}=${each.text}`);

describe("a unit's service files", () => {
  it('turn every binding on for each service that is served or called', () => {
    const files = filesWith({});
    assert.deepEqual(Object.keys(files), ['deploy.xml', 'Served.axis2', 'Called.axis2']);
    assert.deepEqual(contentOf(files['Served.axis2']), [
      'disableREST=false',
      'disableSOAP11=false',
      'disableSOAP12=false',
    ]);
  });

  it("keep the settings of the unit's own file, in whatever encoding", () => {
    const own = `<?xml version="1.0" encoding="ISO-8859-1"?><service><parameter name="city">Zürich</parameter>
      <parameter name="disableREST">true</parameter><module ref="m"/></service>`;
    const files = filesWith({ 'Called.axis2': Buffer.from(own, 'latin1') });
    assert.deepEqual(contentOf(files['Called.axis2']), [
      'city=Zürich',
      'disableREST=true',
      'module=',
      'disableSOAP11=false',
      'disableSOAP12=false',
    ]);
  });

  it('leave a file that is not XML as it is', () => {
    assert.equal(String(filesWith({ 'Called.axis2': Buffer.from('<service') })['Called.axis2']), '<service');
  });
});
