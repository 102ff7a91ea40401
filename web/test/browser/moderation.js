// Tests reports, pins, public groups, and what the chat shows when the user may not do something.

import assert from 'node:assert/strict';
import { audit, eventually, many, test, world } from '../support/browser.js';

const create = async (hub, fields) =>
  (await hub.call(null, 'POST', '/conversations', { type: 'group', memberIds: ['ben', 'ana'], ...fields })).id;

test('a message and a person are reported', async (t) => {
  const { hub, id, enter } = await world(t);
  await hub.say('ben', id, 'buy my coins');
  const ana = await (await enter('ana')).open('ben');
  await ana.act('coins', 'Report');
  await ana.dialog.getByLabel('Reason').fill('spam');
  await audit(ana.page, 'report');
  await ana.confirm('Report');
  await ana.shows('.toast', 'Thank you. The moderators have your report.');
  await ana.choose('Report');
  await ana.dialog.getByLabel('Reason').fill('a bot');
  await ana.confirm('Report');
  const reports = async () =>
    (await hub.list(null, '/reports')).map(({ userId, body, reason }) => [userId, body, reason]);
  await eventually(reports, [
    ['ben', null, 'a bot'],
    ['ben', 'buy my coins', 'spam'],
  ]);
});

test('pins show wherever they lie, follow edits and deletes, and lead to their message', async (t) => {
  const { hub, id, enter } = await world(t);
  const old = await hub.say('ana', id, 'the address');
  await hub.call('ben', 'PUT', `/messages/${old.id}/pin`);
  await many(60, (index) => hub.say('ana', id, `note ${index}`));
  await hub.say('ben', id, 'the time');
  const ana = await (await enter('ana')).open('ben');
  await ana.shows('.pins .line', 'Pinned message', 'the address');
  await ana.act('the time', 'Pin');
  await ana.shows('.pins .line', '2 pinned messages', 'the time');
  await ana.root.locator('.pins').click();
  await audit(ana.page, 'pins');
  await ana.dialog.getByRole('button', { name: 'the address' }).click();
  await ana.shows('.found .body', 'the address');
  await ana.act('the address', 'Unpin');
  const { lastMessage } = await hub.call('ben', 'GET', `/conversations/${id}`);
  await hub.call('ben', 'PATCH', `/messages/${lastMessage.id}`, { body: 'noon' });
  await ana.shows('.pins .line', 'Pinned message', 'noon');
  await hub.call('ben', 'DELETE', `/messages/${lastMessage.id}`);
  await ana.shows('.pins');
});

test('public groups are found and joined', async (t) => {
  const { hub, enter } = await world(t);
  await hub.say('ben', await create(hub, { title: 'Tea', visibility: 'public', memberIds: ['ben'] }), 'welcome');
  await create(hub, { title: 'Coffee', visibility: 'public' });
  const ana = await enter('ana');
  await ana.choose('Public groups', 'Account');
  await ana.shows('dialog li :is(bdi, button)', 'Coffee', 'Open', 'Tea', 'Join');
  await audit(ana.page, 'public-groups');
  await ana.dialog.getByLabel('Search').fill('tea');
  await ana.shows('dialog li bdi', 'Tea');
  await ana.confirm('Join');
  await ana.shows('h2, .body', 'Tea', 'welcome');
});

test('the composer says why one cannot write, for as long as that holds', async (t) => {
  const { hub, enter } = await world(t);
  const id = await create(hub, { title: 'News', posting: 'admins' });
  await hub.say('ben', id, 'hear this');
  const ana = await (await enter('ana', { prepare: (page) => page.clock.install() })).open('News');
  const offered = () =>
    ana
      .message('hear this')
      .locator('.actions button')
      .evaluateAll((all) => all.map((it) => it.title));
  await ana.shows('.read-only', 'Only admins can post here.');
  await eventually(offered, ['React', 'Report']);

  await hub.call('ben', 'PATCH', `/conversations/${id}`, { posting: 'everyone', slowModeSeconds: 60 });
  await ana.say('one');
  await ana.root.getByText(/Slow mode is on. You can send again in \d+ seconds/).waitFor();
  await ana.say('two');
  await ana.shows('.message:not(.pending) .body', 'hear this', 'one');
  assert.equal(await ana.field.inputValue(), 'two');
  await ana.page.clock.fastForward(60_000);
  await ana.shows('.wait', '');
  assert(await ana.button('Send').isEnabled());

  const ben = await (await enter('ben')).open('News');
  await ben.choose('Members');
  await ben.button('Options', ben.dialog).click();
  await ben.pick('Silence for an hour');
  await ben.shows('dialog li small', 'owner', 'silenced');
  await audit(ben.page, 'members');
  await ana.root.getByText('You cannot write here until').waitFor();
  await eventually(offered, ['Report']);
  await ana.page.clock.fastForward(3_600_000);
  await ana.field.waitFor();
});

test('a locked group offers its owner nothing that the lock forbids', async (t) => {
  const { hub, enter } = await world(t);
  await create(hub, { title: 'Order', locked: true });
  const ben = await (await enter('ben')).open('Order');
  await ben.button('Conversation options').click();
  await ben.shows('[role=menuitem]', 'Pin', 'Mute', 'Archive', 'Members', 'Leave');
  await ben.pick('Members');
  await ben.shows('dialog :is(li bdi, .link, .button)', 'ben', 'ana', 'Close');
});

test('a refused message or edit keeps its text, its file and its reply', async (t) => {
  const { hub, id, enter } = await world(t);
  await hub.call(null, 'PATCH', '/settings', { blockedWords: ['darn'] });
  await hub.say('ben', id, 'Well?');
  const ana = await (await enter('ana')).open('ben');
  await ana.act('Well?', 'Reply');
  await ana.root
    .locator('[type=file]')
    .setInputFiles({ name: 'a.txt', mimeType: 'text/plain', buffer: Buffer.from('a') });
  await ana.root.getByLabel('Uploaded').waitFor();
  await ana.say('darn it');
  await ana.root.locator('.problem', { hasText: 'not allowed' }).waitFor();
  await ana.shows('.body, .context strong, .files bdi', 'Well?', 'Replying to ben', 'a.txt');
  assert.equal(await ana.field.inputValue(), 'darn it');
  await audit(ana.page, 'refused');
  await ana.say('mend it');
  await ana.shows(
    '.own:not(.pending) :is(.quote > bdi, .attachment bdi, .body), .problem',
    'Well?',
    'a.txt',
    'mend it',
    '',
  );
  await ana.act('mend it', 'Edit');
  await ana.say('darn again');
  await ana.root.locator('.problem', { hasText: 'not allowed' }).waitFor();
  assert.equal(await ana.field.inputValue(), 'darn again');
});
