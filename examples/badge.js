import { TidingsClient } from 'tidings-client';

/**
 * @param {HTMLElement} badge
 * @param {string} url The hub's address.
 * @param {string} tokenUrl Your route that answers with `chatToken(user)`.
 */
export function showBadge(badge, url, tokenUrl) {
  const client = new TidingsClient({
    url,
    async token() {
      const response = await fetch(tokenUrl);
      if (!response.ok) throw new Error(`no token: ${response.status}`);
      return response.text();
    },
  });
  client.subscribe(({ unread }) => {
    badge.textContent = String(unread.total);
    badge.hidden = unread.total === 0;
  });
  return client;
}
