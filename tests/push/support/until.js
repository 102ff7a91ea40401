// Lets a push test wait for something that no event announces.

import { setTimeout as sleep } from 'node:timers/promises';

const PATIENCE = 30_000;

/** Waits until `look` gives something truthy, and gives that. */
export async function until(look, what = String(look), patience = PATIENCE) {
  const deadline = Date.now() + patience;
  for (let pause = 10; Date.now() < deadline; pause = Math.min(2 * pause, 100)) {
    const found = await look();
    if (found) return found;
    await sleep(pause);
  }
  throw new Error(`waited in vain for ${what}`);
}
