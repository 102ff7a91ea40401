// Finds, installs and builds what the comparison runs.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const PEERS = fileURLToPath(new URL('..', import.meta.url));

/** Debian's package for each program. @type {Record<string, string>} */
const PACKAGES = {
  taskset: 'util-linux',
  initdb: 'postgresql',
  postgres: 'postgresql',
  psql: 'postgresql',
  'redis-server': 'redis-server',
  'nats-server': 'nats-server',
};

/** @param {string} name */
export function findProgram(name) {
  const debian = '/usr/lib/postgresql';
  const postgres = existsSync(debian) ? readdirSync(debian).map((version) => join(debian, version, 'bin')) : [];
  const folders = [...postgres.toReversed(), ...(process.env.PATH ?? '').split(':'), '/usr/sbin'];
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  if (!path) throw new Error(`${name} is missing. On Debian or Ubuntu: sudo apt-get install ${PACKAGES[name]}`);
  return path;
}

/** @param {string} program @param {string[]} words */
function run(program, ...words) {
  execFileSync(program, words, { cwd: PEERS, stdio: ['ignore', 2, 2] });
}

/** Fails now if a program is missing, rather than some minutes in. */
export function install() {
  Object.keys(PACKAGES).forEach(findProgram);
  const changed = (/** @type {string} */ file) => statSync(join(PEERS, file), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (changed('node_modules/.package-lock.json') < changed('package-lock.json')) run('npm', 'ci', '--ignore-scripts');
}

/** Builds for release, and gives the folder of the programs. */
export function build() {
  run('cargo', 'build', '--release', '--locked', '-p', 'tidings', '-p', 'tidings-loadtest', '-p', 'tidings-peers');
  run('cargo', 'build', '--release', '--locked', '-p', 'axum-bare', '--features', 'ws');
  const metadata = execFileSync('cargo', ['metadata', '--no-deps', '--format-version', '1'], { cwd: PEERS });
  return join(JSON.parse(String(metadata)).target_directory, 'release');
}
