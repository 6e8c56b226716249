import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { eventually } from '../../support/eventually.js';
import { requireTool } from '../../support/tools.js';
import { sharedShop } from './shop.js';

const MARKUP = '<img src=x onerror=document.title=1><b>bold</b>';

describe('the console, in Chromium', () => {
  let shop, browser, page, link, doubt;
  const complaints = [];

  before(async function () {
    const executablePath = requireTool(this, 'chromium');
    shop = await sharedShop();
    doubt = await shop.placeInDoubt(MARKUP, 'reserve', { note: MARKUP });
    link = new URL((await shop.cluster.lockstep('console')).url);
    browser = await chromium.launch({ executablePath, args: ['--disable-background-networking'] });
    page = await browser.newPage();
    page.on('pageerror', (error) => complaints.push(error.message));
    page.on('request', (request) => new URL(request.url()).origin === link.origin || complaints.push(request.url()));
  });
  after(() => browser?.close());

  const shown = (selector, hasText) => page.locator(selector, { hasText }).waitFor();

  it('shows the topology to anyone, and calls only after signing in', async () => {
    await page.goto(link.origin);
    await shown('#health', 'Needs an operator: 3 of 3 live');
    for (const id of ['r1', 'r2', 'r3', 'leader']) await shown('#topology-view', id);
    assert.equal(await page.locator('#calls').isVisible(), false);
    await page.goto(link.href);
    await shown('#calls-view', 'in doubt');
    assert.equal(new URL(page.url()).hash, '', 'the token leaves the address bar');
  });

  it('shows markup in an id and in a payload as text', async () => {
    await shown('#calls-view', MARKUP);
    await page.locator('#calls-view').getByRole('button', { name: 'Resolve…' }).click();
    await shown('#resolve-call pre', 'onerror=document.title=1');
    await shown('#resolve-call pre', '<note>');
    assert.equal(await page.locator('main img, main b, dialog img, dialog b, dialog note').count(), 0);
    assert.equal(await page.title(), 'default · Lockstep');
    await page.keyboard.press('Escape');
  });

  it('traces a request as a timeline, and fits a narrow screen', async () => {
    await page.locator('#trace-id').fill(MARKUP);
    await page.keyboard.press('Enter');
    await shown('#trace-view .timeline', 'Inventory');
    await page.setViewportSize({ width: 360, height: 700 });
    const overflow = await page.evaluate('document.documentElement.scrollWidth - innerWidth');
    assert.ok(overflow <= 0, `the page is ${overflow} pixels too wide`);
  });

  it('shows a viewer the calls, and no way to resolve one', async () => {
    const [tokens, token] = [join(shop.cluster.state, 'tokens.yaml'), 'the-token-of-a-viewer'];
    const isKnown = async () =>
      (await fetch(`${link.origin}/whoami`, { headers: { authorization: `Bearer ${token}` } })).ok;
    const viewer = await browser.newPage();
    try {
      writeFileSync(tokens, JSON.stringify([{ name: 'support', role: 'viewer', token }]));
      await eventually(isKnown);
      await viewer.goto(`${link.origin}/#token=${token}`);
      await viewer.locator('#calls-view', { hasText: 'in doubt' }).waitFor();
      assert.equal(await viewer.locator('#holder').textContent(), 'support, viewer');
      assert.equal(await viewer.getByRole('button', { name: 'Resolve…' }).count(), 0);
    } finally {
      await viewer.close();
      writeFileSync(tokens, '');
      await eventually(async () => !(await isKnown()));
    }
  });

  it('resolves a call by keyboard alone, after a preview', async () => {
    const tabTo = async (selector) => {
      for (let presses = 0; (await page.locator(`${selector}:focus`).count()) === 0; presses++) {
        assert.ok(presses < 100, `Tab does not reach ${selector}`);
        await page.keyboard.press('Tab');
      }
    };
    await tabTo('#calls-view button:not(.link)');
    await page.keyboard.press('Enter');
    await tabTo('input[value=retry]');
    await page.keyboard.press('Space');
    await tabTo('#resolve-submit');
    await page.keyboard.press('Enter');
    await shown('#resolve-submit', 'Confirm');
    assert.equal((await shop.stuckCall(MARKUP)).state, 'doubt');
    await page.keyboard.press('Enter');
    await shown('#calls-view', 'No call waits for an operator.');
    assert.equal((await doubt.reply()).fields.note, MARKUP);
    await shown('#events-view', 'By console.');
  });

  it('has loaded nothing from elsewhere, and met no error', () => assert.deepEqual(complaints, []));
});
