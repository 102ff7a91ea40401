/**
 * @param {string} route
 * @param {object} body
 */
export async function post(route, body) {
  const response = await fetch(`${process.env.TIDINGS_URL}/v1${route}`, {
    method: 'POST',
    headers: { Authorization: `Bearer ${process.env.TIDINGS_SERVER_KEY}`, 'Content-Type': 'application/json' },
    body: JSON.stringify(body),
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(`${answer.code}: ${answer.detail}`);
  return answer;
}

/** @param {{id: string, buyerId: string, sellerId: string}} order */
export async function startOrderChat(order) {
  const { id } = await post('/conversations', {
    memberIds: [order.buyerId, order.sellerId],
    context: { type: 'order', id: order.id, title: `Order ${order.id}` },
  });
  await post(`/conversations/${id}/messages`, { body: 'The order is placed.', clientId: 'placed' });
  return id;
}
