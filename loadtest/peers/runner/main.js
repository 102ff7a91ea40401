// The command: runs the chosen workloads in rounds, then prints and writes the scorecard.
import { chmodSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir, totalmem } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { GOALS } from './goals.js';
import { plot } from './plot.js';
import { PEERS, build, install } from './prepare.js';
import { figureList, medians, score, table } from './scorecard.js';
import { Stage } from './stage.js';
import { TARGETS, WORKLOADS } from './workloads.js';

/**
 * @import { Run } from './scorecard.js'
 * @import { Setup } from './stage.js'
 */

const RUN_LIMIT_SECONDS = 1200;
const USAGE = `usage: loadtest/peers/compare [WORKLOAD...] [OPTIONS]

Workloads (by default all but soak):
${Object.entries(WORKLOADS).map(([name, { about }]) => `  ${name.padEnd(22)}${about}`).join('\n')}

Options:
  --target A,B          only these of: ${TARGETS.join(', ')}
  --rounds N            how often to repeat it all (1)
  --seconds N           how long each timed run measures (5)
  --soak-seconds N      (600)
  --out FOLDER          where to write results.json and results.svg (target/peers)
  --tools FOLDER        build nothing, and take the programs from there, such as target/release
  --server-cpus LIST    the cores of the whole server side, database included (0)
  --generator-cpus LIST (1)
  --quick               tiny sizes, to try the runner; the figures mean nothing

TIDINGS_BIN names a prebuilt hub. Exit status: 0 all runs were clean, 1 one failed, 2 none could be made.`;

function parseCommandLine() {
  const text = /** @type {const} */ ({ type: 'string' });
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      target: text,
      rounds: text,
      seconds: text,
      'soak-seconds': text,
      out: text,
      tools: text,
      'server-cpus': text,
      'generator-cpus': text,
      quick: { type: 'boolean' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  /** @type {(name: 'rounds' | 'seconds' | 'soak-seconds', usual: number, quick: number) => number} */
  const count = (name, usual, quick) => {
    const value = Number(values[name] ?? (values.quick ? quick : usual));
    if (!Number.isInteger(value) || value < 1 || value > 86_400) throw new Error(`--${name} must be from 1 to 86400`);
    return value;
  };
  const counts = { rounds: count('rounds', 1, 1), seconds: count('seconds', 5, 1), soakSeconds: count('soak-seconds', 600, 5) };
  return { ...values, ...counts, pairs: choose(positionals, values.target?.split(',')) };
}

/**
 * @param {string[]} workloads
 * @param {string[] | undefined} wanted
 * @returns {{ workload: string, target: string }[]}
 */
function choose(workloads, wanted) {
  const known = Object.keys(WORKLOADS);
  const unknown = workloads.find((name) => !known.includes(name)) ?? wanted?.find((name) => !TARGETS.includes(name));
  if (unknown !== undefined) throw new Error(`unknown workload or target "${unknown}"; see --help`);
  const pairs = [...new Set(workloads.length > 0 ? workloads : known.filter((name) => name !== 'soak'))].flatMap((workload) => {
    const { targets, others = [] } = WORKLOADS[workload];
    const chosen = wanted?.filter((target) => targets.includes(target) || others.includes(target)) ?? targets;
    return chosen.map((target) => ({ workload, target }));
  });
  if (pairs.length === 0) throw new Error('none of those workloads runs on those targets');
  return pairs;
}

/**
 * Runs each case of a workload on freshly started servers.
 * @param {Setup} setup
 * @param {Run} run Gets the figures, or the failure.
 * @param {AbortSignal} interruption
 */
async function perform(setup, run, interruption) {
  const { cases, run: measure } = WORKLOADS[run.workload];
  for (const size of cases ?? [0]) {
    const stage = new Stage(setup);
    const stop = () => void stage.close();
    const limit = setTimeout(stop, 1000 * (RUN_LIMIT_SECONDS + setup.seconds + setup.soakSeconds));
    interruption.addEventListener('abort', stop);
    try {
      interruption.throwIfAborted();
      const figures = await measure(stage, run.target, size);
      for (const [name, value] of Object.entries(figures)) run.figures[cases ? `${size} ${name}` : name] = value;
    } catch (error) {
      run.failure = interruption.aborted ? 'interrupted' : describe(error);
    } finally {
      clearTimeout(limit);
      interruption.removeEventListener('abort', stop);
      await stage.close();
    }
  }
}

/** @param {unknown} error */
const describe = (error) => (error instanceof Error ? error.message.trim() : String(error));

/** @param {Run[]} runs @param {string} folder @param {Setup} setup */
function publish(runs, folder, { quick, seconds, serverCpus, generatorCpus }) {
  const [scores, figures] = [score(GOALS, runs), medians(runs)];
  const machine = { cpu: cpus()[0]?.model, cores: cpus().length, memoryGib: Math.round(totalmem() / 2 ** 30) };
  const results = { machine, settings: { quick, seconds, serverCpus, generatorCpus }, scores, medians: figures, runs };
  writeFileSync(join(folder, 'results.json'), `${JSON.stringify(results, null, 2)}\n`);
  writeFileSync(join(folder, 'results.svg'), plot(scores));

  console.log('\nMedians');
  for (const [name, values] of Object.entries(figures)) console.log(`  ${name}: ${figureList(values)}`);
  if (scores.length > 0) console.log(`\n${table(scores)}`);
  const disturbed = runs.filter((run) => run.figures.otherCpuPercent > 20).length;
  if (disturbed > 0) console.log(`\nOther programs used over 20% of a core in ${disturbed} runs. Repeat on a quiet machine.`);
  for (const run of runs) if (run.failure) console.log(`\nFAILED: ${run.workload} on ${run.target}: ${run.failure}`);
  console.log(`\n${quick ? 'A quick run: these figures mean nothing. ' : ''}Wrote results.json and results.svg to ${folder}`);
}

async function main() {
  const options = parseCommandLine();
  if (options.help) return console.log(USAGE);
  install();
  const tools = options.tools ? resolve(options.tools) : build();
  const hub = resolve(process.env.TIDINGS_BIN || join(tools, 'tidings'));
  if (!existsSync(hub)) throw new Error(`there is no hub at ${hub}`);
  const out = resolve(options.out ?? join(PEERS, '../../target/peers'));
  mkdirSync(out, { recursive: true });

  const scratch = mkdtempSync(join(tmpdir(), 'tidings-peers-'));
  // Postgres may run as another user.
  chmodSync(scratch, 0o711);
  const { seconds, soakSeconds, quick = false, 'server-cpus': serverCpus = '0', 'generator-cpus': generatorCpus = '1' } = options;
  const setup = { scratch, tools, hub, seconds, soakSeconds, quick, serverCpus, generatorCpus };
  const interruption = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => interruption.abort());

  /** @type {Run[]} */
  const runs = [];
  try {
    for (let round = 1; round <= options.rounds; round++) {
      // Every other round runs backwards, so that a drift in the machine's speed favours no one.
      for (const pair of round % 2 ? options.pairs : options.pairs.toReversed()) {
        if (interruption.signal.aborted) break;
        /** @type {Run} */
        const run = { ...pair, round, figures: {} };
        const start = Date.now();
        await perform(setup, run, interruption.signal);
        runs.push(run);
        const outcome = run.failure ? `FAILED: ${run.failure}` : figureList(run.figures);
        const place = `[${runs.length}/${options.rounds * options.pairs.length}, ${Math.round((Date.now() - start) / 1000)} s]`;
        console.error(`${place} ${run.workload} on ${run.target}: ${outcome}`);
      }
    }
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  publish(runs, out, setup);
  if (runs.some((run) => run.failure)) process.exitCode = 1;
}

await main().catch((error) => {
  console.error(`error: ${describe(error)}`);
  process.exitCode = 2;
});
