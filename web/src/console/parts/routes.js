// Writes and reads the URL fragments that name the console's views, such as `#users?id=ana`. They hold ids and never
// what was searched for, since the browser keeps them in its history.

/**
 * @param {string} name This is the view's name.
 * @param {string} [id] This picks one user or conversation.
 * @param {number} [seq] The conversation opens at the message with this sequence number.
 */
export function routeHref(name, id, seq) {
  if (!id) return `#${name}`;
  const query = new URLSearchParams({ id });
  if (seq) query.set('seq', `${seq}`);
  return `#${name}?${query}`;
}

export function currentRoute() {
  const [name, query] = location.hash.slice(1).split('?');
  const values = new URLSearchParams(query);
  return { name, id: values.get('id'), seq: Number(values.get('seq')) || undefined };
}
