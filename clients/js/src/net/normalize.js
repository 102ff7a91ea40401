// Brings the hub's answers and frames into the shapes that the client hands to the app. Attachment links become
// absolute, and an event about a message or conversation gets a `conversationId`. Fields that change without an event
// are left out, because a store that follows events could not keep them true.

/**
 * Returns the function that normalizes any parsed answer or frame.
 * @param {string} hubUrl
 * @returns {(value: any) => any}
 */
export function createNormalizer(hubUrl) {
  // Answers do not name their type, so each is recognised by a field that is typical of it.
  return function normalize(value) {
    // A page and a poll's answer hold lists.
    if (value.items) return { ...value, items: value.items.map(normalize) };
    if (value.events) return { ...value, events: value.events.map(normalize) };

    // These are the objects themselves.
    if (value.members) return normalizeConversation(value, hubUrl);
    if (value.attachments) return normalizeMessage(value, hubUrl);
    if (value.role) return normalizeMember(value);

    // These are events that carry such an object.
    const { member, message, conversation } = value;
    if (member) return { ...value, member: normalizeMember(member) };
    if (message?.attachments) {
      return { ...value, conversationId: message.conversationId, message: normalizeMessage(message, hubUrl) };
    }
    if (conversation) {
      return { ...value, conversationId: conversation.id, conversation: normalizeConversation(conversation, hubUrl) };
    }
    return value;
  };
}

/**
 * @param {any} message
 * @param {string} hubUrl
 */
function normalizeMessage(message, hubUrl) {
  return {
    ...message,
    myReactions: [...(message.myReactions ?? [])].sort(),
    attachments: message.attachments.map((/** @type {any} */ file) => ({ ...file, url: hubUrl + file.url })),
  };
}

/** @param {any} member */
function normalizeMember(member) {
  return without(member, 'lastReadAt', 'updatedAt');
}

/**
 * @param {any} conversation
 * @param {string} hubUrl
 */
function normalizeConversation(conversation, hubUrl) {
  const { members, lastMessage } = conversation;
  return {
    ...without(conversation, 'version', 'updatedAt'),
    members: members.map(normalizeMember),
    lastMessage: lastMessage && normalizeMessage({ ...lastMessage, myReactions: [] }, hubUrl),
  };
}

/**
 * @param {object} object
 * @param {string[]} names
 */
function without(object, ...names) {
  return Object.fromEntries(Object.entries(object).filter(([name]) => !names.includes(name)));
}
