// Addresses inside the console, such as `#users?id=ana`. They hold ids, and never what was searched for.

/**
 * @param {string} name
 * @param {string} [id]
 * @param {number} [seq] The message at which a conversation opens.
 */
export function href(name, id, seq) {
  return id ? `#${name}?${new URLSearchParams({ id, ...(seq && { seq: `${seq}` }) })}` : `#${name}`;
}

export function currentPlace() {
  const [name, query] = location.hash.slice(1).split('?');
  const values = new URLSearchParams(query);
  return { name, id: values.get('id'), seq: Number(values.get('seq')) || undefined };
}
