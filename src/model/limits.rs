//! The limits that the protocol states. Each constant is the most that is allowed, unless its comment says otherwise.

// The sizes of requests and texts.

pub const REQUEST_BYTES: usize = 512 * 1024;
/// The length of a message's body.
pub const BODY_BYTES: usize = 64 * 1024;
/// If a message is larger than this, updates of it that follow each other closely reach a client as one.
pub const LARGE_MESSAGE_BYTES: usize = 2 * 1024;
pub const METADATA_BYTES: usize = 8 * 1024;
/// The levels of objects and arrays in metadata.
pub const METADATA_DEPTH: usize = 16;
/// The length of a title or a name.
pub const LABEL_CHARS: usize = 255;
/// The length of the reason for a report or a ban.
pub const NOTE_CHARS: usize = 1000;
pub const URL_CHARS: usize = 2048;
pub const USER_ID_BYTES: usize = 255;
pub const CLIENT_ID_BYTES: usize = 128;
/// The length of a message's type, a tag or a reaction.
pub const WORD_BYTES: usize = 64;
/// The length of a search query.
pub const QUERY_CHARS: usize = 200;

// What one message may hold.

pub const MENTIONS: usize = 50;
pub const ATTACHMENTS: usize = 10;
/// The different emoji among its reactions.
pub const EMOJI: usize = 50;

// What one conversation may hold.

pub const MEMBERS: i64 = 100_000;
/// The members that a conversation lists in itself. The others are read page by page.
pub const MEMBERS_SHOWN: i64 = 20;
/// The pinned messages.
pub const PINS: i64 = 100;
/// The tags that each member may give it.
pub const TAGS: usize = 20;
/// Above this many members, a client can ask for summaries in place of joins and reactions.
pub const LARGE_GROUP: i64 = 100;
/// The open groups that one socket may subscribe to.
pub const SUBSCRIPTIONS: usize = 20;
/// Above this many members, typing is not shown.
pub const TYPING_AUDIENCE: i64 = 100;
/// Above this many members, a read receipt goes only to the reader's own devices.
pub const RECEIPT_AUDIENCE: i64 = 100;

// What one user may have.

/// The devices that are registered for push notifications.
pub const DEVICES: usize = 25;
pub const SOCKETS_PER_USER: usize = 32;
pub const BLOCKS_PER_USER: i64 = 10_000;
pub const PROJECTS_PER_USER: i64 = 1000;
/// The files that are uploaded and wait to be sent.
pub const UNSENT_UPLOADS: i64 = 100;

// What one call may ask for.

pub const MEMBERS_PER_CALL: usize = 1000;
pub const USERS_PER_LOOKUP: usize = 100;
/// The users whose presence a socket watches.
pub const WATCHED: usize = 200;
/// The conversations that a summary of unread counts lists.
pub const UNREAD_CONVERSATIONS: usize = 1000;
pub const POLL_WAIT_SECONDS: i64 = 55;
/// An integer id that a caller chooses. Ids must stay exact in JavaScript, with room for those that follow.
pub const GREATEST_NUMBER: u64 = 1 << 50;

// What one tenant may have.

/// The banned users. Every node keeps a tenant's bans in memory.
pub const BANS: usize = 100_000;
pub const BLOCKED_WORDS: usize = 10_000;
/// The time for which a message must stay unread before it is pushed.
pub const PUSH_DELAY_SECONDS: i64 = 3600;

// The upload quotas that a new tenant starts with. Its settings can change them.

const MIB: i64 = 1 << 20;
const GIB: i64 = 1 << 30;
pub const USER_UPLOAD_BYTES_PER_DAY: i64 = 2 * GIB;
pub const GUEST_UPLOAD_BYTES_PER_DAY: i64 = 100 * MIB;
pub const ALL_GUESTS_UPLOAD_BYTES_PER_DAY: i64 = GIB;
