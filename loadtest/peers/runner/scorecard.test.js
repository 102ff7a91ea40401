import { deepEqual, equal } from 'node:assert/strict';
import { test } from 'node:test';
import { GOALS } from './goals.js';
import { score } from './scorecard.js';
import { WORKLOADS } from './workloads.js';

const goal = { title: 'CPU', unit: 'µs', ours: ['dm', 'hub', 'cpu'], base: ['dm', 'peer', 'cpu'], baseName: 'peer' };
const rounds = (target, values) => values.map((cpu, round) => ({ workload: 'dm', target, round, figures: { cpu } }));
const verdict = (changes, runs) => score([{ ...goal, ...changes }], runs)[0].verdict;

test('a ratio compares runs of the same round', () => {
  const [{ ratio, ratios }] = score([goal], [...rounds('hub', [1, 4, 9]), ...rounds('peer', [4, 2, 3])]);
  deepEqual([ratio, ratios], [2, [0.25, 2, 3]]);
});

test('a target is met up to its limit, and a strict one only below it', () => {
  const runs = [...rounds('hub', [3]), ...rounds('peer', [2])];
  const limits = [{ limit: 1.5 }, { limit: 1.5, strict: true }, { limit: 1.4 }, {}];
  deepEqual(limits.map((limit) => verdict(limit, runs)), ['met', 'MISSED', 'MISSED', 'reported']);
});

test('a failed run or an absent peer never meets a target', () => {
  const failed = { workload: 'dm', target: 'hub', round: 1, figures: {}, failure: 'lost: 1' };
  equal(verdict({ limit: 9 }, [...rounds('hub', [1]), failed, ...rounds('peer', [1, 1])]), 'FAILED');
  equal(verdict({ limit: 9 }, rounds('hub', [1])), 'no ratio');
});

test('every goal names runs that exist', () => {
  const unknown = GOALS.flatMap(({ ours, base }) => [ours, base]).filter(([name, target]) => {
    const { targets, others = [] } = WORKLOADS[name];
    return ![...targets, ...others].includes(target);
  });
  deepEqual(unknown, []);
});
