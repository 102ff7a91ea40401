// What the console's tests share: a hub with sample data, a mock endpoint, and a driver for the console's page.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { Hub, SERVER_KEY } from '../../../clients/js/test/support/hub.js';
import { PHONE, Screen, audit, visit } from '../support/browser.js';

export const OPERATOR = 'Zoë 李';
export const MARKUP = '<img src=x onerror=alert(1)>';

/** A hub where Ana and Ben share a group, and whose webhooks and pushes may go to loopback. */
export async function world(t) {
  const hub = await Hub.start(t, { TIDINGS_WEBHOOKS_ALLOW_PRIVATE: 'true', TIDINGS_PUSH_ALLOW_PRIVATE: 'true' });
  const backend = (...call) => hub.call(null, ...call);
  await backend('PUT', '/users/ana', { displayName: 'Ana Lima', email: 'ana@example.com' });
  await backend('PUT', '/users/ben', { displayName: 'Ben Okafor', username: 'okafor' });
  const { id } = await backend('POST', '/conversations', { type: 'group', title: 'Market', memberIds: ['ana', 'ben'] });
  const enter = async (place) => {
    const desk = await Desk.open(t, `${hub.url}/console#${place}`);
    await desk.signIn();
    await desk.root.getByRole('navigation').waitFor();
    return desk;
  };
  return { hub, backend, id, enter };
}

/** A server on loopback that stands in for a webhook's endpoint or a push provider. */
export async function standIn(t, status, answer = {}) {
  const mock = { status, answer, bodies: [] };
  const server = createServer(async (request, response) => {
    mock.bodies.push(await text(request));
    response.writeHead(mock.status, { 'Content-Type': 'application/json' }).end(JSON.stringify(mock.answer));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return Object.assign(mock, { url: `http://127.0.0.1:${server.address().port}` });
}

/** The console, as an operator has it. */
export class Desk extends Screen {
  static async open(t, address) {
    return new Desk(await visit(t, address, { viewport: { width: 1280, height: 800 } }));
  }

  async signIn(key = SERVER_KEY) {
    await this.fill({ 'Your name': OPERATOR, 'Server key': key });
    await this.press('Sign in');
  }

  async fill(values, within = this.root) {
    for (const [label, value] of Object.entries(values)) await within.getByLabel(label).and(this.#fields).fill(value);
  }

  get #fields() {
    return this.page.locator('input, textarea');
  }

  panel(name) {
    return this.root.getByRole('region', { name, exact: true });
  }

  press(name, within) {
    return this.button(name, within).click();
  }

  follow(name, within = this.root) {
    return within.getByRole('link', { name }).first().click();
  }

  sees(text, within = this.root) {
    return within.getByText(text).first().waitFor();
  }

  /** Submits the open dialog, and waits until it has closed. */
  async agree(label) {
    const dialog = await this.dialog.elementHandle();
    await this.confirm(label);
    await dialog.waitForElementState('hidden');
  }

  /** Checks what is shown with axe-core: wide in the light and in the dark, and at a phone's width. */
  async inspect(name) {
    const { page } = this;
    const wide = page.viewportSize();
    await page.getByText('Loading…').first().waitFor({ state: 'detached' });
    await page.emulateMedia({ colorScheme: 'dark' });
    await audit(page, `console-${name}-dark`);
    await page.emulateMedia({ colorScheme: 'light' });
    await audit(page, `console-${name}-light`);
    await page.setViewportSize(PHONE.viewport);
    await audit(page, `console-${name}-narrow`);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth - innerWidth), 0, 'it is too wide');
    await page.setViewportSize(wide);
  }
}
