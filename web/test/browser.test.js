// One test file, so that all of these share one browser.
import './browser/connection.js';
import './browser/inbox.js';
import './browser/thread.js';
import './browser/access.js';
