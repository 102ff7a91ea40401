// Starts `tidings demo` for a test.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { BINARY } from '../../../clients/js/test/support/hub.js';

/** Runs `tidings demo` with `home` as both its working and its temporary folder. */
export async function startDemo(t, settings = {}) {
  const home = mkdtempSync(join(tmpdir(), 'tidings-web-'));
  const env = { TMPDIR: home, TIDINGS_LISTEN: '127.0.0.1:0', ...settings };
  const child = spawn(BINARY, ['demo'], { env, cwd: home, stdio: ['ignore', 'pipe', 'inherit'] });
  const stop = async (signal) => child.kill(signal) && (await once(child, 'exit'))[0];
  t.after(async () => {
    await stop('SIGKILL');
    rmSync(home, { recursive: true });
  });
  for await (const line of createInterface(child.stdout)) {
    const [address, url, tokens] = line.match(/(http:\S+)\/#demo=(\S+)/) ?? [];
    if (address) return { address, url, tokens: tokens.split(','), home, stop };
  }
  throw new Error('the demo printed no address');
}
