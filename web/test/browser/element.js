// Tests the elements in an app on another origin.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { BINARY, tokenFor } from '../../../clients/js/test/support/hub.js';
import { PHONE, Screen, audit, eventually, many, test, world } from '../support/browser.js';
import { embedded } from '../support/host.js';

const chat = (attributes = '') => `<tidings-chat token-url="/chat-token" ${attributes}></tidings-chat>`;
const set = (screen, properties) =>
  screen.root.evaluate((it, properties) => void Object.assign(it, properties), properties);

test('two lines show the inbox, and elements share a connection that ends with the last', async (t) => {
  const { hub, id } = await world(t);
  const group = await hub.group('cy', 'ana', 'ben');
  for (const body of ['Lunch?', 'See https://example.com/menu_(today)']) await hub.say('cy', group, body);
  await hub.say('ben', id, 'Hello');
  const sockets = [];
  const prepare = (page) => page.on('websocket', (socket) => sockets.push(socket));
  const markup = `<tidings-badge></tidings-badge>${chat()}<aside>${chat('with="di"')}</aside>`;
  const ana = await embedded(t, hub.url, markup, { prepare, style: 'aside { height: 200px }' });
  const page = new Screen(ana.page);
  await page.shows('tidings-badge .badge', '3');
  await ana.open('cy');
  await ana.say('Yes');
  await ana.shows('.receipt', 'Sent');
  await page.shows('tidings-badge .badge', '1');
  const heights = await ana.page.locator('tidings-chat').evaluateAll((all) => all.map((it) => it.offsetHeight));
  assert.deepEqual(heights, [562, 200]);
  await audit(ana.page, 'inbox');

  await ana.field.fill('unsent');
  await ana.root.evaluate((it) => it.parentElement.prepend(it));
  await ana.page.locator('aside').evaluate((it) => it.remove());
  await hub.say('cy', group, 'Good');
  await ana.message('Good').waitFor();
  assert.equal(await ana.field.inputValue(), 'unsent');
  assert.deepEqual(
    sockets.map((it) => it.isClosed()),
    [false],
  );
  await Promise.all([sockets[0].waitForEvent('close'), ana.root.evaluate((it) => it.remove())]);
  await page.shows('.badge');
});

test('`with` makes its conversation at the first send, and finds it in a long inbox', async (t) => {
  const { hub } = await world(t);
  await hub.call(null, 'POST', '/conversations', { memberIds: ['ana', 'help'], context: { type: 'order', id: '1' } });
  const ana = await embedded(t, hub.url, chat('with="help" with-name="Help desk"'));
  await ana.shows('h2, .empty, .inbox', 'Help desk', 'No messages yet');
  assert.equal((await hub.list('help', '/conversations')).length, 1);
  await ana.say('Anyone?');
  await ana.shows('.message:not(.pending) .body', 'Anyone?');
  await ana.root.locator('textarea:focus').waitFor();
  assert.equal((await hub.list('help', '/conversations')).length, 2);
  await many(101, () => hub.group('ana'));
  await ana.page.reload();
  await ana.shows('.body', 'Anyone?');
  await ana.root.evaluate((it) => it.setAttribute('conversation', '01890000-0000-7000-8000-000000000000'));
  await ana.shows('.empty', 'This conversation is not available.');
  assert.equal(await ana.field.isVisible(), false);
});

for (const [size, options] of [
  ['desktop', {}],
  ['phone', PHONE],
]) {
  test(`a popup on a ${size} counts while it is closed, and reads while it is open`, async (t) => {
    const { hub, id } = await world(t);
    await hub.say('ben', id, 'Hello');
    const ana = await embedded(t, hub.url, chat('popup'), options);
    await ana.button('Open the chat, 1 unread').waitFor();
    await audit(ana.page, `launcher-${size}`);
    await ana.root.locator('.launcher').click();
    await ana.entry('ben').waitFor();
    await audit(ana.page, `popup-inbox-${size}`);
    await ana.open('ben');
    await ana.say('Hello, Ben');
    await ana.shows('.receipt, .badge', 'Sent');
    await audit(ana.page, `popup-conversation-${size}`);
    await ana.button('Close').click();
    await ana.root.locator('.launcher:focus').waitFor();
    await hub.say('ben', id, 'Still there?');
    await ana.button('Open the chat, 1 unread').click();
    await ana.shows('.message:last-child .body, .badge', 'Still there?');
    const back = () => (options.isMobile ? ana.page.goBack() : ana.page.keyboard.press('Escape'));
    await back();
    await ana.entry('ben').waitFor();
    await back();
    await ana.button('Open the chat').waitFor();
  });
}

test('an app themes it, translates it and draws its own messages', async (t) => {
  const { hub } = await world(t);
  const id = await hub.group('ben', 'ana', 'cy');
  await hub.say('ben', id, 'an offer', { type: 'offer', metadata: { price: 12 } });
  await hub.say('ana', id, 'Dobrze');
  await hub.call(null, 'PATCH', '/settings', { blockedWords: ['darn'] });
  const style = 'main { --tidings-accent: rgb(120, 30, 160) }';
  const ana = await embedded(t, hub.url, chat(`conversation="${id}"`), { lang: 'pl', style });
  await ana.shows('.body', 'an offer', 'Dobrze');
  const memberCount = { one: '{count} osoba', few: '{count} osoby', other: '{count} osób' };
  await set(ana, { strings: { memberCount, notSent: '{reason}', 'error.MESSAGE_REFUSED': 'Odrzucono' } });
  await ana.root.evaluate((element) => {
    element.renderMessage = ({ type, metadata }) =>
      type === 'offer' && Object.assign(document.createElement('b'), { textContent: `${metadata.price} zł` });
  });
  await ana.shows('header small, .divider:first-child, .custom b, .body', '3 osoby', 'Dzisiaj', '12 zł', 'Dobrze');
  const fill = await ana.root.locator('.own .bubble').evaluate((it) => getComputedStyle(it).backgroundColor);
  assert.equal(fill, 'rgb(120, 30, 160)');
  await ana.say('darn');
  await ana.shows('.problem', 'Odrzucono');
  await ana.root.evaluate((it) => (it.style.cssText = 'color-scheme: dark; --tidings-accent: initial'));
  await audit(ana.page, 'dark');
});

test('it takes a token, a client, a guest and a tenant, and never shows the last user’s chat', async (t) => {
  const { hub } = await world(t);
  await hub.call(null, 'PATCH', '/settings', { guestsEnabled: true });
  const ana = await embedded(t, hub.url, '<tidings-chat></tidings-chat>');
  await set(ana, { token: await tokenFor('ana') });
  await ana.open('ben');
  const client = await ana.root.evaluateHandle((it) => it.client);
  await set(ana, { token: await tokenFor('ana') });
  await ana.say('renewed');
  await ana.shows('.receipt', 'Sent');
  assert(await ana.root.evaluate((it, client) => it.client === client, client));
  await set(ana, { token: await tokenFor('cy') });
  await ana.shows('h1 bdi, .entries, .body', 'cy', 'No conversations yet.');

  const own = await ana.root.evaluateHandle(
    async (it, [url, token]) => (it.client = new (await import(`${url}/embed.js`)).TidingsClient({ url, token })),
    [hub.url, await tokenFor('ben')],
  );
  await ana.shows('.entry strong', 'ana');
  await set(ana, { client: null, token: null });
  await ana.root.evaluate((it) => it.toggleAttribute('guest'));
  await ana.shows('h1, .connection, .entries', 'Chat', 'Live', 'No conversations yet.');
  assert.equal(await own.evaluate((it) => it.getSnapshot().connection.state), 'online');
  const guestId = () => ana.root.evaluate((it) => it.client?.getSnapshot().me?.id);
  const guest = await guestId();
  await ana.page.reload();
  await ana.root.evaluate((it) => it.toggleAttribute('guest'));
  await eventually(guestId, guest);

  const run = (...words) => execFileSync(BINARY, words, { env: hub.env, encoding: 'utf8' }).trim();
  run('tenant', 'create', 'shop');
  await ana.root.evaluate((it) => it.setAttribute('tenant', 'shop'));
  await set(ana, { token: run('token', 'di', '--tenant', 'shop') });
  await ana.shows('h1, .connection', 'di', 'Live');
  const prefixed = await embedded(
    t,
    `${hub.url}/t/shop`,
    `<tidings-chat token="${run('token', 'ed', '--tenant', 'shop')}">`,
  );
  await prefixed.shows('h1, .connection', 'ed', 'Live');
});

test('an unsent message outlives a reload, and is sent once', async (t) => {
  const { hub, id } = await world(t);
  const ana = await embedded(t, hub.url, chat(`conversation="${id}"`));
  await ana.shows('.divider', 'No messages yet');
  await ana.root.evaluate((it) => it.client.goOffline());
  await ana.say('from the tunnel');
  await eventually(() => ana.page.evaluate(() => JSON.stringify(localStorage).includes('tunnel')), true);
  await ana.page.reload();
  await ana.shows('.body, .receipt', 'from the tunnel', 'Sent');
  assert.equal((await hub.list('ben', `/conversations/${id}/messages`)).length, 1);
  await ana.root.evaluate((it) => it.signOut());
  await ana.shows('.banner', 'You are signed out.');
  assert.equal(await ana.message('tunnel').isVisible(), false);
});

test('a pane without a conversation rests, and `with` begins anew after a deletion', async (t) => {
  const { hub, id } = await world(t);
  const ana = await embedded(t, hub.url, chat('with="ben"') + chat(`conversation="${id}"`));
  await ana.shows('.divider', 'No messages yet');
  await ana.field.fill('still here');
  await hub.call(null, 'DELETE', `/conversations/${id}`);
  await new Screen(ana.page).shows('.empty', 'No messages yet', 'This conversation is not available.');
  const isResting = () =>
    ana.page.evaluate(async () => {
      const first = requestAnimationFrame(() => {});
      await new Promise((resolve) => setTimeout(resolve, 300));
      return requestAnimationFrame(() => {}) === first + 1;
    });
  await eventually(isResting, true);
  await ana.field.press('Enter');
  await ana.shows('.body, .receipt', 'still here', 'Sent');
});

test('a switch written as "false" is off, and a badge follows the next sign-in', async (t) => {
  const { hub, id } = await world(t);
  await hub.say('ben', id, 'Hello');
  const badge = '<tidings-badge token-url="/chat-token"></tidings-badge>';
  const ana = await embedded(t, hub.url, badge + chat('popup="false"'));
  await ana.entry('ben').waitFor();
  assert.equal((await ana.root.boundingBox()).height, 562);
  await ana.root.evaluate((it) => it.signOut());
  await new Screen(ana.page).shows('tidings-badge .badge');
  await ana.root.evaluate((it) => it.replaceWith(it.cloneNode()));
  await new Screen(ana.page).shows('tidings-badge .badge', '1');
});
