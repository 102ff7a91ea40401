// Helps the push tests to make many things, and to work on them at the same time.

const AT_ONCE = 8;

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

export const all = (items, work) => Promise.all(items.map(work));

/** Like `all`, but a few at a time. */
export async function inTurns(items, work) {
  const [results, rest] = [[], items.entries()];
  const worker = async () => {
    for (const [index, item] of rest) results[index] = await work(item);
  };
  await Promise.all(times(AT_ONCE, worker));
  return results;
}
