// Runs the console's browser tests. They are imported into one test file, so that they all share one browser.
import './console/access.js';
import './console/overview.js';
import './console/reports.js';
import './console/users.js';
import './console/conversations.js';
import './console/settings.js';
import './console/integrations.js';
import './console/audit.js';
