// What a page loads to get <tidings-chat> and <tidings-badge>.

import { TidingsBadge } from './element/badge.js';
import { TidingsChat } from './element/chat.js';

export { TidingsClient } from './session/client.js';
export { STRINGS } from './text/strings.js';
export { TidingsBadge, TidingsChat };

if (!customElements.get('tidings-chat')) {
  customElements.define('tidings-chat', TidingsChat);
  customElements.define('tidings-badge', TidingsBadge);
}
