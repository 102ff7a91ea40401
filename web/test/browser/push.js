// Tests push notifications.
// No push service is involved: the subscription is a stand-in, and pushes come through the browser's debugger.

import assert from 'node:assert/strict';
import { createECDH, randomBytes } from 'node:crypto';
import { eventually, test, world } from '../support/browser.js';
import { embedded } from '../support/host.js';

/** No push falls due during a test, so the hub calls no address. */
async function quietWorld(t) {
  const parts = await world(t, { TIDINGS_PUSH_ALLOW_PRIVATE: 'true' });
  const keys = {
    p256dh: createECDH('prime256v1').generateKeys('base64url'),
    auth: randomBytes(16).toString('base64url'),
  };
  const prepare = (page) => page.context().addInitScript(standIn, { endpoint: `${parts.link.url}/push`, keys });
  const devices = async () => (await parts.hub.list('ana', '/devices')).map(({ provider }) => provider);
  return { ...parts, devices, options: { permissions: ['notifications'], prepare } };
}

function standIn(json) {
  const current = () =>
    localStorage.subscribed && {
      toJSON: () => json,
      options: { applicationServerKey: Uint8Array.from(JSON.parse(localStorage.subscribed)).buffer },
      unsubscribe: async () => delete localStorage.subscribed,
    };
  PushManager.prototype.getSubscription = async () => current() ?? null;
  PushManager.prototype.subscribe = async ({ applicationServerKey }) => {
    localStorage.subscribed = JSON.stringify([...applicationServerKey]);
    return current();
  };
}

async function turnOn(screen) {
  await screen.root.getByRole('switch', { name: 'Notify me' }).click();
  await screen.root.getByRole('switch', { checked: true }).waitFor();
}

test('“Notify me” registers the browser, and turning it off or signing out removes it', async (t) => {
  const { enter, devices, options } = await quietWorld(t);
  const ana = await enter('ana', options);
  await turnOn(ana);
  assert.deepEqual(await devices(), ['webpush']);
  await ana.page.reload();
  await ana.root.getByRole('switch', { checked: true }).click();
  await ana.root.getByRole('switch', { checked: false }).waitFor();
  await eventually(devices, []);
  await turnOn(ana);
  await ana.choose('Sign out', 'Account');
  await ana.root.getByLabel('Token').waitFor();
  assert.deepEqual([await devices(), await ana.page.evaluate(() => localStorage.subscribed)], [[], undefined]);
});

for (const [state, disturb, devicesLeft] of [
  ['was just removed', (ana) => ana.page.evaluate(() => window.chat.remove()), []],
  ['gets no answer from the hub', (ana) => ana.page.route('**/v1/devices', () => {}), ['webpush']],
]) {
  test(`signing out ends the subscription on an element that ${state}`, async (t) => {
    const { hub, devices, options } = await quietWorld(t);
    const markup = '<tidings-chat token-url="/chat-token" service-worker="/sw.js"></tidings-chat>';
    const ana = await embedded(t, hub.url, markup, options);
    await turnOn(ana);
    await ana.root.evaluate((it) => void (window.chat = it));
    await disturb(ana);
    const stored = await ana.page.evaluate(() => window.chat.signOut().then(() => Object.keys(localStorage)));
    assert.deepEqual([stored, await devices()], [[], devicesLeft]);
  });
}

test('signing out undoes a “Notify me” whose answer has not come', async (t) => {
  const { hub, options } = await quietWorld(t);
  const markup = '<tidings-chat token-url="/chat-token" service-worker="/sw.js"></tidings-chat>';
  const ana = await embedded(t, hub.url, markup, options);
  await ana.page.route('**/v1/devices', () => {});
  await Promise.all([ana.page.waitForRequest('**/v1/devices'), ana.root.getByRole('switch').click()]);
  assert.deepEqual(await ana.root.evaluate((it) => it.signOut().then(() => Object.keys(localStorage))), []);
});

test('a renewal that is under way does not undo turning notifications off', async (t) => {
  const { enter, devices, options } = await quietWorld(t);
  const ana = await enter('ana', options);
  await turnOn(ana);
  let hold;
  const renewal = new Promise((resolve) => (hold = resolve));
  await ana.page.route('**/push/key', hold);
  await ana.page.reload();
  const route = await renewal;
  await ana.root.getByRole('switch', { checked: true }).click();
  await ana.frames();
  await Promise.all([ana.page.waitForResponse('**/v1/devices/*'), route.continue()]);
  await ana.root.getByRole('switch', { checked: false }).waitFor();
  assert.deepEqual(await devices(), []);
});

test('each push shows, one for a conversation, and a click opens that conversation', async (t) => {
  const { hub, id, devices, options } = await quietWorld(t);
  const markup = '<tidings-chat token-url="/chat-token" service-worker="/sw.js" popup></tidings-chat>';
  const ana = await embedded(t, hub.url, markup, options);
  const [context, { origin }] = [ana.page.context(), new URL(ana.page.url())];
  const debug = await context.newCDPSession(ana.page);
  const registered = new Promise((resolve) => {
    debug.on('ServiceWorker.workerRegistrationUpdated', ({ registrations: [first] }) => first && resolve(first));
  });
  await debug.send('ServiceWorker.enable');
  await ana.root.locator('.launcher').click();
  await turnOn(ana);
  await ana.button('Close').click();
  const [{ registrationId }, [worker]] = [await registered, context.serviceWorkers()];
  // The worker notes each push that it has finished with, since listing notifications disturbs one that is on its way.
  await worker.evaluate(() => {
    const show = self.registration.showNotification.bind(self.registration);
    self.shown = 0;
    self.registration.showNotification = (...given) => show(...given).then(() => self.shown++);
    navigator.setAppBadge = async (count) => (self.badge = count);
    self.clients.openWindow = async (url) => (self.opened = url);
  });
  const pushes = [
    'not JSON',
    ...['one', 'two'].map((body) => JSON.stringify({ title: 'Ben', body, conversationId: id, badge: 2 })),
  ];
  for (const [index, data] of pushes.entries()) {
    await debug.send('ServiceWorker.deliverPushMessage', { origin, registrationId, data });
    await eventually(() => worker.evaluate(() => self.shown), index + 1);
  }
  const shown = () =>
    worker.evaluate(async () =>
      (await self.registration.getNotifications()).map((it) => `${it.title}: ${it.body}`).sort(),
    );
  await eventually(shown, ['Ben: two', 'New message: ']);
  assert.equal(await worker.evaluate(() => self.badge), 2);

  const click = () =>
    worker.evaluate(async (conversationId) => {
      let done;
      // Only a real click may move the focus.
      self.WindowClient.prototype.focus = async () => (self.focused = true);
      const notification = { data: { tidings: true, conversationId }, close() {} };
      self.dispatchEvent(
        Object.assign(new Event('notificationclick'), { notification, waitUntil: (it) => (done = it) }),
      );
      await done;
      return self.opened ?? self.focused;
    }, id);
  assert.equal(await click(), true);
  await ana.root.getByRole('heading', { name: 'ben' }).waitFor();
  await ana.page.goto('about:blank');
  const address = await click();
  assert.equal(address, `${origin}/orders#tidings-conversation=${id}`);
  await ana.page.goto(address);
  await ana.root.getByRole('heading', { name: 'ben' }).waitFor();
  assert.equal(ana.page.url(), `${origin}/orders`);

  await ana.root.evaluate((it) => (it.removeAttribute('service-worker'), it.signOut()));
  assert.deepEqual([await devices(), await shown()], [[], []]);
});
