// Declares push tests so that each runs on both databases, on a shared node or on an installation of its own.

import assert from 'node:assert/strict';
import { after, before, describe, it } from 'node:test';
import { postgres, sqlite } from './databases.js';
import { Installation } from './installation.js';
import { Tenant } from './tenant.js';

const AT_ONCE = { concurrency: 8 };

function onBothDatabases(title, define) {
  describe(title, AT_ONCE, () => {
    for (const database of [sqlite, postgres]) describe(database.name, AT_ONCE, () => define(database));
  });
}

/** Runs a test without a delay. It also fails if a stand-in got a malformed request. */
async function runTest(t, hub, body) {
  let faults;
  try {
    await hub.set({ pushDelaySeconds: 0 });
    await body(hub, t);
  } catch (error) {
    t.diagnostic(`The hub's log ends: ${hub.site.log.slice(-2000)}`);
    throw error;
  } finally {
    faults = hub.close();
    faults.slice(0, 3).forEach((fault) => t.diagnostic(fault));
  }
  assert.deepEqual(faults, []);
}

/** `define` gets a `test` that runs on both databases, as a new tenant of a node that all its tests share. */
export function onSharedNode(title, define) {
  onBothDatabases(title, (database) => {
    let site;
    before(async () => {
      site = await Installation.create(database);
      await site.launch();
    });
    after(() => site?.remove());
    define((name, body) => it(name, async (t) => runTest(t, await Tenant.create(site), body)));
  });
}

/** The same for tests that need an installation to themselves. `define` also gets the database. */
export function onOwnNode(title, define, env) {
  onBothDatabases(title, (database) => {
    const test = (name, body) =>
      it(name, async (t) => {
        const site = await Installation.create(database);
        t.after(() => site.remove());
        Object.assign(site.env, env);
        await site.launch();
        await runTest(t, new Tenant(site), body);
      });
    define(test, database);
  });
}
