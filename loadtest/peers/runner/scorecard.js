// Turns runs into medians, ratios and verdicts.

/**
 * @import { Goal, Source } from './goals.js'
 * @typedef {{ workload: string, target: string, round: number, figures: Record<string, number>, failure?: string }} Run
 * @typedef {ReturnType<typeof score>[number]} Score
 */

/** Not a number if there are no values. @param {number[]} values */
export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.floor(sorted.length / 2)]) / 2;
}

/** Three significant digits, and never fewer than the whole part. @param {number} value */
export function number(value) {
  if (!Number.isFinite(value)) return '-';
  return Math.abs(value) >= 100 ? Math.round(value).toLocaleString('en-US') : String(Number(value.toPrecision(3)));
}

/**
 * Scores the goals whose own side was run. The ratio is the median of each round's, as the machine's speed drifts.
 * @param {Goal[]} goals
 * @param {Run[]} runs
 */
export function score(goals, runs) {
  const runsOf = (/** @type {Source} */ [workload, target]) => runs.filter((run) => run.workload === workload && run.target === target);
  /** @param {Source} source */
  const byRound = (source) => {
    const measured = runsOf(source).filter((run) => run.figures[source[2]] > 0);
    return new Map(measured.map((run) => [run.round, run.figures[source[2]]]));
  };
  return goals
    .filter((goal) => runsOf(goal.ours).length > 0)
    .map(({ title, unit, baseName, limit, strict, ...sources }) => {
      const [ours, base] = [byRound(sources.ours), byRound(sources.base)];
      const ratios = [...ours].map(([round, value]) => value / (base.get(round) ?? NaN)).filter(Number.isFinite);
      const ratio = median(ratios);
      let verdict = 'reported';
      if ([sources.ours, sources.base].flatMap(runsOf).some((run) => run.failure)) verdict = 'FAILED';
      else if (ratios.length === 0) verdict = 'no ratio';
      else if (limit !== undefined) verdict = ratio < limit || (ratio === limit && !strict) ? 'met' : 'MISSED';
      return { title, unit, ours: median([...ours.values()]), baseName, base: median([...base.values()]), ratio, ratios, limit, verdict };
    });
}

/** The median of each figure, by workload and target. @param {Run[]} runs */
export function medians(runs) {
  /** @type {Record<string, Record<string, number>>} */
  const result = {};
  for (const { workload, target, figures } of runs) {
    const alike = runs.filter((run) => run.workload === workload && run.target === target);
    for (const name of Object.keys(figures)) {
      (result[`${workload} on ${target}`] ??= {})[name] = median(alike.map((run) => run.figures[name]).filter(Number.isFinite));
    }
  }
  return result;
}

/** @param {Record<string, number>} figures */
export function figureList(figures) {
  return Object.entries(figures).map(([name, value]) => `${name}=${number(value)}`).join(', ');
}

/** A table that reads well on a terminal and as Markdown. @param {Score[]} scores */
export function table(scores) {
  const heading = ['Work', 'Tidings', 'Against', 'Its figure', 'Ratio', 'At most', 'Verdict'];
  const rows = scores.map(({ title, unit, ours, baseName, base, ratio, ratios, limit, verdict }) => {
    const spread = ratios.length > 1 ? ` (${number(Math.min(...ratios))} to ${number(Math.max(...ratios))})` : '';
    return [title, `${number(ours)} ${unit}`, baseName, `${number(base)} ${unit}`, number(ratio) + spread, number(limit ?? NaN), verdict];
  });
  const widths = heading.map((_, column) => Math.max(...[heading, ...rows].map((row) => row[column].length)));
  const line = (/** @type {string[]} */ row) => `| ${row.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`;
  return [heading, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}
