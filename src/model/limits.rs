//! The limits that the protocol states.

pub const REQUEST_BYTES: usize = 512 * 1024;
pub const BODY_BYTES: usize = 64 * 1024;
/// Above this, a message's updates that follow each other closely reach a client as one.
pub const LARGE_MESSAGE_BYTES: usize = 2 * 1024;
pub const METADATA_BYTES: usize = 8 * 1024;
pub const METADATA_DEPTH: usize = 16;
pub const LABEL_CHARS: usize = 255;
pub const NOTE_CHARS: usize = 1000;
pub const URL_CHARS: usize = 2048;
pub const USER_ID_BYTES: usize = 255;
pub const CLIENT_ID_BYTES: usize = 128;
pub const WORD_BYTES: usize = 64;
pub const QUERY_CHARS: usize = 200;
pub const TAGS: usize = 20;
pub const MENTIONS: usize = 50;
pub const DEVICES: usize = 25;
pub const PUSH_DELAY_SECONDS: i64 = 3600;
pub const PINS: i64 = 100;
pub const BLOCKS_PER_USER: i64 = 10_000;
pub const PROJECTS_PER_USER: i64 = 1000;
pub const BLOCKED_WORDS: usize = 10_000;
pub const ATTACHMENTS: usize = 10;
pub const UNSENT_UPLOADS: i64 = 100;
/// The quotas that a new tenant starts with.
pub const USER_UPLOAD_BYTES_PER_DAY: i64 = 2 << 30;
pub const GUEST_UPLOAD_BYTES_PER_DAY: i64 = 100 << 20;
pub const ALL_GUESTS_UPLOAD_BYTES_PER_DAY: i64 = 1 << 30;
/// Different ones on one message.
pub const EMOJI: usize = 50;
/// Integer ids must stay exact in JavaScript, with room for those that follow.
pub const GREATEST_NUMBER: u64 = 1 << 50;
pub const USERS_PER_LOOKUP: usize = 100;
pub const WATCHED: usize = 200;
/// Above this many members, typing is not shown.
pub const TYPING_AUDIENCE: i64 = 100;
pub const MEMBERS_PER_CALL: usize = 1000;
pub const MEMBERS: i64 = 100_000;
pub const MEMBERS_SHOWN: i64 = 20;
/// Above this many members, a receipt goes only to the reader's own devices.
pub const RECEIPT_AUDIENCE: i64 = 100;
/// Every node keeps a tenant's bans in memory.
pub const BANS: usize = 100_000;
pub const UNREAD_CONVERSATIONS: usize = 1000;
pub const SOCKETS_PER_USER: usize = 32;
pub const POLL_WAIT_SECONDS: i64 = 55;
