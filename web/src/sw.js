// This service worker shows the pushes of Tidings as notifications, and opens the conversation when one is clicked.
// Serve this file from your app's origin, or load it in your own worker with `importScripts`.
// Everything is inside a function, so that no name clashes with those of your worker.

(() => {
  const worker = /** @type {any} */ (self);
  const CACHE_NAME = 'tidings';
  /** The address of the last page with the chat is cached under this key, since a worker has no `localStorage`. */
  const CHAT_PAGE_KEY = new URL('tidings-page', worker.registration.scope).href;
  /** A click allows a window to be opened for a short time only, so few tabs are asked, and each only briefly. */
  const MAX_TABS_ASKED = 3;
  const ANSWER_TIMEOUT_MS = 700;

  /** @param {{json: () => any} | null} data */
  function parsePush(data) {
    try {
      return data?.json() ?? {};
    } catch {
      return {};
    }
  }

  /** @param {{title?: string, body?: string, conversationId?: string, badge?: number}} push */
  async function showNotification({ title, body, conversationId, badge }) {
    // Even an empty push is shown, since Safari ends a subscription whose pushes show nothing.
    await worker.registration.showNotification(title || 'New message', {
      body: body ?? '',
      tag: conversationId ?? 'tidings',
      renotify: true,
      data: { tidings: true, conversationId },
    });
    if (typeof badge === 'number') await worker.navigator.setAppBadge?.(badge).catch(() => {});
  }

  /** @param {string} url */
  async function saveChatPage(url) {
    const cache = await caches.open(CACHE_NAME);
    await cache.put(CHAT_PAGE_KEY, new Response(url));
  }

  /** Returns the address of the last page that had the chat, or else the worker's scope. */
  async function loadChatPage() {
    const cache = await caches.open(CACHE_NAME);
    const saved = await cache.match(CHAT_PAGE_KEY);
    const url = new URL(saved ? await saved.text() : worker.registration.scope);
    url.hash = '';
    return url;
  }

  /**
   * Asks a tab to open a conversation, and resolves to whether it has a chat that did so.
   * @param {any} tab
   * @param {string} conversationId
   */
  const askTabToOpen = (tab, conversationId) =>
    new Promise((resolve) => {
      const { port1, port2 } = new MessageChannel();
      port1.onmessage = () => resolve(true);
      setTimeout(() => resolve(false), ANSWER_TIMEOUT_MS);
      tab.postMessage({ type: 'tidings-open', conversationId }, [port2]);
    });

  /**
   * Shows the chat in a tab that has it, or else in a new window.
   * @param {string | undefined} conversationId
   */
  async function openChat(conversationId) {
    const chatPage = await loadChatPage();
    const isOnChatPage = (/** @type {{url: string}} */ tab) => tab.url.split('#')[0] === chatPage.href;

    /** @type {any[]} */
    const tabs = await worker.clients.matchAll({ type: 'window', includeUncontrolled: true });
    const likeliestFirst = [...tabs.filter(isOnChatPage), ...tabs.filter((tab) => !isOnChatPage(tab))];
    for (const tab of likeliestFirst.slice(0, MAX_TABS_ASKED)) {
      const showsChat = conversationId ? await askTabToOpen(tab, conversationId) : isOnChatPage(tab);
      if (showsChat) return tab.focus();
    }

    if (conversationId) chatPage.hash = `tidings-conversation=${conversationId}`;
    return worker.clients.openWindow(chatPage.href);
  }

  worker.addEventListener('push', (/** @type {any} */ event) => {
    event.waitUntil(showNotification(parsePush(event.data)));
  });

  worker.addEventListener('notificationclick', (/** @type {any} */ event) => {
    const { data } = event.notification;
    if (!data?.tidings) return;
    event.notification.close();
    event.waitUntil(openChat(data.conversationId));
  });

  worker.addEventListener('message', (/** @type {any} */ event) => {
    if (event.data?.type === 'tidings-page') event.waitUntil(saveChatPage(event.data.url));
  });
})();
