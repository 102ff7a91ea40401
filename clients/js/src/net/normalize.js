/**
 * Makes the function that brings an answer or a frame into the shapes of types.js. Links become absolute, and the
 * fields that change without an event are left out, because a store could not keep them true.
 * @param {string} base
 * @returns {(value: any) => any}
 */
export function reviver(base) {
  /** @param {any} it */
  const message = (it) => ({
    ...it,
    myReactions: [...(it.myReactions ?? [])].sort(),
    attachments: it.attachments.map((/** @type {any} */ file) => ({ ...file, url: base + file.url })),
  });
  /** @param {any} it */
  const member = (it) => without(it, 'lastReadAt', 'updatedAt');
  /** @param {any} it */
  const conversation = (it) => ({
    ...without(it, 'version', 'updatedAt'),
    members: it.members.map(member),
    lastMessage: it.lastMessage && message({ ...it.lastMessage, myReactions: [] }),
  });

  return function revive(it) {
    if (it.items) return { ...it, items: it.items.map(revive) };
    if (it.events) return { ...it, events: it.events.map(revive) };
    if (it.members) return conversation(it);
    if (it.attachments) return message(it);
    if (it.role) return member(it);
    if (it.member) return { ...it, member: member(it.member) };
    if (it.message?.attachments)
      return { ...it, conversationId: it.message.conversationId, message: message(it.message) };
    if (it.conversation)
      return { ...it, conversationId: it.conversation.id, conversation: conversation(it.conversation) };
    return it;
  };
}

/**
 * @param {object} object
 * @param {string[]} names
 */
function without(object, ...names) {
  return Object.fromEntries(Object.entries(object).filter(([name]) => !names.includes(name)));
}
