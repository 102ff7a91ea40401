// Starts the browser that the page tests share, and gives them helpers to drive and check a chat.

import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, join } from 'node:path';
import { after, test as plainTest } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { chromium } from 'playwright-core';
import { Hub, tokenFor } from '../../../clients/js/test/support/hub.js';
import { Link } from '../../../clients/js/test/support/link.js';

const PATIENCE_MS = Number(process.env.TIDINGS_TEST_PATIENCE_MS ?? 30_000);
const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8');
export const PHONE = { viewport: { width: 360, height: 700 }, hasTouch: true, isMobile: true };

const executablePath = process.env.PATH.split(delimiter)
  .map((folder) => join(folder, 'chromium'))
  .find(existsSync);
assert(executablePath, 'the browser tests need chromium on the PATH: sudo apt-get install chromium');
const browser = await chromium.launch({ executablePath });
after(() => browser.close());

/** Opens a page. An exception, a breach of the security policy or a request to another host fails the test. */
export async function visit(t, address, { origins = [], prepare, ...options } = {}) {
  const context = await browser.newContext({ viewport: { width: 1000, height: 700 }, ...options });
  context.setDefaultTimeout(PATIENCE_MS);
  const page = await context.newPage();
  const faults = [];
  const allowed = [address, ...origins].map((it) => new URL(it).origin);
  page.on('pageerror', (error) => faults.push(error.stack));
  page.on('console', (line) => /Content.Security.Policy|Trusted/i.test(line.text()) && faults.push(line.text()));
  page.on('request', (call) => !allowed.includes(new URL(call.url()).origin) && faults.push(call.url()));
  (t.visits ??= []).push({ context, faults });
  await prepare?.(page);
  await page.goto(address);
  return page;
}

/** A failing `after` hook would skip the later ones, so the pages are closed and checked as part of the test. */
export const test = (name, body) =>
  plainTest(name, { timeout: 10 * PATIENCE_MS }, async (t) => {
    try {
      await body(t);
    } finally {
      for (const { context } of t.visits ?? []) await context.close();
    }
    assert.deepEqual(
      t.visits.flatMap(({ faults }) => faults),
      [],
    );
  });

/** A hub behind a link, where Ana and Ben have a direct conversation. */
export async function world(t, settings) {
  const hub = await Hub.start(t, settings);
  const link = await Link.open(t, hub);
  const { id } = await hub.call('ana', 'POST', '/conversations', { memberIds: ['ben'] });
  const enter = async (user, options) =>
    new Screen(await visit(t, `${link.url}/#token=${await tokenFor(user)}`, options));
  return { hub, link, id, enter };
}

/** Waits until `read` gives `expected`. */
export async function eventually(read, expected) {
  for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(25)) {
    try {
      return assert.deepEqual(await read(), expected);
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** Checks the page with axe-core. With `TIDINGS_TEST_SHOTS`, it also leaves a screenshot in that folder. */
export async function audit(page, name) {
  const folder = process.env.TIDINGS_TEST_SHOTS;
  if (folder) await page.screenshot({ path: join(folder, `${name}.png`) });
  if (!(await page.evaluate('window.axe !== undefined'))) await page.evaluate(`${AXE}; 0`);
  const runOnly = ['wcag2a', 'wcag2aa', 'wcag21a', 'wcag21aa', 'wcag22aa'];
  const { violations } = await page.evaluate((runOnly) => window.axe.run({ runOnly, preload: false }), runOnly);
  const found = violations.flatMap(({ id, nodes }) => nodes.map((it) => `${id}: ${it.html} ${it.failureSummary}`));
  assert.deepEqual(found, [], name);
}

/** Runs `make` for 0 to `count` - 1, many at once and in no order. */
export async function many(count, make) {
  for (let first = 0; first < count; first += 50) {
    await Promise.all(Array.from({ length: Math.min(50, count - first) }, (_, index) => make(first + index)));
  }
}

/** Drives one user's inbox and open conversation. */
export class Screen {
  constructor(page, root = page.locator('body')) {
    this.page = page;
    this.root = root;
    this.field = root.getByRole('textbox', { name: 'Message' });
    this.dialog = page.locator('dialog').last();
  }

  /** Waits until the matching elements have these texts, leaving out the marks that isolate a direction. */
  shows(selector, ...texts) {
    const read = async () =>
      (await this.root.locator(selector).allTextContents()).map((it) => it.replace(/[\u2068\u2069]/g, ''));
    return eventually(read, texts);
  }

  hasTitle(title) {
    return eventually(() => this.page.title(), title);
  }

  button(name, within = this.root) {
    return within.getByRole('button', { name, exact: true });
  }

  entry(name) {
    return this.root.locator('.entry', { has: this.page.locator('strong', { hasText: name }) });
  }

  message(text) {
    return this.root.locator('.message', { has: this.page.locator('.body', { hasText: text }) });
  }

  async isInView(locator) {
    const [box, view] = [await locator.boundingBox(), await this.root.locator('.scroller').boundingBox()];
    return box.y >= view.y && box.y + box.height <= view.y + view.height + 1;
  }

  scrollTo(share) {
    return this.root.locator('.scroller').evaluate((it, share) => it.scrollTo(0, share * it.scrollHeight), share);
  }

  /** Waits for the next draw, and for what that would observe. */
  frames() {
    return this.page.evaluate(async () => {
      for (let count = 0; count < 3; count++) await new Promise(requestAnimationFrame);
    });
  }

  async open(name) {
    await this.entry(name).click();
    await this.root.locator('h2', { hasText: name }).waitFor();
    return this;
  }

  async say(text) {
    await this.field.fill(text);
    await this.field.press(this.page.viewportSize().width < 600 ? 'Control+Enter' : 'Enter');
  }

  async choose(choice, menu = 'Conversation options') {
    await this.button(menu).click();
    await this.pick(choice);
  }

  pick(choice) {
    return this.page.getByRole('menuitem', { name: choice, exact: true }).click();
  }

  async act(text, action) {
    await this.message(text).locator('.bubble').hover();
    await this.button(action, this.message(text)).click();
  }

  confirm(label) {
    return this.button(label, this.dialog).click();
  }
}
