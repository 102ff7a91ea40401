// Tests working through users' reports in the console, by mouse and by keyboard.

import assert from 'node:assert/strict';
import { eventually, many, test } from '../support/browser.js';
import { MARKUP, world } from './support.js';

/** Ana reports a message of Ben's, which has three on each side. */
async function reported(t) {
  const setting = await world(t);
  const { hub, id } = setting;
  for (const body of ['Hello', 'Is the bike still there?', 'I can pay tomorrow.']) await hub.say('ana', id, body);
  const message = await hub.say('ben', id, `Pay now, or else ${MARKUP}`);
  for (const body of ['What?', 'Leave me alone.', 'Bye']) await hub.say('ana', id, body);
  await hub.call('ana', 'POST', '/reports', { messageId: message.id, reason: 'He threatens me' });
  return { ...setting, message };
}

test('a report shows the text among its neighbours, and the mouse deletes and bans', async (t) => {
  const { backend, message, enter } = await reported(t);
  await backend('PATCH', `/messages/${message.id}`, { body: 'Have a nice day' });
  const desk = await enter('reports');
  await desk.shows('blockquote', message.body);
  const around = ['Is the bike still there?', 'I can pay tomorrow.', 'Have a nice day', 'What?', 'Leave me alone.'];
  await desk.shows('.message-row .text', ...around);
  await desk.shows('.marked .person', 'Ben Okafor ben');
  await desk.inspect('reports');

  await desk.press('Delete');
  await desk.inspect('delete');
  await desk.agree('Delete');
  await desk.shows('.marked .muted, .report .tag', 'Resolved', 'Deleted');
  await desk.shows('.report kbd', 's', 'b', 'o');
  await desk.press('Ban');
  await desk.fill({ Reason: 'Threats' }, desk.dialog);
  await desk.agree('Ban');
  const { reason, until } = await backend('GET', '/users/ben/ban');
  assert.deepEqual([reason, until], ['Threats', null]);

  await desk.press('Refresh');
  await desk.sees('No reports here.');
  await desk.press('Resolved');
  await desk.follow('Open in conversation');
  await desk.shows('.transcript .marked .muted', 'Deleted');
});

test('the keyboard alone dismisses, reopens and silences', async (t) => {
  const { hub, id, enter } = await reported(t);
  await hub.call('ben', 'POST', '/reports', { userId: 'ana', reason: 'Rude' });
  const desk = await enter('reports');
  const { keyboard } = desk.page;
  const states = (...names) => desk.shows('.report h2 + .tag', ...names);
  await states('Open', 'Open');
  await keyboard.type('jx');
  await states('Dismissed', 'Open');
  await keyboard.type('o');
  await states('Open', 'Open');
  await keyboard.type('js');
  // In a dialog, a letter decides nothing.
  await keyboard.type('x');
  for (const key of ['Tab', 'Tab', 'Enter']) await keyboard.press(key);
  await states('Open', 'Resolved');
  await assert.rejects(hub.say('ben', id, 'Hey'), { code: 'SILENCED' });
  await desk.dialog.waitFor({ state: 'detached' });
  await keyboard.type('kr');
  await states('Resolved', 'Resolved');
});

test('deciding reports skips none on the next page', async (t) => {
  const { hub, id, enter } = await world(t);
  await many(12, async (index) => {
    const message = await hub.say('ben', id, `Spam ${index}`);
    await hub.call('ana', 'POST', '/reports', { messageId: message.id, reason: 'Spam' });
  });
  const desk = await enter('reports');
  await desk.press('Dismiss', desk.root.locator('.report').first());
  await desk.button('Reopen').waitFor();
  await desk.press('Show more');
  await eventually(async () => new Set(await desk.root.locator('blockquote').allTextContents()).size, 12);
});

test('a report outlasts its conversation and its reporter', async (t) => {
  const { backend, hub, id, enter } = await reported(t);
  await hub.call('ana', 'POST', '/reports', { userId: 'ben', reason: 'Again' });
  await backend('DELETE', `/conversations/${id}`);
  await backend('DELETE', '/users/ana');
  const desk = await enter('reports');
  await desk.sees('An erased user');
  await desk.sees('The conversation has been deleted.');
  await desk.shows('.report:last-child kbd', 'b', 'r', 'x');
});

test('a report says what has become of its sender', async (t) => {
  const { backend, hub, id, enter } = await reported(t);
  await backend('POST', `/conversations/${id}/members`, { memberIds: ['cy'] });
  for (const sender of ['cy', null]) {
    const message = await hub.say(sender, id, 'Buy now');
    await hub.call('ana', 'POST', '/reports', { messageId: message.id, reason: 'Spam' });
  }
  await backend('DELETE', '/users/cy');
  await backend('DELETE', `/conversations/${id}/members/ben`);
  const desk = await enter('reports');
  await desk.shows('.report h2', 'The backend', 'cy', 'Ben Okafor ben');
  await desk.sees('its copy has been erased', desk.root.locator('.report').nth(1));
  await desk.press('Silence', desk.root.locator('.report').last());
  await desk.confirm('Silence');
  await desk.sees('They are no longer in this conversation.', desk.dialog);
});

test('a very long message leaves a report’s buttons in sight', async (t) => {
  const { hub, id, enter } = await world(t);
  const message = await hub.say('ben', id, 'Spam\n'.repeat(3000));
  await hub.call('ana', 'POST', '/reports', { messageId: message.id, reason: 'Spam' });
  const desk = await enter('reports');
  await desk.shows('blockquote, .marked .text', message.body, message.body);
  assert.equal(await desk.page.evaluate(() => document.documentElement.scrollHeight - innerHeight), 0);
  await desk.inspect('long-report');
});

test('a reason that is typed before the ban’s dialog opens decides nothing', async (t) => {
  const { backend, enter } = await reported(t);
  const desk = await enter('reports');
  await desk.shows('.report h2 + .tag', 'Open');
  let held;
  await desk.page.route('**/users/ben/ban', (route) => void (held = route), { times: 1 });
  await desk.page.keyboard.type('jbrude');
  await eventually(() => Boolean(held), true);
  await held.continue();
  await desk.sees('Reason', desk.dialog);
  assert.equal(await desk.page.locator('dialog').count(), 1);
  assert.equal((await backend('GET', '/reports')).items[0].state, 'open');
});

test('after a delete, the next key acts on the same report', async (t) => {
  const { enter } = await reported(t);
  const desk = await enter('reports');
  await desk.press('Delete');
  await desk.agree('Delete');
  await desk.dialog.waitFor({ state: 'detached' });
  await desk.page.keyboard.type('o');
  await desk.shows('.report h2 + .tag', 'Open');
});
