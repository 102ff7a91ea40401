// Tests how the message field treats input methods, pastes and a phone's keyboard.

import assert from 'node:assert/strict';
import { PHONE, eventually, test, world } from '../support/browser.js';

const press = (screen, init) =>
  screen.field.evaluate(
    (field, init) => field.dispatchEvent(new KeyboardEvent('keydown', { bubbles: true, cancelable: true, ...init })),
    init,
  );

test('keys that belong to an input method neither send, edit nor leave', async (t) => {
  const { hub, id, enter } = await world(t);
  await hub.say('ana', id, 'earlier');
  const ana = await (await enter('ana')).open('ben');
  await ana.shows('.body', 'earlier');
  // Chrome and Firefox send the key during the composition. Safari sends it after, with the code 229.
  const marks = [
    { isComposing: true, keyCode: 13 },
    { isComposing: false, keyCode: 229 },
  ];
  for (const mark of marks) assert(await press(ana, { key: 'ArrowUp', ...mark }));
  await ana.field.fill('東京');
  for (const mark of marks) for (const key of ['Enter', 'Escape']) assert(await press(ana, { key, ...mark }), key);
  await ana.field.pressSequentially('!');
  await ana.field.press('Enter');
  await ana.shows('.body', 'earlier', '東京!');
});

test('a paste is text where text was copied, and a file where a file was', async (t) => {
  const { enter } = await world(t);
  const ana = await (await enter('ana')).open('ben');
  const staysText = (name, texts) =>
    ana.field.evaluate(
      (field, [name, texts]) => {
        const clipboardData = new DataTransfer();
        for (const [type, text] of Object.entries(texts)) clipboardData.setData(`text/${type}`, text);
        clipboardData.items.add(new File(['bytes'], name, { type: 'image/png' }));
        return field.dispatchEvent(new ClipboardEvent('paste', { clipboardData, cancelable: true }));
      },
      [name, texts],
    );
  assert(await staysText('cells.png', { plain: 'a\tb\n1\t2', html: '<table><tr><td>a' }));
  assert(await staysText('cell.png', { plain: 'https://example.com', html: '<table><tr><td>https://example.com' }));
  assert(await staysText('words.png', { plain: 'Dear Ben', rtf: '{\\rtf1 Dear Ben}' }));
  assert(!(await staysText('screen.png', {})));
  assert(!(await staysText('finder.png', { plain: 'finder.png' })));
  assert(!(await staysText('web.png', { plain: 'https://example.com/a', html: '<img src="a">' })));
  await ana.shows('.files bdi', 'screen.png', 'finder.png', 'web.png');
});

test('on a phone, Enter starts a line, Send keeps the keyboard, and Back leaves only the conversation', async (t) => {
  const { enter } = await world(t);
  const ana = await (await enter('ana', PHONE)).open('ben');
  await ana.field.tap();
  await ana.page.keyboard.type('a\nb');
  await ana.button('Send').tap();
  await ana.shows('.body', 'a\nb');
  assert.equal(await ana.root.locator('textarea:focus').inputValue(), '');

  const entries = () => ana.page.evaluate(() => window.navigation.currentEntry.index);
  assert.equal(await entries(), 1);
  await ana.page.goBack();
  await ana.open('ben');
  await ana.button('Back to the inbox').tap();
  await eventually(entries, 0);
  assert(await ana.entry('ben').isVisible());
});
