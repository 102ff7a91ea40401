// Tests the AI SDK transport and `streamReply` together, as a chat between a user and a backend on a real hub.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Chat, useChat } from '@ai-sdk/react';
import { convertToModelMessages, streamText } from 'ai';
import { MockLanguageModelV3 } from 'ai/test';
import { StrictMode, createElement as h } from 'react';
import { TidingsChatTransport, streamReply, toUIMessages } from 'tidings-client/ai';
import { createRoot, screen } from './support/dom.js';
import { SERVER_KEY } from './support/hub.js';
import { storedBodies, until, world } from './support/world.js';

const linesOf = (messages) =>
  messages.map(({ role, parts }) => `${role}: ${parts.map(({ text }) => text ?? '').join('')}`);

/** A model that says what the test tells it to. */
function puppet() {
  const calls = new TransformStream(undefined, undefined, { highWaterMark: 10 });
  const [writer, reader] = [calls.writable.getWriter(), calls.readable.getReader()];
  const start = (prompt, abortSignal) => (parts) => {
    parts.enqueue({ type: 'text-start', id: 't' });
    const aborted = new Promise((resolve) => abortSignal.addEventListener('abort', resolve));
    aborted.then(() => parts.error(abortSignal.reason));
    const say = (delta) => parts.enqueue({ type: 'text-delta', id: 't', delta });
    const end = (delta) => {
      say(delta);
      parts.enqueue({ type: 'text-end', id: 't' });
      parts.enqueue({
        type: 'finish',
        finishReason: { unified: 'stop' },
        usage: { inputTokens: {}, outputTokens: {} },
      });
      parts.close();
    };
    writer.write({ prompt, say, end, aborted });
  };
  const doStream = async ({ prompt, abortSignal }) => ({
    stream: new ReadableStream({ start: start(prompt, abortSignal) }),
  });
  return { model: new MockLanguageModelV3({ doStream }), nextCall: async () => (await reader.read()).value };
}

/** Ana's conversation with a bot, whose backends do what the manual's does. */
async function assistant(t, { backends = 1, settings } = {}) {
  const parts = await world(t, settings);
  const { id } = await parts.hub.call('ana', 'POST', '/conversations', { memberIds: ['bot'] });
  const { model, nextCall } = puppet();
  const replies = [];
  for (let count = 0; count < backends; count++) {
    const bot = await parts.join('', { token: SERVER_KEY, actAs: 'bot', url: parts.hub.url });
    bot.onEvent(({ type, message }) => {
      if (type !== 'message.new' || message.senderId === 'bot') return;
      const generate = async (abortSignal) => {
        const { items } = await bot.listMessages(message.conversationId, { before: message.seq + 1 });
        const messages = await convertToModelMessages(toUIMessages(items, message.senderId));
        return streamText({ model, messages, abortSignal }).textStream;
      };
      replies.push(streamReply(bot, message, generate, { keepAlive: 250 }));
    });
  }
  const device = async (options) => {
    const client = await parts.join('ana');
    const transport = new TidingsChatTransport({ client, conversationId: id, ...options });
    return { client, transport, chat: new Chat({ transport, messages: await transport.history() }) };
  };
  return { ...parts, id, nextCall, device, settled: () => Promise.all(replies) };
}

const says = (chat, line) =>
  until(
    { subscribe: (look) => chat['~registerMessagesCallback'](look), getSnapshot: () => chat.messages },
    (messages) => assert.equal(linesOf(messages).at(-1), line),
  );

test('an answer streams in through a dropped link, once, and the next one sees the history', async (t) => {
  const { hub, link, id, nextCall, device, settled } = await assistant(t, { backends: 2 });
  const { chat } = await device();
  const asked = chat.sendMessage({ text: 'Hello' });
  const call = await nextCall();
  call.say('Grüße ');
  await says(chat, 'assistant: Grüße ');
  assert.equal(chat.status, 'streaming');
  link.cut();
  call.end('北京');
  await asked;

  const askedAgain = chat.sendMessage({ text: 'And?' });
  const second = await nextCall();
  assert.deepEqual(
    second.prompt.map(({ role, content }) => `${role} ${content[0].text}`),
    ['user Hello', 'assistant Grüße 北京', 'user And?'],
  );
  second.end('No more');
  await Promise.all([askedAgain, settled()]);
  const lines = ['user: Hello', 'assistant: Grüße 北京', 'user: And?', 'assistant: No more'];
  assert.deepEqual([chat.status, linesOf(chat.messages)], ['ready', lines]);
  assert.deepEqual(linesOf((await device()).chat.messages), lines);
  assert.equal((await storedBodies(hub, id)).length, 4);
});

test('useChat on a second device takes up an answer in mid-stream, or one that ended as it loaded', async (t) => {
  const { nextCall, device } = await assistant(t);
  const { chat } = await device();
  const asked = chat.sendMessage({ text: 'Count' });
  const call = await nextCall();
  call.say('one ');
  await says(chat, 'assistant: one ');

  const [second, late, { element, reads }] = [await device(), await device(), screen()];
  const options = { transport: second.transport, messages: second.chat.messages, resume: true };
  function App() {
    const { messages, status } = useChat(options);
    return `${linesOf(messages)} (${status})`;
  }
  const root = createRoot(element);
  t.after(() => root.unmount());
  root.render(h(StrictMode, null, h(App)));
  call.say('two ');
  await reads('user: Count,assistant: one two  (streaming)');
  call.end('three');
  await reads('user: Count,assistant: one two three (ready)');
  await Promise.all([asked, late.chat.resumeStream()]);
  assert.deepEqual(linesOf(late.chat.messages), ['user: Count', 'assistant: one two three']);
  assert.equal(await (await device()).transport.reconnectToStream({ chatId: 'any' }), null);
});

test('stopping ends the stored answer and the model, unless the app has said otherwise', async (t) => {
  const { hub, id, nextCall, device, settled } = await assistant(t);
  for (const stopOnAbort of [true, false]) {
    const { chat, transport } = await device({ stopOnAbort });
    const asked = chat.sendMessage({ text: 'Go on' });
    const call = await nextCall();
    call.say('Well');
    await says(chat, 'assistant: Well');
    await Promise.all([chat.stop(), asked]);
    if (!stopOnAbort) {
      const other = (await device()).chat;
      other.resumeStream();
      call.say(', more');
      await says(other, 'assistant: Well, more');
      await transport.stop();
    }
    await call.aborted;
    await settled();
  }
  assert.deepEqual(await storedBodies(hub, id), ['Go on', 'Well', 'Go on', 'Well, more']);
});

test('an answer that is stopped before it begins is stopped when it does', async (t) => {
  const { hub, id, device } = await assistant(t, { backends: 0 });
  const { chat, client } = await device();
  await client.openTimeline(id);
  chat.sendMessage({ text: 'Never mind' });
  await until(client, ({ timelines }) => timelines.get(id).messages.length === 1);
  await chat.stop();
  await hub.say('bot', id, 'Late', { streaming: true });
  await until(client, ({ timelines }) => timelines.get(id).messages[1].streaming === false);
});

test('a model that thinks for longer than the stream timeout still answers', async (t) => {
  const { nextCall, device } = await assistant(t, { settings: { TIDINGS_STREAM_TIMEOUT: '3s' } });
  const { chat } = await device();
  const asked = chat.sendMessage({ text: 'Think' });
  const call = await nextCall();
  await sleep(5000);
  call.end('42');
  await asked;
  assert.equal(linesOf(chat.messages)[1], 'assistant: 42');
});

test('a refusal and a missing reply are errors of the chat, and a whole reply to a file is an answer', async (t) => {
  const { hub, id, device } = await assistant(t, { backends: 0 });
  const { chat, client } = await device({ replyTimeout: 100 });
  await chat.sendMessage({ text: ' ' });
  assert.deepEqual([chat.error.code, client.getSnapshot().pending.size], ['INVALID_REQUEST', 0]);
  await chat.sendMessage({ text: 'Anyone?' });
  assert.equal(chat.error.code, 'NO_REPLY');

  const patient = (await device({ assistantId: 'bot' })).chat;
  const files = [{ type: 'file', mediaType: 'text/plain', filename: 'menu.txt', url: 'data:text/plain,soup' }];
  const asked = patient.sendMessage({ text: 'Read this', files });
  const { conversations } = await until(client, (now) => now.conversations[0].lastSeq === 2);
  assert.equal(await (await fetch(conversations[0].lastMessage.attachments[0].url)).text(), 'soup');
  const [first] = await hub.list('ana', `/conversations/${id}/messages?after=0`);
  await hub.say(null, id, 'A notice');
  await hub.say('bot', id, 'To the first', { replyTo: first.id });
  await hub.say('bot', id, 'Soup');
  await asked;
  assert.equal(linesOf(patient.messages).at(-1), 'assistant: Soup');
});
