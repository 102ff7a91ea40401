// The entry point that an app loads with a script tag. It defines <tidings-chat> and <tidings-badge>, unless another
// copy of this script has defined them already.

import { TidingsBadge } from './element/badge.js';
import { TidingsChat } from './element/chat.js';

export { TidingsClient } from './session/client.js';
export { STRINGS } from './text/strings.js';
export { TidingsBadge, TidingsChat };

if (!customElements.get('tidings-chat')) {
  customElements.define('tidings-chat', TidingsChat);
  customElements.define('tidings-badge', TidingsBadge);
}
