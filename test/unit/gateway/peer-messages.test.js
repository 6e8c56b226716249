import assert from 'node:assert/strict';
import { buildEnvelope, scanEnvelope } from '../../../dist/common/soap/index.js';
import { inferredLayout, replyForPeer, requestForPeer } from '../../../dist/proxy/output/inner/peer-messages.js';

const layoutOf = (local) => ({ parts: [{ name: 'p', element: `{urn:t}${local}`, place: 'body' }] });
const CALLER = { input: layoutOf('ask'), output: layoutOf('answer'), faults: [] };

describe('a call to a process of format 1', () => {
  it('is wrapped for the rpc style, and its reply is unwrapped', () => {
    const callee = inferredLayout({ element: '{urn:rpc}look', parts: ['p'] }, CALLER);
    const call = scanEnvelope(buildEnvelope('<ask xmlns="urn:t">hello</ask>'));
    const { payload, bytes } = scanEnvelope(requestForPeer(call, CALLER.input, callee.input));
    assert.deepEqual([payload.name, payload.children.map(({ name }) => name)], ['{urn:rpc}look', ['p']]);
    assert.match(bytes.toString(), />hello</);

    const reply = buildEnvelope('<r:lookResponse xmlns:r="urn:rpc"><p><answer xmlns="urn:t"/></p></r:lookResponse>');
    const { body } = replyForPeer(scanEnvelope(reply), callee.output, CALLER.output);
    assert.equal(scanEnvelope(body).payload.name, '{urn:t}answer');
  });
});
