// Creates the throwaway SQLite and Postgres databases of the push tests, and lets a test look inside them.

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';

export async function run(program, args, env) {
  return (await promisify(execFile)(program, args, { env, maxBuffer: 2 ** 28 })).stdout;
}

const required = (name) => process.env[name] || assert.fail(`${name} is not set: run this under scripts/services`);
const psql = (url, statement) => run('psql', ['-XqAt', '-d', url, '-c', statement]);

const SQLITE_SHELL = `import sqlite3, sys
for row in sqlite3.connect(sys.argv[1], timeout=30, isolation_level=None).execute(sys.argv[2]): print(*row, sep='|')`;

/** Each database has the hub's `env`, `sql` for one statement, `bytes` for all that it stores, and `drop`. */
export async function sqlite(folder) {
  const files = () => readdirSync(folder).filter((name) => name.startsWith('tidings.db'));
  return {
    env: {},
    sql: (statement) => run('python3', ['-c', SQLITE_SHELL, join(folder, 'tidings.db'), statement]),
    bytes: async () => Buffer.concat(files().map((name) => readFileSync(join(folder, name)))),
    drop() {},
  };
}

/** A new database on the server that `server` names. */
export const postgresAt = (server, env) => async () => {
  const [name, url] = [`tidings_push_${randomBytes(8).toString('hex')}`, new URL(server)];
  url.pathname = name;
  await psql(server, `CREATE DATABASE ${name}`);
  return {
    env: { TIDINGS_DATABASE_URL: url.href, ...env },
    sql: (statement) => psql(url.href, statement),
    bytes: async () => Buffer.from(await run('pg_dump', [url.href])),
    drop: () => psql(server, `DROP DATABASE ${name} WITH (FORCE)`),
  };
};

export async function postgres() {
  return postgresAt(required('TIDINGS_TEST_POSTGRES_URL'), { TIDINGS_REDIS_URL: required('TIDINGS_TEST_REDIS_URL') })();
}
