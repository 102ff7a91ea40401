// Sets up tests in which two users take turns at one browser.

import assert from 'node:assert/strict';
import { Screen, world } from './browser.js';
import { App, embedded } from './host.js';

export const CHAT = '<tidings-chat token-url="/chat-token"></tidings-chat>';
export const BADGE = '<tidings-badge token-url="/chat-token"></tidings-badge>';
export const SECRET = 'for Ana alone';

/** Ben has written once to Ana, and Di twice to Carl. Ana is signed in to the app, which shows `markup`. */
export async function twoUsers(t, markup, { prepare, ...options } = {}) {
  const { hub, link, id } = await world(t);
  await hub.call(null, 'PATCH', '/settings', { guestsEnabled: true });
  await hub.say('ben', id, SECRET);
  const { id: carlsId } = await hub.call('di', 'POST', '/conversations', { memberIds: ['carl'] });
  for (const body of ['for Carl', 'also for Carl']) await hub.say('di', carlsId, body);
  const app = new App();
  const sockets = [];
  const watchSockets = async (page) => {
    page.on('websocket', (socket) => sockets.push(socket));
    await page.context().addInitScript(addHelpers);
    await prepare?.(page, { app, link });
  };
  const chat = await embedded(t, link.url, markup, { app, prepare: watchSockets, ...options });
  return {
    hub,
    link,
    id,
    carlsId,
    app,
    chat,
    page: chat.page,
    whole: new Screen(chat.page),
    openSockets: () => sockets.map((socket) => !socket.isClosed()),
    stored: async (id) =>
      (await hub.list(null, `/conversations/${id}/messages?after=0`)).map((it) => `${it.senderId}: ${it.body}`),
  };
}

function addHelpers() {
  window.getToken = async () => {
    const response = await fetch('/chat-token', { cache: 'no-store' });
    if (!response.ok) throw new Error(`the route answered ${response.status}`);
    return response.text();
  };
  window.mount = (tag, attributes = {}, properties = {}) => {
    const element = Object.assign(document.createElement(tag), properties);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    document.querySelector('main').append(element);
  };
  /** All text in the elements, hidden or not, with what is in their fields. */
  window.contents = () =>
    [...document.querySelectorAll('tidings-chat, tidings-badge')]
      .flatMap(({ shadowRoot: root }) => [
        root?.textContent,
        ...[...(root?.querySelectorAll('textarea') ?? [])].map((it) => it.value),
      ])
      .join('');
}

/** Looks at every frame from now on. The result fails if the elements held `text` in one of them. */
export async function watchFor(page, text) {
  const watch = await page.evaluateHandle((text) => {
    const watch = { wasSeen: false };
    const look = () => {
      watch.wasSeen ||= window.contents().includes(text);
      requestAnimationFrame(look);
    };
    look();
    return watch;
  }, text);
  return async () => assert.equal(await watch.evaluate((it) => it.wasSeen), false, `"${text}" was in the page`);
}

export const contents = (page) => page.evaluate(() => window.contents());

export const setToken = (screen, token) => screen.root.evaluate((it, token) => void (it.token = token), token);

/** Gives the element a new function that asks the app's route. */
export const setTokenFunction = (screen) => screen.root.evaluate((it) => void (it.token = () => window.getToken()));
