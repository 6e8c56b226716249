import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { packageFile } from '../../dist/common/assets.js';
import { Trap } from '../../dist/compose/compare/trap.js';
import { javaProgram } from '../../dist/compose/java.js';
import { isListening } from '../../dist/compose/ports.js';
import { runTool } from '../../dist/compose/tool.js';
import { PORTS_PER_GROUP } from '../../dist/compose/up/limits.js';
import { eventually } from '../support/eventually.js';
import { runLockstep, spawnLockstep } from '../support/lockstep.js';
import { freePort, freePorts } from '../support/ports.js';
import { TAKES_CALLBACKS, writeOddity } from '../support/processes/oddities.js';
import { unitFiles, writeFolder, writeUnit } from '../support/processes/unit.js';
import { scratchFolder } from '../support/scratch.js';

const CALLING = '<variable name="out" messageType="t:echo"/><variable name="back" messageType="t:echoed"/>';
const CALL = `<assign><copy><from><literal><t:echo><t:text>x</t:text></t:echo></literal></from><to variable="out" part="body"/></copy></assign>
  <invoke partnerLink="partner" operation="echo" inputVariable="out" outputVariable="back"/>
  <assign><copy><from>concat($log, $back.body/t:text)</from><to variable="log"/></copy></assign>`;
const ASK = '<invoke partnerLink="partner" operation="ask" inputVariable="ask" outputVariable="back"/>';
const callAt = (address) => `<assign><copy><from><literal>
  <service-ref xmlns="http://docs.oasis-open.org/wsbpel/2.0/serviceref"><EndpointReference xmlns="http://www.w3.org/2005/08/addressing">
  <Address>${address}</Address></EndpointReference></service-ref></literal></from><to partnerLink="partner"/></copy></assign>${CALL}`;
const calling = (name, options) => ({ name, variables: CALLING, body: CALL, ...options });

function edited(options, file, edit) {
  const files = unitFiles(options);
  return writeFolder(options.name, { ...files, [file]: edit(files[file]) });
}

/** Binds the partner to plain HTTP. */
function withHttpBinding(wsdl) {
  const xml = '<mime:content type="text/xml" part="body"/>';
  const bound = (name, output) =>
    `<operation name="${name}"><http:operation location="/${name}"/><input>${xml}</input><output>${output ? xml : ''}</output></operation>`;
  const namespaces = ['http', 'mime'].map((name) => `xmlns:${name}="http://schemas.xmlsoap.org/wsdl/${name}/"`);
  return wsdl
    .replace('<definitions ', `<definitions ${namespaces.join(' ')} `)
    .replace(
      /(<binding name="Partner"[^>]*>)[^]*?<\/binding>/,
      `$1<http:binding verb="POST"/>${bound('echo', true)}${bound('ask', true)}${bound('note')}</binding>`,
    )
    .replace(/(binding="t:Partner"><)soap:/, '$1http:');
}

describe('lockstep compare', () => {
  let listener, real, code, report, messages;
  let connections = 0;
  const unit = (name) => report.units.find(({ path }) => path.endsWith(name));
  const addresses = (service, side) =>
    messages.find(({ request }) => request.startsWith(`${service}/`)).calls[side].map(({ address }) => address);

  before(async () => {
    const port = await freePort();
    listener = createServer((socket) => (connections++, socket.destroy())).listen(port, '127.0.0.1');
    await once(listener, 'listening');
    real = `127.0.0.1:${port}`;
    const partnerUrl = `http://${real}`;
    const proxy = `http.proxy.host=127.0.0.1\nhttp.proxy.port=${port}\n`;
    const ofPort = (service, lines) => `alias.t=urn:trial\n${lines.replace(/^(?=.)/gm, `t.${service}.Port.ode.`)}`;
    const units = [
      writeUnit(
        calling('Routes', { partnerUrl, body: CALL + callAt(`http://${real}/a`) + callAt(`https://${real}/b`) }),
      ),
      writeUnit(calling('Proxied', { partnerUrl, files: { 'a.endpoint': proxy + ofPort('ProxiedPartner', proxy) } })),
      writeUnit(
        calling('Moved', {
          partnerUrl,
          body: `${CALL}<if><condition>false()</condition>${ASK}</if>`,
          variables: CALLING + '<variable name="ask" messageType="t:ask"/>',
        }),
      ),
      edited(
        calling('Rest', { partnerUrl, body: CALL.replace('>x<', '>é, €<') + callAt(`https://${real}/c`) }),
        'contract.wsdl',
        withHttpBinding,
      ),
      writeOddity(calling('Callback', { partnerUrl, edits: TAKES_CALLBACKS })),
      // Each engine numbers its instances in its own way, which plants a difference in a call and in a reply.
      writeUnit(
        calling('Planted', {
          partnerUrl,
          attributes: 'xmlns:ode="http://www.apache.org/ode/type/extension"',
          body: CALL.replace(
            '</assign>',
            "<copy><from>concat('#', $ode:pid)</from><to>$out.body/t:text</to></copy></assign>",
          ),
        }),
      ),
      edited({ name: 'Broken' }, 'process.bpel', (text) => text.replace('operation="run"', 'operation="absent"')),
      packageFile('examples/booking'),
    ];
    const conf = writeFolder('conf', {
      'site.endpoint': ofPort('MovedPartner', 'address=https://${env.HOST}/moved\n'),
    });
    const state = scratchFolder('compare');
    const flags = ['--endpoint-file', conf, '--env', `HOST=${real}`, '--state', state, '--json'];
    const env = { _JAVA_OPTIONS: '-Dhttp.nonProxyHosts=127.0.0.1 -DsocksNonProxyHosts=127.0.0.1' };
    const run = await runLockstep(['compare', ...units, '--port', await freePorts(PORTS_PER_GROUP), ...flags], { env });
    [code, report] = [run.code, JSON.parse(run.stdout)];
    assert.ok(report.units, run.stderr);
    messages = JSON.parse(readFileSync(join(state, 'messages.json'), 'utf8'));
  });

  after(() => listener.close());

  it('answers every call with a stub, and lets none reach its address or proxy', () => {
    for (const side of ['ode', 'lockstep']) {
      assert.deepEqual(addresses('Routes', side), [`http://${real}/Routes`, `http://${real}/a`, `https://${real}/b`]);
      assert.deepEqual(addresses('Proxied', side), [`http://${real}/Proxied`]);
      assert.deepEqual(addresses('Moved', side), [`https://${real}/moved`]);
      assert.deepEqual(addresses('Rest', side), [`http://${real}/Rest/echo`, `https://${real}/c/echo`]);
    }
    assert.equal(connections, 0);
  });

  it('refuses a socket that Java opens without its HTTP proxy', async () => {
    const source = `class Probe { public static void main(String[] to) throws Exception {
      new java.net.Socket(to[0], Integer.parseInt(to[1])); } }`;
    const [folder, first] = [writeFolder('probe', { 'Probe.java': source }), await freePorts(3)];
    let blocked = 0;
    const ports = { ode: first, lockstep: first + 1, socks: first + 2 };
    const trap = new Trap({ folder, ports, blocked: () => blocked++ });
    try {
      await trap.open(new AbortController().signal);
      const flags = Object.entries(trap.javaProperties).map(([name, value]) => `-D${name}=${value}`);
      const probe = runTool({ program: javaProgram() }, [...flags, join(folder, 'Probe.java'), ...real.split(':')]);
      await assert.rejects(probe, /SOCKS: Connection not allowed/);
    } finally {
      trap.close();
    }
    assert.deepEqual({ blocked, connections }, { blocked: 1, connections: 0 });
  });

  it('finds no difference where there is none', () => {
    for (const name of ['Routes', 'Proxied', 'Moved', 'Rest', 'Callback', 'booking']) {
      assert.deepEqual([name, unit(name).verdict, unit(name).differences], [name, 'same', []]);
    }
  });

  it('carries each conversation on, with matching correlation values', () => {
    const answered = messages.filter(({ replies }) => replies.ode?.status < 300 && replies.lockstep?.status < 300);
    const operations = new Set(answered.map(({ request }) => /^Booking\w*\/(\w+)/.exec(request)?.[1]));
    assert.deepEqual([...operations].filter(Boolean).sort(), ['book', 'cancel', 'confirm']);
  });

  it('shows a difference in a call and in a reply, and exits with 1', () => {
    const { verdict, differences, hints } = unit('Planted');
    assert.deepEqual([code, report.ok, verdict], [1, false, 'different']);
    assert.deepEqual(
      differences.slice(0, 2).map((each) => [each.in, each.at]),
      [
        ['the reply', '/Envelope/Body/result/text/text()'],
        ['call 1, to PlantedPartner/echo', '/Envelope/Body/echo/text/text()'],
      ],
    );
    assert.match(hints.join(), /instance id/);
  });

  it('says what it did not exercise', () => {
    assert.deepEqual(unit('Moved').notExercised, ['No call was made to MovedPartner/ask.']);
    assert.deepEqual(
      [unit('Broken').verdict, Object.keys(unit('Broken').refusals)],
      ['notCompared', ['lockstep', 'ode']],
    );
  });

  it('leaves no process and no file behind when it is interrupted', async () => {
    const [port, temporary] = [await freePorts(PORTS_PER_GROUP), scratchFolder('tmp')];
    const run = spawnLockstep(['compare', packageFile('examples/order'), '--port', port], {
      env: { TMPDIR: temporary },
    });
    const zookeeper = port + 100;
    await eventually(() => isListening(zookeeper), { timeoutMs: 120_000 });
    run.child.kill('SIGINT');
    assert.equal(await run.ended, 1);
    assert.match(run.stderr, /stopped before its end/);
    assert.deepEqual([readdirSync(temporary), await isListening(zookeeper)], [[], false]);
  });
});
