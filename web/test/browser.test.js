// Runs the chat's browser tests. They are imported into one test file, so that they share one browser.
import './browser/connection.js';
import './browser/inbox.js';
import './browser/conversation.js';
import './browser/access.js';
import './browser/long-lists.js';
import './browser/content.js';
import './browser/composer.js';
import './browser/moderation.js';
import './browser/live-room.js';
import './browser/element.js';
import './browser/next-user.js';
import './browser/renewal.js';
import './browser/sign-out.js';
import './browser/react.js';
import './browser/push.js';
