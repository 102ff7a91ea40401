// Tests the element in a busy conversation: as a member who reads along, and as a viewer of an open group.

import assert from 'node:assert/strict';
import { PHONE, audit, eventually, many, test, world } from '../support/browser.js';
import { embedded } from '../support/host.js';

const HEADER_NOTE = '.conversation header small';

/** Ben has an open group, in which he has written once. `show` opens it in an app where Ana is signed in. */
async function room(t) {
  const setup = await world(t);
  const { hub, link } = setup;
  const id = await hub.openGroup('ben');
  const patch = (json) => hub.call(null, 'PATCH', `/conversations/${id}`, json);
  await patch({ title: 'The final' });
  await hub.call(null, 'PUT', '/users/ben', { displayName: 'Ben Okafor' });
  const welcome = await hub.say('ben', id, 'Welcome');
  const show = async (credentials = 'token-url="/chat-token"', options = {}) => {
    const markup = `<tidings-chat ${credentials} conversation="${id}"></tidings-chat>`;
    const screen = await embedded(t, link.url, markup, options);
    await screen.root.locator('.message').first().waitFor();
    return screen;
  };
  return { ...setup, id, patch, welcome, show };
}

/** Makes the page's one-second timers wait for ever, so that only what does not wait for the pause is written. */
function stopPauses() {
  const { setTimeout } = window;
  window.setTimeout = (run, delay, ...rest) => (delay === 1000 ? 0 : setTimeout(run, delay, ...rest));
}

test('the read marker is written at most once a second, and ends at the last message', async (t) => {
  const { hub, id, enter } = await world(t);
  const ana = await (await enter('ana')).open('ben');
  let writes = 0;
  ana.page.on('request', (call) => (writes += call.url().endsWith('/read') ? 1 : 0));
  const startedAt = Date.now();
  for (let seq = 1; seq <= 20; seq++) {
    await hub.say('ben', id, `note ${seq}.`);
    await ana.message(`note ${seq}.`).waitFor();
  }
  await eventually(async () => (await hub.call('ana', 'GET', `/conversations/${id}`)).me.readSeq, 20);
  const seconds = (Date.now() - startedAt) / 1000;
  t.diagnostic(`${writes} writes in ${seconds} s`);
  assert(writes <= seconds + 1, `${writes} writes in ${seconds} s`);
});

const DEPARTURES = {
  'the page is left': (screen) => screen.page.goto('about:blank'),
  'the tab is closed': (screen) => screen.page.close({ runBeforeUnload: true }),
  'the element is removed': (screen) => screen.root.evaluate((it) => it.remove()),
  'it gets another conversation': (screen) => screen.root.evaluate((it) => it.setAttribute('with', 'cy')),
  'the user signs out': (screen) => screen.root.evaluate((it) => it.signOut()),
};
for (const [name, depart] of Object.entries(DEPARTURES)) {
  test(`a read marker that waits is written when ${name}`, async (t) => {
    const { hub, id } = await world(t);
    const readSeq = async () => (await hub.call('ana', 'GET', `/conversations/${id}`)).me.readSeq;
    await hub.say('ben', id, 'first');
    const prepare = (page) => page.addInitScript(stopPauses);
    const markup = '<tidings-chat token-url="/chat-token" with="ben"></tidings-chat>';
    const ana = await embedded(t, hub.url, markup, { prepare });
    await eventually(readSeq, 1);
    await hub.say('ben', id, 'second');
    await ana.message('second').waitFor();
    await ana.frames();
    assert.equal(await readSeq(), 1);
    await depart(ana);
    await eventually(readSeq, 2);
  });
}

test('a viewer sees the count, writes, reacts, joins and leaves', async (t) => {
  const { hub, id, patch, show } = await room(t);
  const ana = await show();
  await ana.shows(HEADER_NOTE, '1 watching · 1 member');
  await ana.shows('.sender', 'Ben Okafor');
  await ana.say('Hello from the stands');
  await ana.shows('.message:not(.pending) .body', 'Welcome', 'Hello from the stands');
  await ana.act('Welcome', 'React');
  await ana.pick('🎉');
  await ana.shows('.reactions [aria-pressed=true]', '🎉1');
  await audit(ana.page, 'viewer');
  assert.deepEqual((await hub.list('ana', '/conversations')).filter((it) => it.id === id), []);

  await patch({ locked: true, posting: 'admins' });
  await ana.shows('.read-only', 'Only admins can post here.');
  assert.deepEqual([await ana.button('Join').isVisible(), await ana.field.isVisible()], [false, false]);
  await patch({ locked: false, posting: 'everyone' });
  await ana.button('Join').click();
  await ana.shows(HEADER_NOTE, '1 watching · 2 members');
  await ana.choose('Leave');
  await ana.confirm('Leave');
  await ana.button('Join').waitFor();
  await hub.say('ben', id, 'Still there?');
  await ana.shows('.body', 'Welcome', 'Hello from the stands', 'Still there?');

  await hub.call(null, 'DELETE', `/conversations/${id}/members/ana`);
  await ana.shows('.empty, .message', 'A moderator has removed you from this conversation.');
  assert.equal(await ana.field.isVisible(), false);
  await audit(ana.page, 'viewer-removed');
});

test('a guest only reads, and is told when the group closes to viewers', async (t) => {
  const { hub, patch, show } = await room(t);
  await hub.call(null, 'PATCH', '/settings', { guestsEnabled: true });
  const guest = await show('guest', PHONE);
  await guest.shows('.read-only', 'Sign in to write here.');
  await guest.shows('.actions button, .bar button:visible');
  assert.equal(await guest.field.isVisible(), false);
  await audit(guest.page, 'viewer-guest');
  await patch({ visibility: 'private' });
  await guest.shows('.empty, .message', 'This conversation is no longer open to viewers.');
});

test('a deleted message leaves the pins and the quotes of a viewer who has missed the event', async (t) => {
  const { hub, id, welcome, show } = await room(t);
  await hub.call(null, 'PUT', `/messages/${welcome.id}/pin`);
  await many(60, () => hub.say('ben', id, 'chatter'));
  await hub.say('ben', id, 'As I said', { replyTo: welcome.id });
  const ana = await show();
  await ana.shows('.pins bdi, .quote > bdi', 'Welcome', 'Welcome');
  await ana.root.evaluate((it) => it.client.goOffline());
  await hub.call(null, 'DELETE', `/messages/${welcome.id}`);
  await ana.root.evaluate((it) => it.client.goOnline());
  await ana.shows('.pins bdi, .quote > bdi', 'Message deleted');
});

test('a busy room keeps few rows, and holds still while the viewer has scrolled back', async (t) => {
  const { hub, id, show } = await room(t);
  const ana = await show();
  const rows = ana.root.locator('.message');
  const chatter = (count) => many(count, (index) => hub.say(`fan${index % 7}`, id, `Goal ${index}!`));
  const lastSeq = async () => Number(await rows.last().getAttribute('data-seq'));
  await chatter(249);
  await eventually(lastSeq, 250);
  assert.deepEqual([await rows.count(), await ana.isInView(rows.last())], [200, true]);

  await ana.scrollTo(0.3);
  await ana.button('Go to the latest message').waitFor();
  const reading = ana.root.locator('.message[data-seq="112"]');
  const { y } = await reading.boundingBox();
  await chatter(250);
  await eventually(lastSeq, 450);
  await ana.frames();
  assert.deepEqual([await rows.count(), (await reading.boundingBox()).y], [400, y]);
  await audit(ana.page, 'viewer-scrolled-back');

  await ana.button('Go to the latest message').click();
  await eventually(lastSeq, 500);
  await hub.say('ben', id, 'Full time');
  await eventually(() => ana.isInView(ana.message('Full time')), true);
});

test('an open group is viewed from the public groups, and only while it is on the screen', async (t) => {
  const { enter } = await room(t);
  const ana = await enter('ana');
  const viewed = () => ana.root.locator('tidings-chat').evaluate((it) => it.client.getSnapshot().viewing.size);
  await ana.choose('Public groups', 'Account');
  await ana.confirm('View');
  await ana.shows('.body', 'Welcome');
  await ana.shows('.entry strong', 'Ben Okafor');
  assert.equal(await viewed(), 1);
  await audit(ana.page, 'viewer-with-inbox');
  await ana.open('Ben Okafor');
  await eventually(viewed, 0);
});
